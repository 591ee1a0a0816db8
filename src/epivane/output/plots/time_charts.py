"""Charts through time: streams with their data, compartments, flows and Rt, with a panel for each label."""

from collections.abc import Sequence
from functools import partial

from epivane.compiler.problem import Problem
from epivane.engine.reproduction import NextGeneration
from epivane.errors import PlotError
from epivane.forecasting.series_draws import SeriesId
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel
from epivane.output.plots.plot_data import PlotData
from epivane.output.plots.selection import at_most, element_names, select
from epivane.output.plots.time_panels import PanelSeries, draw_series, stream_named

_TRAJECTORIES = 30  # enough to show the spread, and few enough to follow one line
_HEADINGS = {
    "compartments": "People in each compartment",
    "flows": "People moving a {period}",
    "rt": "Reproduction number",
}
_PERIODS = {
    "day": "a day",
    "week": "a week",
    "month": "a month",
    "quarter": "a quarter",
    "year": "in the year to each date",
    "uneven": "in each period",
}


def time_chart(
    plot_data: PlotData, kind: str, names: Sequence[str] = (), log: bool = False, most: int = MAX_PANELS
) -> Chart:
    selected, note = choose_series(plot_data, kind, names, most)
    if kind == "streams" and not names:
        selected = list(dict.fromkeys([*asked_series(plot_data), *selected]))[: max(most, len(selected))]
    return series_chart(plot_data, selected, kind, log, bool(names), note)


def asked_series(plot_data: PlotData) -> list[PanelSeries]:
    """The series that questions compare with a threshold."""
    ids = {key[1]: key for key in sorted(plot_data.axes, key=lambda key: key[0] != "stream") if key[0] != "expected"}
    chosen: list[PanelSeries] = []
    for limit in (limit for limit in list(plot_data.limits)[::-1] if limit.name in ids):
        axes = plot_data.axes[key := ids[limit.name]]
        elements = element_names(limit.name, (plot_data.problem.labels[axis] for axis in axes))
        by_label = (PanelSeries(key, element, i) for i, element in enumerate(elements))
        chosen += [PanelSeries(key, limit.name, None)] if limit.is_total and axes else by_label
    return list(dict.fromkeys(chosen))


def series_chart(
    plot_data: PlotData,
    selected: Sequence[PanelSeries],
    kind: str = "streams",
    log: bool = False,
    chosen: bool = False,
    note: str = "",
) -> Chart:
    wanted, single = list(dict.fromkeys(shown.id for shown in selected)), kind == "trajectories"
    timelines = plot_data.single_draws(wanted, _TRAJECTORIES) if single else plot_data.timelines(wanted)
    draw = partial(draw_series, plot_data, timelines, log, single)
    panels = [Panel(panel_title(plot_data, shown), partial(draw, shown)) for shown in selected]
    compared = len(timelines[wanted[0]].runs) > 1
    if single:
        caption = "Each line is one possible course of the outbreak."
    elif compared:
        caption = "Lines are medians, and bands are 95% intervals."
    else:
        caption = "The line is the median, and the bands are 50% and 95% intervals."
    if not single and any(key[0] == "stream" for key in wanted):
        caption += " The bands include the random variation in reported numbers."
    if any(timeline.late for timeline in timelines.values()):
        caption += " The latest data are incomplete, and the estimate adds the reports that are still to come."
    heading = "Scenarios" if compared else "Single trajectories" if single else _heading(plot_data, kind, chosen)
    scale = "The scale is logarithmic." if log else ""
    return Chart(heading, panels, [caption, note, scale], tuple(plot_data.alerts))


def _heading(plot_data: PlotData, kind: str, chosen: bool) -> str:
    if kind in _HEADINGS and not chosen:
        return _HEADINGS[kind].format(period=plot_data.problem.calendar.period)
    if plot_data.source != "fit":
        return "Simulated from the priors, before fitting" if plot_data.source == "priors" else "Simulation"
    return "Fit and forecast" if plot_data.is_forecast else "The data and the fit" if kind == "streams" else "Estimates"


def panel_title(plot_data: PlotData, shown: PanelSeries) -> str:
    (kind, name), problem, words = shown.id, plot_data.problem, plot_data.titles.words(shown.element)
    groups = ", all groups" if shown.column is None else ""
    if kind == "stream" and (stream := stream_named(problem, name)).is_count:
        cadence = stream.series.cadence if stream.series else problem.calendar.period
        if stream.series and stream.series.counted_in != "day":
            return f"{words}, {f'a {stream.series.counted_in}' if cadence == 'day' else _PERIODS['uneven']}{groups}"
        return f"{words}, {_PERIODS[cadence]}{groups}"
    return words + (f", a {problem.calendar.period}" if kind == "flow" else "") + groups


def choose_series(plot_data: PlotData, kind: str, names: Sequence[str], most: int) -> tuple[list[PanelSeries], str]:
    """What each panel shows, and a note on what was left out or added up."""
    problem = plot_data.problem
    elements = {
        key: element_names(key[1], (problem.labels[axis] for axis in axes))
        for key, axes in plot_data.axes.items()
        if key[0] != "expected"
    }
    if names:
        # A stream may share its name with a flow or a compartment; the kind of plot says which is meant.
        streams_win = kind in ("streams", "trajectories")
        ids = {key[1]: key for key in sorted(elements, key=lambda key: (key[0] == "stream") == streams_win)}
        asked = select(names, {name: elements[key] for name, key in ids.items()}, "series")
        chosen = {ids[name]: group for name, group in asked.items()}
    else:
        chosen = {key: elements[key] for key in _default_series(problem, kind, list(elements))}
        if sum(map(len, chosen.values())) > most and all(key[0] in ("compartment", "flow") for key in chosen):
            kept, note = at_most(most, [[name] for _, name in chosen])
            column = None if problem.model.all_strata else 0
            note += " Groups are added up. To see each group, plot with --show." if column is None else ""
            return [PanelSeries(key, key[1], column) for key in chosen if key[1] in kept], note.strip()
    kept, note = at_most(most, chosen.values())
    return [PanelSeries(key, x, elements[key].index(x)) for key in chosen for x in chosen[key] if x in kept], note


def _default_series(problem: Problem, kind: str, ids: list[SeriesId]) -> list[SeriesId]:
    if kind == "rt":
        if ("derived", "Rt") not in ids:
            cause = NextGeneration(problem).unclear or "some of the fits have none"
            raise PlotError(f"There is no Rt to plot, because {cause}. Define 'Rt = ...' in the model.")
        return [("derived", "Rt")]
    wanted = {"compartments": "compartment", "flows": "flow"}.get(kind, "stream" if problem.streams else "compartment")
    if not (keys := [key for key in ids if key[0] == wanted]):
        raise PlotError(f"There is no {wanted} to plot. Choose another kind of plot, or a series with --show.")
    return keys
