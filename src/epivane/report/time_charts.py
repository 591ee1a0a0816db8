"""Charts through time: streams with their data, compartments, flows and Rt, with a panel for each label."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from epivane.binding.problem import BoundStream, Problem
from epivane.errors import EpivaneError
from epivane.model.transmission import transmission
from epivane.report import style
from epivane.report.chart import MOST_PANELS, Chart, Panel, legend_label
from epivane.report.choosing import at_most, named
from epivane.report.scene import Scene
from epivane.workflows.estimates import quantiles
from epivane.workflows.projection import Course, Id, series_ids

_TRAJECTORIES, _MOST_CHANGES = 30, 8
_PERIODS = {"day": "a day", "week": "a week", "month": "a month", "uneven": "in each period"}


@dataclass(frozen=True, eq=False)
class Strand:
    """What one panel shows: a label of a series, or with no `column` its total over the labels."""

    id: Id
    element: str
    column: int | None

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (rows, the model's axes, draws) to (rows, draws)."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:-1])), values.shape[-1])
        return flat.sum(1) if self.column is None else flat[:, self.column]


def time_chart(scene: Scene, kind: str, names: Sequence[str] = (), log: bool = False, most: int = MOST_PANELS) -> Chart:
    strands, notes = _strands(scene.problem, kind, names, most)
    courses = scene.courses(list(dict.fromkeys(each.id for each in strands)))
    single = kind == "trajectories"
    panels = [
        Panel(_title(scene.problem, each), partial(_draw, scene, each, courses[each.id], log, single))
        for each in strands
    ]
    if single:
        reading = "Each line is one draw: one way that things could go."
    elif len(scene.runs) > 1:
        reading = "Lines are medians, and bands are 95% intervals."
    else:
        reading = "The line is the median; the bands are 50% and 95% intervals."
    notes += ["Streams include the noise of observation."] * any(each.id[0] == "stream" for each in strands)
    notes += ["The scale is logarithmic."] * log
    return Chart(_heading(scene, kind, bool(names)), panels, [reading, *notes], scene.alerts)


def _heading(scene: Scene, kind: str, chosen: bool) -> str:
    if len(scene.runs) > 1:
        return "Scenarios"
    if kind == "trajectories":
        return "Single trajectories"
    if kind == "streams" or chosen:
        if not scene.fitted:
            return "What the priors allow, before the data are seen" if scene.problem.observed else "Simulation"
        return "Fit and forecast" if scene.is_forecast else "The data and the fit" if kind == "streams" else "Estimates"
    return {
        "compartments": "People in each compartment",
        "flows": "People moving each day",
        "rt": "Reproduction number",
    }[kind]


def stream_named(problem: Problem, name: str) -> BoundStream:
    return next(each for each in problem.streams if each.name == name)


def _title(problem: Problem, strand: Strand) -> str:
    kind, name = strand.id
    if kind == "stream" and (stream := stream_named(problem, name)).is_count:
        return f"{strand.element}, {_PERIODS[stream.series.cadence if stream.series else 'day']}"
    return strand.element + ", a day" * (kind == "flow") + ", all groups" * (strand.column is None)


def _strands(problem: Problem, kind: str, names: Sequence[str], most: int) -> tuple[list[Strand], list[str]]:
    axes = {each: own for each, own in series_ids(problem).items() if each[0] != "expected"}
    elements = {each: list(_elements(problem, each[1], own)) for each, own in axes.items()}
    if names:
        # A stream may share its name with a flow or a compartment; the kind of plot says which is meant.
        streams_win = kind in ("streams", "trajectories")
        ids = {each[1]: each for each in sorted(axes, key=lambda each: (each[0] == "stream") == streams_win)}
        asked = named(names, {name: elements[each] for name, each in ids.items()}, "series")
        chosen = {ids[name]: own for name, own in asked.items()}
    else:
        chosen = {each: elements[each] for each in _usual(problem, kind, list(axes))}
        if sum(map(len, chosen.values())) > most and all(each[0] in ("compartment", "flow") for each in chosen):
            kept, notes = at_most(most, [[name] for _, name in chosen])
            notes += ["Groups are added up; name a series with --show to see each group."] * bool(problem.model.strata)
            column = None if problem.model.strata else 0
            return [Strand(each, each[1], column) for each in chosen if each[1] in kept], notes
    kept, notes = at_most(most, chosen.values())
    return [Strand(each, x, elements[each].index(x)) for each, own in chosen.items() for x in own if x in kept], notes


def _elements(problem: Problem, name: str, axes: tuple[str, ...]) -> Iterator[str]:
    for labels in product(*(problem.labels[axis] for axis in axes)):
        yield f"{name}[{', '.join(labels)}]" if labels else name


def _usual(problem: Problem, kind: str, ids: list[Id]) -> list[Id]:
    if kind == "rt":
        if ("derived", "Rt") not in ids:
            cause = transmission(problem.model).unclear
            raise EpivaneError(f"There is no Rt to plot, because {cause}. Define 'Rt = ...' in the model.")
        return [("derived", "Rt")]
    wanted = {"compartments": "compartment", "flows": "flow"}.get(kind, "stream" if problem.streams else "compartment")
    if not (found := [each for each in ids if each[0] == wanted]):
        raise EpivaneError(f"This model has no {kind} to plot. Choose the kind 'streams', or a series with --show.")
    return found


def _draw(scene: Scene, strand: Strand, courses: dict[str, Course], log: bool, single: bool, axes: Any) -> None:
    problem, (kind, name) = scene.problem, strand.id
    start, usual = problem.calendar.start, [0.0]  # `usual` gathers what the axis must not cut off
    for index, (run, course) in enumerate(courses.items()):
        x, draws = start + course.rows.last, strand.of(course.draws)
        levels = quantiles(draws, style.BAND_LEVELS)
        usual += list(levels[3])
        if single:
            _trajectories(axes, x, draws, index, legend_label(run) or "One draw", len(courses))
        elif len(courses) > 1:
            axes.fill_between(x, levels[0], levels[-1], color=style.colour(index), alpha=0.13, linewidth=0)
            axes.plot(x, levels[2], color=style.colour(index), linestyle=style.dashes(index), label=legend_label(run))
        else:
            _estimate(axes, scene, x, levels, course.rows.last >= problem.days)
    positive = kind in ("compartment", "flow") or name == "Rt"
    if kind == "stream" and len(seen := _data(axes, scene, strand)):
        usual, positive = [*usual, *seen], bool(seen.min() >= 0)
    if strand.element in scene.truth.series:
        days, values = scene.truth.series[strand.element]
        within = (days >= start) & (days < start + scene.stop)
        style.truth(axes, days[within], values[within])
        usual += list(values[within])
    if kind == "derived":
        style.threshold(axes, float(name == "Rt"))
        usual.append(float(name == "Rt"))
    people = kind in ("compartment", "flow") or (kind == "stream" and np.nanmax(usual) > 5)
    _value_axis(axes, float(np.nanmax(usual)), log, positive, 1 if people else 0.01 if name == "Rt" else None)
    first = min((int(each.rows.last[0]) for each in courses.values() if len(each.rows)), default=0)
    margin = 0.015 * (scene.stop - first) + 0.3
    axes.set_xlim(start + first - margin, start + scene.stop - 1 + margin)
    _marks(axes, scene, strand)
    style.time_axis(axes, problem.calendar.dated)


def _estimate(axes: Any, scene: Scene, x: np.ndarray, levels: np.ndarray, later: np.ndarray) -> None:
    if not scene.fitted:
        style.bands(axes, x, levels, style.GREEN, "Prior" if scene.problem.observed else "Simulated")
        return
    style.bands(axes, x[~later], levels[:, ~later], style.BLUE, "Estimate")
    if later.any():
        joined = later | np.append(later[1:], True)
        style.bands(axes, x[joined], levels[:, joined], style.VERMILION, "Forecast")


def _trajectories(axes: Any, x: np.ndarray, draws: np.ndarray, index: int, label: str, runs: int) -> None:
    chosen = np.unique(np.linspace(0, draws.shape[-1] - 1, max(_TRAJECTORIES // runs, 5)).astype(int))
    look = {"color": style.colour(index), "linestyle": style.dashes(index), "linewidth": 0.8, "alpha": 0.45}
    axes.plot(x, draws[:, chosen], **look)[0].set_label(label)


def _data(axes: Any, scene: Scene, strand: Strand) -> np.ndarray:
    """Draw a stream's data, and return the plain values."""
    stream = stream_named(scene.problem, strand.id[1])
    within = stream.rows.last < scene.stop
    lower, upper = (strand.of(ends[within][..., None])[:, 0] for ends in (stream.lower, stream.upper))
    x, plain = scene.problem.calendar.start + stream.rows.last[within], lower == upper
    if plain.any():
        style.points(axes, x[plain], lower[plain])
    style.censored(axes, x, lower, upper)
    return lower[plain]


def _value_axis(axes: Any, usual: float, log: bool, positive: bool, least: float | None) -> None:
    """A wild upper tail would flatten everything else, so the axis stops short of it and says how high it goes."""
    style.value_axis(axes, log, positive, least)
    highest = axes.dataLim.y1
    if positive and (axes.get_yscale() != "log" and axes.dataLim.y0 < 0):
        axes.set_ylim(bottom=0)
    if not log and highest > 4 * usual > 0 and highest > 10:
        axes.set_ylim(top=max(2.5 * usual, 5))
        words = f"↑ reaches {style.tick_text(float(f'{highest:.2g}'))}"
        axes.text(0.99, 0.98, words, transform=axes.transAxes, ha="right", va="top", color=style.INK, fontsize=8)


def _marks(axes: Any, scene: Scene, strand: Strand) -> None:
    """The end of the data, and on Rt and other rates the dates of changes, each with its 95% interval."""
    start = scene.problem.calendar.start
    if scene.is_forecast:
        axes.axvline(start + scene.problem.days - 1, color=style.GREY, linewidth=0.8, zorder=1)
    if strand.id[0] not in ("derived", "definition"):
        return
    labels = strand.element.partition("[")[2]
    own = [draws for words, draws in scene.changes.items() if not labels or words.partition("[")[2] in ("", labels)]
    for draws in own if len(own) <= _MOST_CHANGES else ():
        lower, median, upper = start + quantiles(draws, [0.025, 0.5, 0.975])
        axes.axvspan(lower, upper, color=style.GREY, alpha=0.12, linewidth=0, zorder=0.8)
        axes.axvline(median, color=style.INK, linestyle=":", linewidth=1.2, label="A change begins")
