"""Charts of many places. The fits are opened one at a time, and only their bands are kept."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.diagnostics.estimates import elements, quantiles
from epivane.diagnostics.late_reports import fully_reported
from epivane.errors import PlotError, listed
from epivane.fitting.fit import Posterior
from epivane.forecasting.series_draws import SeriesId, project, series_ids
from epivane.language.titles import Titles
from epivane.output.plots import style
from epivane.output.plots.chart import Chart, Panel, batch_alerts
from epivane.output.plots.selection import omission_note, unknown_name
from epivane.output.text.blocks import Document
from epivane.output.text.places import place_labels

Opener = Callable[[str], Posterior]  # loads a place's fit
_MAX_PLACES, _MAX_LABELS = 64, 6  # places in a chart, and labels of each series: enough for a country's regions
_DRAWS = 1000  # enough for smooth bands
_MAX_DAYS = 36_600  # a century
_MAX_LARGE_PANELS = 12  # more are drawn small


class _Bands(NamedTuple):
    x: np.ndarray
    levels: np.ndarray
    values: np.ndarray | None  # the data, which end before the forecast; None for Rt
    today: int
    calendar: Calendar


def _bands(posterior: Posterior, days: int) -> dict[str, dict[str, _Bands]]:
    """The streams and Rt, by kind of plot."""
    problem = posterior.problem
    streams = {stream.name: stream for stream in problem.observed}
    wanted: list[SeriesId] = [key for key in series_ids(problem) if key == ("derived", "Rt")]
    wanted += [("stream", name) for name in streams]
    calendar, by_kind = problem.calendar, {"streams": {}, "rt": dict[str, _Bands]()}
    stop = problem.horizon(problem.days + calendar.covering(days, problem.days))
    model_draws = replace(posterior.model_draws.thinned(_DRAWS), problem=fully_reported(problem))
    for series in project(model_draws, 0, stop, wanted).values():
        observed = streams[series.name].values[..., None] if series.kind == "stream" else None
        data = {} if observed is None else dict(elements(problem, series.name, series.axes, observed))
        for name, draws in list(elements(problem, series.name, series.axes, series.draws))[:_MAX_LABELS]:
            levels, values = quantiles(draws, style.BAND_LEVELS), data[name][:, 0] if data else None
            bands = _Bands(
                calendar.on_axis(series.rows.last), levels, values, calendar.on_axis(problem.days - 1), calendar
            )
            by_kind["streams" if data else "rt"][name] = bands
    return by_kind


def _draw(bands: _Bands, log: bool, axes: Any) -> None:
    past = bands.x <= bands.today
    style.bands(axes, bands.x[past], bands.levels[:, past], label="Fit")
    if not past.all():
        ahead = slice(max(past.sum() - 1, 0), None)
        style.bands(axes, bands.x[ahead], bands.levels[:, ahead], style.VERMILION, "Forecast")
    if bands.values is None:
        style.threshold(axes)
    else:
        style.points(axes, bands.x[: len(bands.values)], bands.values)
    axes.margins(x=0.02)
    style.time_axis(axes, bands.calendar.dated, unit=bands.calendar.unit)
    small = bands.values is None or np.nanmax(bands.values) < style.COUNT_SCALE
    style.value_axis(axes, log, linear_below=None if small else 1)


def place_charts(
    document: Document, open_fit: Opener, days: int, show: Sequence[str] = (), log: bool = False
) -> dict[str, Chart]:
    """The charts "streams" and "rt", each with a panel for each place."""
    if not (isinstance(days, int) and 0 <= days <= _MAX_DAYS):
        raise PlotError(f"--days is {days!r}. Give a whole number from 0 to {_MAX_DAYS:,}.")
    labels = place_labels(document)
    if unknown := [place for place in show if place not in labels]:
        raise unknown_name(unknown[0], list(labels), "place")
    places = list(show or labels)
    panels: dict[str, list[Panel]] = {"streams": [], "rt": []}
    streams: dict[str, None] = {}
    for place in places[:_MAX_PLACES]:
        for kind, by_name in _bands(fit := open_fit(place), days).items():
            by_name = {Titles.of(fit.problem.model).words(name): bands for name, bands in by_name.items()}
            streams |= dict.fromkeys(by_name if kind == "streams" else ())
            for name, bands in by_name.items():
                title = f"{labels[place]}: {name}" if len(by_name) > 1 else labels[place]
                panels[kind].append(Panel(title, partial(_draw, bands, log and kind != "rt")))
    notes = ["Medians with 50% and 95% bands. Each panel has its own scale.", omission_note(_MAX_PLACES, len(places))]
    if any(fit.get("late_reports") for fit in document["places"].values()):
        notes.append("The fits allow for late reports, so the latest data may lie below them.")
    titles = {"streams": f"{listed(list(streams), 4)}, by {document['by']}", "rt": f"Rt, by {document['by']}"}
    return {
        kind: Chart(title, panels[kind], notes, batch_alerts(document), small=len(panels[kind]) > _MAX_LARGE_PANELS)
        for kind, title in titles.items()
    }


def latest_rts(document: Document) -> dict[str, Document]:
    """The estimate of Rt on the last day of the data, for each place that has one."""
    rts = {place: fit["now"].get("Rt") for place, fit in document["places"].items()}
    return {place: rt for place, rt in rts.items() if rt and None not in rt.values()}


def rt_ranking_chart(document: Document) -> Chart:
    rts, labels = latest_rts(document), place_labels(document)
    places = sorted(rts, key=lambda place: -rts[place]["median"])[:_MAX_PLACES]

    def draw(axes: Any) -> None:
        median, lower, upper = ([rts[place][key] for place in places] for key in ("median", "lower", "upper"))
        axes.hlines(range(len(places)), lower, upper, style.BLUE, linewidth=3, alpha=0.35)
        axes.plot(median, range(len(places)), "o", color=style.BLUE, markersize=4.5)
        axes.axvline(1, color=style.INK, linewidth=0.9)
        style.category_axis(axes, [labels[place] for place in places])

    panels, notes = [Panel("", draw)] if places else [], ["Medians and 95% intervals, from the highest down."]
    return Chart("Rt on the last day of the data", panels, notes, height=0.9 + 0.19 * len(places))
