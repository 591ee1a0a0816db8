"""The rows of one round: each planned output, worked out from the places' tracks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from epivane.batch.rounds import RoundCalendar
from epivane.diagnostics.estimates import quantiles
from epivane.errors import HubError, listed, warning
from epivane.hubs.calendar import horizons_in, season_weeks
from epivane.hubs.derived_targets import change_probabilities, peak_week_probabilities
from epivane.hubs.hubverse import Hub
from epivane.hubs.outputs import Output
from epivane.hubs.rules import END_COLUMNS, NA, ROUND_COLUMNS, HubRound
from epivane.hubs.tracks import Track
from epivane.readers.series import day_text

Row = list[Any]
_USUAL_SAMPLES = 100  # where a hub takes a range of numbers
_IDS_EACH = 1_000_000  # sample ids set aside for each target, so that targets written apart can share a file
_SHARES = {"proportion": 1.0, "percent": 100.0}  # the words of a unit that is a share, and its highest value


class Unanswerable(Exception):
    """These draws can't give an output. The message says why."""


@dataclass(eq=False)
class RoundRows:
    hub: Hub
    calendar: RoundCalendar
    round: HubRound
    day: int
    warnings: dict[str, None] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    _sample_ids: dict[tuple[Any, ...], list[str]] = field(default_factory=dict)  # of each set of samples

    def of(self, output: Output, tracks: Sequence[Track]) -> list[Row]:
        """The output's rows. A place that can't give it is left out, or is an error if the output is insisted on."""
        self._require_units(output, tracks[0])
        rows: list[Row] = []
        reasons: dict[str, list[str]] = {}
        for track in tracks:
            try:
                rows += list(self._rows(output, track))
            except Unanswerable as reason:
                reasons.setdefault(str(reason), []).append(track.location)
        for cause, places in reasons.items():
            title = output.title + (f" for {listed(places)}" if len(places) < len(tracks) else "")
            if output.insisted and (not rows or output.rule.is_required):
                raise HubError(f"Can't write {title}: {cause}.")
            self.left_out[title] = cause
        return rows

    def with_samples_alike(self, rows: list[Row]) -> list[Row]:
        """The rows, without the horizons that some samples of a group of targets lack. The hubverse requires that."""
        columns = self.round.columns
        if "horizon" not in columns:
            return rows
        horizon, kind = columns.index("horizon"), len(columns)
        for task in (task for task in self.round.tasks if "sample" in task.outputs):
            target = columns.index(task.target_column) if task.target_column in columns else None
            is_sample = [row[kind] == "sample" and (target is None or row[target] in task.targets) for row in rows]
            spans: dict[str, set[str]] = {}
            for row in compress(rows, is_sample):
                spans.setdefault(row[kind + 1], set()).add(row[horizon])
            if spans and (odd := set.union(*spans.values()) - set.intersection(*spans.values())):
                rows = [row for row, x in zip(rows, is_sample, strict=True) if not (x and row[horizon] in odd)]
                cause = "all samples must span the same horizons, and some places or targets have no draws there"
                self.left_out[f"the samples at horizon {listed(sorted(odd))}"] = cause
        return rows

    def _rows(self, output: Output, track: Track) -> Iterator[Row]:
        if not track.is_path and (output.form != "series" or output.type == "sample"):
            raise Unanswerable("averaged quantiles are not paths. Use --combine draws")
        if output.form != "series" and track.cadence != "week":
            raise Unanswerable("the stream's rows are not weeks")
        if output.form == "change":
            yield from self._changes(output, track)
        elif output.form == "peak week":
            weeks, paths = self._season(track)
            chances = dict(zip(map(day_text, weeks), peak_week_probabilities(paths).tolist(), strict=True))
            ids = self._ids(output, track)
            yield from ([*ids, "pmf", week, round(chances.get(week, 0.0), 12)] for week in output.rule.ids)
        elif output.form == "peak height":
            yield from self._summary(output, track, self._ids(output, track), self._season(track)[1].max(0))
        else:
            if not (ends := self._ends(output, track)):
                raise Unanswerable("no forecast has a horizon that it takes. Check --reference-date and --days")
            for horizon, end in ends.items():
                yield from self._summary(output, track, self._ids(output, track, horizon, end), track.at(end))

    def _ends(self, output: Output, track: Track) -> dict[int, int]:
        """The end of each horizon that is written: those after the data, any that is required, and the nowcast."""
        allowed, required = (horizons_in(ids.get("horizon", ())) for ids in (output.task.allowed, output.task.required))
        ends, dropped, is_nowcast = {}, [], self.hub.wants("nowcast")
        past = [self.calendar.end(self.day, horizon) for horizon in allowed] if self.calendar.step else []
        for end in sorted({*track.draws, *filter(track.has, past)}):
            horizon, is_ahead = self.calendar.horizon(end, self.day, track.cadence), end > track.data_end
            if allowed and horizon not in allowed:
                dropped += [horizon] if is_ahead and not self.hub.outputs else []
            elif is_ahead or horizon in required or (is_nowcast and end in track.draws):
                ends[horizon] = end
                if end not in track.draws:
                    note = f"The hub requires horizon {horizon}, which is already reported, so it has no spread."
                    self.warnings[warning("horizon-already-reported", note)] = None
            elif is_nowcast and output.form == "series":
                cause = "the model takes that week's report as final. Use reported_by_now in it to allow for revisions"
                if "nowcast" in self.hub.outputs and end + 7 > track.data_end:
                    raise HubError(f"Can't write horizon {horizon} of '{output.target.name}': {cause}.")
                self.left_out[f"horizon {horizon} of '{output.target.name}'"] = cause
        if dropped:
            note = f"The hub takes no horizon {listed(dropped, word='or')}, so those forecasts were left out."
            self.warnings[warning("horizon-left-out", note)] = None
        return ends

    def _ids(self, output: Output, track: Track, horizon: int | None = None, end: int | None = None) -> list[str]:
        task, date = output.task, day_text(self.day)
        known = dict.fromkeys([*ROUND_COLUMNS, self.round.column or ""], date) | dict(track.ids)
        known |= {task.target_column: output.target.name, "location": track.location}
        known |= dict.fromkeys(END_COLUMNS, NA if end is None else day_text(end))
        known["horizon"] = NA if horizon is None else str(horizon)
        only = {column: values[0] for column, values in task.allowed.items() if len(values) == 1}
        return [NA if only.get(name) == NA else known.get(name) or only.get(name, "") for name in self.round.columns]

    def _summary(self, output: Output, track: Track, ids: list[str], draws: np.ndarray) -> Iterator[Row]:
        """The rows that describe the draws of one number."""
        rule, (low, high), median = output.rule, self._range(output), float(np.median(draws))
        if output.type == "cdf":
            yield from ([*ids, "cdf", point, float(np.mean(draws <= float(point)))] for point in rule.ids)
            return
        if not low <= median <= high:
            place = f" in {track.location}" if track.location else ""
            cause = f"The median of '{track.stream}'{place} is {median:.4g}, and '{output.target.name}' takes"
            units = f", as {output.target.units}" if output.target.units else ""
            raise HubError(f"{cause} {low:g} to {high:g}{units}. Fit data in the hub's units.")
        names: Sequence[Any] = [NA]
        if output.type == "sample":
            names, values = self._samples(output, track, ids, draws)
        elif output.type == "quantile":
            names = sorted(map(float, rule.required_ids or rule.ids))
            values = quantiles(draws, names)
        else:
            values = np.array([median if output.type == "median" else draws.mean()])
        if values.min() < low or values.max() > high:
            note = f"Quantiles outside the hub's range, {low:g} to {high:g}, were moved to its ends."
            self.warnings[warning("quantiles-clipped", note)] = None
        is_whole = rule.whole or self.hub.settings.of(output.target.name).whole_numbers
        is_whole |= output.type != "mean" and (track.is_discrete or output.target.units == "count")
        values = np.clip(values, low, high)
        yield from ([*ids, output.type, *pair] for pair in zip(names, tidy(values, is_whole), strict=True))

    def _range(self, output: Output) -> tuple[float, float]:
        share = next((most for word, most in _SHARES.items() if word in output.target.units), np.inf)
        low = max(output.rule.minimum, -np.inf if share == np.inf else 0)
        return low, min(output.rule.maximum, share, self.hub.settings.of(output.target.name).maximum)

    def _require_units(self, output: Output, track: Track) -> None:
        units, name = output.target.units, output.target.name
        if not track.is_discrete or output.form not in ("series", "peak height"):
            return
        cause = f"'{track.stream}' is a count, and the unit of '{name}' is '{units}'"
        if any(word in units for word in _SHARES):
            raise HubError(f"{cause}. Fit the hub's own values, with a likelihood such as Beta or LogNormal.")
        if " per " in units:
            message = f"{cause}. Its values were written as they are: check that the data are such rates."
            self.warnings[warning("counts-for-a-rate", message)] = None

    def _samples(self, output: Output, track: Track, ids: list[str], draws: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Evenly spaced draws. A sample spans the horizons, and any other task id that the hub wants it to."""
        fewest, most = output.rule.samples
        if not track.is_joint:
            raise Unanswerable("a sum of separate fits has no joint paths. Fit the places in one model")
        if len(draws) < fewest:
            raise Unanswerable(f"the hub takes at least {fewest}, and there are {len(draws)} draws. Give more --draws")
        count = min(most, max(fewest, _USUAL_SAMPLES))
        compound = set(output.rule.compound or self.round.columns) - {"horizon", *END_COLUMNS}
        key = (output.task, *(text for name, text in zip(self.round.columns, ids, strict=True) if name in compound))
        if key not in self._sample_ids:
            targets = [name for task in self.round.tasks for name in task.targets or [output.target.name]]
            first = 1 + _IDS_EACH * targets.index(output.target.name) + sum(map(len, self._sample_ids.values()))
            prefix = "" if output.rule.numbered else "s"
            self._sample_ids[key] = [f"{prefix}{number}" for number in range(first, first + count)]
        return self._sample_ids[key], draws[np.arange(count) * len(draws) // count]

    def _changes(self, output: Output, track: Track) -> Iterator[Row]:
        rule = self.hub.settings.of(output.target.name).change
        assert rule is not None
        start = self.calendar.end(self.day, rule.from_horizon)
        if not track.has(start):
            raise Unanswerable(f"there is no value for {day_text(start)}, from which the change is measured")
        if (population := self.hub.locations.populations.get(track.location)) is None:
            raise Unanswerable("the table of populations has no such location. Add it, with --populations")
        for horizon, end in self._ends(output, track).items():
            if str(horizon) in rule.stable:
                change = track.at(end) - track.at(start)
                chances = change_probabilities(change, population, rule, horizon).round(12).tolist()
                ids = self._ids(output, track, horizon, end)
                yield from ([*ids, "pmf", *pair] for pair in zip(rule.categories, chances, strict=True))

    def _season(self, track: Track) -> tuple[list[int], np.ndarray]:
        """The season's weeks, and draws of them as (weeks, draws)."""
        weeks = season_weeks(self.round, self.hub.settings, self.day)
        if absent := [week for week in weeks if not track.has(week)]:
            cause = f"the season runs from {day_text(weeks[0])} to {day_text(weeks[-1])}, and the data lack"
            raise Unanswerable(f"{cause} {listed([*map(day_text, absent)], 2)}. Give the whole season's data")
        return weeks, np.array([track.at(week) for week in weeks])


def tidy(values: np.ndarray, is_whole: bool = False) -> list[float]:
    return [float(f"{value:.9g}") + 0.0 for value in (np.round(values) if is_whole else values)]
