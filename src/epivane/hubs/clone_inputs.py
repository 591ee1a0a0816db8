"""What a fit needs, found in a clone of a hub: the target's data, its releases, its places and their populations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import csv, dataset

from epivane.batch.refit_dates import parse_day
from epivane.errors import HubError, did_you_mean, listed
from epivane.fitting.job_spec import JobSpec, overrides_of
from epivane.hubs.clone import Clone
from epivane.hubs.hubverse import Hub
from epivane.hubs.output_files import Unreadable, checked_frame, read_table
from epivane.hubs.rules import is_date
from epivane.language.model import Model
from epivane.readers.options import DataOptions
from epivane.readers.series import day_text

_RELEASE = "as_of"
# The hubverse's name for each column comes first, and then others that hubs use.
_COLUMNS = {
    "date": ("target_end_date", "date", "truth_date"),
    "location": ("location",),
    "value": ("observation", "value"),
}
_POPULATION_TABLES = ("people", "population", "populations")


class CloneInputs(NamedTuple):
    hub: Hub  # with each stream's target
    data: Any
    options: dict[str, Any]
    notes: list[str]


def clone_inputs(
    clone: Clone, hub: Hub, models: Sequence[Any], data: list[Any], options: Mapping[str, Any], reference: Any = None
) -> CloneInputs:
    """What is given stands. Otherwise a model with an axis is fitted to all places at once, and any other to each."""
    if not models:
        raise HubError("Give a model to fit.")
    parsed = [JobSpec.of(model, None, {"set": options.get("set")}).model() for model in models]
    streams = [
        stream for stream in parsed[0].streams if all(stream.name in [y.name for y in x.streams] for x in parsed)
    ]
    if not streams:
        raise HubError("The models observe no stream in common. Add one, such as 'observe cases ~ Poisson(onset)'.")
    hub = replace(hub, targets=_targets(hub, [stream.name for stream in streams]))
    axes = list(dict.fromkeys(axis for stream in streams if stream.name in hub.targets for axis in stream.axes))
    axis = "location" if "location" in axes or len(axes) != 1 else axes[0]
    options, notes, places = dict(options), list[str](), None
    if not data:
        frame, notes = _target_data(clone, hub, reference)
        places, data = list(frame["location"].unique()), [frame.rename(columns={"location": axis})]
        options = ({"as_of": _RELEASE} if _RELEASE in frame else {}) | ({} if axes else {"by": "location"}) | options
    if hub.locations_file is not None:
        notes += _add_populations(hub, parsed, axis, places, options)
    return CloneInputs(hub, data, options, notes)


def _targets(hub: Hub, streams: list[str]) -> dict[str, str]:
    """A lone stream that is not named takes the current rounds' only weekly target, or their only one of counts."""
    assert hub.rules is not None
    series = {x.name: x for task in hub.rules.rounds[-1].tasks for x in task.targets.values() if x.is_series}
    chosen = list(series) if len(series) == 1 else [name for name in series if series[name].units == "count"]
    if not hub.targets and len(streams) == len(chosen) == 1:
        return {streams[0]: chosen[0]}
    targets = hub.targets_of(streams)
    for name in targets.values():
        if hub.rules.targets and name not in hub.rules.targets:
            choices = f"--target with {listed([*map(repr, series)], word='or')}"
            hint = did_you_mean(name, hub.rules.targets) or f" Give {choices}."
            raise HubError(f"The hub has no target '{name}'.{hint}" if hub.targets else f"Which target?{hint}")
    return targets


def _target_data(clone: Clone, hub: Hub, reference: Any) -> tuple[Any, list[str]]:
    """A row for each date, location and any release, with a column for each stream."""
    assert hub.rules is not None and hub.calendar is not None
    frames, notes = {}, list[str]()
    for stream, target in hub.targets.items():
        weekly = hub.settings.of(target).of or target
        path = _data_file(clone, hub.settings.of(weekly).data, weekly)
        frame = _rows_of(path, weekly).rename(columns={"value": stream})
        if _RELEASE not in frame and reference is not None:  # later rows were not out by then
            frame = frame[frame["date"] <= day_text(parse_day(reference, "--reference-date", True) - hub.calendar.lag)]
        if len(frame) and (places := _places(hub, target, reference or frame["date"].max())):
            frame = frame[frame["location"].isin(places)]
        if _RELEASE in frame:
            frame = _dated_after_rows(frame, notes)
        if not len(frame):
            raise HubError(f"{path} has no value of '{weekly}' for the hub's places and round. Give data of yours.")
        frames[stream] = frame
        notes.append(f"'{stream}' was fitted to '{weekly}' in {path}.")
    releases = sorted({day for frame in frames.values() for day in frame.get(_RELEASE, ())})
    joined, *others = (_at_releases(frame, releases) if len(frames) > 1 else frame for frame in frames.values())
    for other in others:
        joined = joined.merge(other, how="outer")
    return joined, notes


def _places(hub: Hub, target: str, date: Any) -> set[str]:
    """Those that the hub lists for the target in its first round after this date, or else in its last."""
    assert hub.calendar is not None
    day = hub.calendar.served_by(parse_day(date, "--reference-date", True)) or max(hub.calendar.rounds, default=None)
    tasks = [] if day is None else hub.round_on(day).tasks_of(target)
    return {place for task in tasks for place in task.values("location")}


def _dated_after_rows(frame: Any, notes: list[str]) -> Any:
    """A release that is dated by its own last week came out after it, and must not serve the round of that day."""
    last = frame.dropna().groupby(_RELEASE)["date"].max()
    later = {release: day_text(parse_day(release, "") + 1) for release, end in last.items() if release == end}
    later = {release: day for release, day in later.items() if day not in last}
    if later:
        notes.append(f"Releases that are dated by their own last week, such as {min(later)}, count as a day later.")
    return frame.replace({_RELEASE: later})


def _data_file(clone: Clone, stated: str | None, target: str) -> Path:
    """The hubverse's time series, or else a file that is named for the target."""
    folder = clone.root / "target-data"
    usual = [folder / name for name in ("time-series.parquet", "time-series.csv", "time-series")]
    named = sorted(path for path in folder.glob("*.csv") if target.replace(" ", "_") in path.name)
    paths = [clone.root / stated] if stated else []
    if path := next((path for path in (*paths, *usual, *(named if len(named) == 1 else ())) if path.exists()), None):
        return path
    fix = "Give the data after the model, or name their file as 'data' in --hub-settings."
    raise HubError(f"There is no {paths[0] if paths else folder / 'time-series.csv or .parquet'}. {fix}")


def _rows_of(path: Path, target: str) -> Any:
    try:
        format = "parquet" if path.is_dir() and next(path.rglob("*.parquet"), None) else "csv"
        if path.is_dir():
            keys = dict.fromkeys(part.name.partition("=")[0] for part in path.rglob("*=*"))
            parts = dataset.partitioning(pa.schema([(key, pa.string()) for key in keys]), flavor="hive")
            text = csv.ConvertOptions(column_types={"location": pa.string()})
            reader = format if format == "parquet" else dataset.CsvFileFormat(convert_options=text)
            table = dataset.dataset(path, format=reader, partitioning=parts).to_table()
        else:
            table = read_table(path)
        found = {name: next((x for x in names if x in table.column_names), None) for name, names in _COLUMNS.items()}
        if lacking := [_COLUMNS[name][0] for name in found if found[name] is None]:
            raise Unreadable(f"it has no column '{lacking[0]}'")
        found |= {name: name for name in (_RELEASE, "target") if name in table.column_names}
        frame = checked_frame(table.select(list(found.values())).rename_columns(list(found)))
        dates = [day for name in ("date", _RELEASE) if name in frame for day in frame[name].unique()]
        if odd := [day for day in dates if not is_date(day)]:
            raise Unreadable(f"'{odd[0]}' is not a date such as 2024-01-06")
    except (Unreadable, pa.ArrowException) as error:
        raise HubError(f"{path}: {error}. Restore it from the hub, or give the data after the model.") from None
    return frame[frame.pop("target") == target] if "target" in frame else frame


def _at_releases(frame: Any, releases: Sequence[str]) -> Any:
    """Targets come out on different days, so each day gets every target's latest release."""
    if _RELEASE not in frame:
        return frame.merge(pd.DataFrame({_RELEASE: releases}), how="cross") if releases else frame
    own = sorted(frame[_RELEASE].unique())
    latest = pd.DataFrame([(max(x for x in own if x <= day), day) for day in releases if day >= own[0]])
    joined = frame.rename(columns={_RELEASE: 0}).merge(latest)
    return joined.drop(columns=0).rename(columns={1: _RELEASE})


def _add_populations(
    hub: Hub, models: Sequence[Model], axis: str, places: list[str] | None, options: dict[str, Any]
) -> list[str]:
    """Give the hub's populations to a table of them that is not given, or to each place's own fit."""
    given, notes = list(DataOptions.of(table=options.get("table") or ()).table), []
    tables = {
        table.name
        for model in models
        for table in model.tables
        if table.axes == (axis,) and table.name in (*_POPULATION_TABLES, *_population_names(model))
    } - {name for name, _ in given}
    is_set = any(change.partition("=")[0].strip() == "population" for change in overrides_of(options.get("set")))
    needs_constants = options.get("by") == "location" and "constants" not in options and not is_set
    needs_constants = needs_constants and any(model.population is not None for model in models)
    if not (tables or needs_constants):
        return []
    sizes = hub.locations.populations
    frame = pd.DataFrame([x for x in sizes.items() if places is None or x[0] in places], columns=[axis, "population"])
    if tables:
        options["table"] = [*given, *((name, frame) for name in sorted(tables))]
        notes.append(f"The table {listed(sorted(tables))} holds the hub's populations.")
    if needs_constants:
        options["constants"] = frame
        notes.append("Each place's population is the hub's.")
    return notes


def _population_names(model: Model) -> set[str]:
    return set() if model.population is None else model.names_reached(model.population)
