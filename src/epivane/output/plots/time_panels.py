"""One panel through time: a series' bands or single draws, its data, the truth, and the dates that matter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epivane.compiler.labels import arranged
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.diagnostics.estimates import quantiles
from epivane.forecasting.series_draws import SeriesDraws, SeriesId
from epivane.output.plots import style
from epivane.output.plots.chart import legend_label
from epivane.output.plots.plot_data import PlotData, Timeline

_MAX_CHANGES = 8  # more dates of change would hide the curve
_COUNT_SCALE = 5  # a series that exceeds this is taken to count people, and gets whole-number ticks
# The y axis cuts off a 95% band that exceeds both this height and this multiple of the data and the 50% band.
_TALL_BAND, _TALL_RATIO = 10, 4
_Segment = tuple[np.ndarray, np.ndarray, int, str]  # days; (levels or draws, days); colour index; legend label


@dataclass(frozen=True)
class PanelSeries:
    """What one panel shows: one label of a series, or its total over the labels if `column` is None."""

    id: SeriesId
    element: str
    column: int | None

    def select(self, values: np.ndarray) -> np.ndarray:
        """From (rows, the model's axes, draws) to (rows, draws)."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:-1])), values.shape[-1])
        return flat.sum(1) if self.column is None else flat[:, self.column]


def stream_named(problem: Problem, name: str) -> BoundStream:
    return next(stream for stream in problem.streams if stream.name == name)


def draw_series(
    plot_data: PlotData, timelines: Mapping[SeriesId, Timeline], log: bool, single: bool, shown: PanelSeries, axes: Any
) -> None:
    problem, timeline, (kind, name) = plot_data.problem, timelines[shown.id], shown.id
    at, first = problem.calendar.on_axis, plot_data.stop - 1
    visible = [0.0]  # the values that the axis must not cut off
    for days, values, index, label in _segments(plot_data, shown, timeline, single):
        _draw_segment(axes, (at(days), values, index, label), single, len(timeline.runs) > 1)
        visible, first = [*visible, *(quantiles(values.T, [0.9])[0] if single else values[3])], min(first, int(days[0]))
    if timeline.late and timeline.past and not single:
        rows = slice(max(timeline.late.incomplete[0] - 1, 0), timeline.late.incomplete[-1] + 1)
        so_far = quantiles(shown.select(timeline.past.draws[rows]), style.BAND_LEVELS)
        style.reported_so_far(axes, at(timeline.past.rows.last[rows]), so_far)
    positive = kind in ("compartment", "flow") or name == "Rt"
    if kind == "stream" and len(observed := draw_data(axes, plot_data, shown)):
        visible, positive = [*visible, *observed], bool(observed.min() >= 0)
        first = min(first, int(stream_named(problem, name).rows.last[0]))
    if kind == "stream":
        visible += _draw_left_out(axes, plot_data, shown)
    for limit, question in plot_data.limits.items():
        if limit.name == name and (limit.is_total == (shown.column is None) or not plot_data.axes[shown.id]):
            style.limit(axes, limit.value, legend_label(question))
            visible.append(limit.value)
    if shown.element in plot_data.truth.series:
        days, values = plot_data.truth.series[shown.element]
        within = (days > at(-1)) & (days < at(plot_data.stop))
        style.truth(axes, days[within], values[within])
        visible += list(values[within])
    if kind == "derived":
        style.threshold(axes, float(name == "Rt"))
        visible.append(float(name == "Rt"))
    top = float(np.max(visible, initial=0, where=np.isfinite(visible)))
    people = kind in ("compartment", "flow", "stream") and top > _COUNT_SCALE
    _value_axis(axes, top, log, positive, 1 if people else 0.01 if name == "Rt" else None)
    margin = 0.015 * (plot_data.stop - first) + 0.3
    axes.set_xlim(
        at(first - margin), max(at(plot_data.stop - 1 + margin), axes.dataLim.x1 + margin * (kind == "stream"))
    )
    axes.set_ylabel(quantity_label(plot_data, shown))
    _mark_dates(axes, plot_data, shown)
    style.time_axis(axes, problem.calendar.dated, unit=problem.model.unit)


def quantity_label(plot_data: PlotData, shown: PanelSeries) -> str:
    """For the vertical axis: the unit that the model gives, or else the one that the kind of series has."""
    (kind, name), problem = shown.id, plot_data.problem
    usual = {"compartment": "people", "flow": f"people a {problem.calendar.period}"}.get(kind, "")
    if kind == "derived":
        usual = "Rt" if name == "Rt" else f"a {problem.model.unit}"
    elif kind == "stream" and stream_named(problem, name).family.discrete:
        usual = "number"
    return plot_data.titles.unit(name) or usual


def _segments(plot_data: PlotData, shown: PanelSeries, timeline: Timeline, single: bool) -> Iterator[_Segment]:
    """The fitted period, then each run, joined to the last fitted day."""

    def read(series: SeriesDraws) -> tuple[np.ndarray, np.ndarray]:
        draws = shown.select(series.draws)
        return series.rows.last, draws.T if single else quantiles(draws, style.BAND_LEVELS)

    past, late = None, timeline.late
    if timeline.past is not None and len(timeline.past.rows):
        past = read(replace(timeline.past, draws=late.corrected) if late else timeline.past)
        yield *past, 0, "Estimate, with late reports" if late else "Estimate"
    only_run = {"fit": (1, "Forecast"), "priors": (2, "Prior"), "simulation": (0, "Simulated")}[plot_data.source]
    for index, (name, series) in enumerate(timeline.runs.items(), plot_data.source == "fit"):
        if len(series.rows):
            days, values = read(series)
            if past is not None:
                days, values = np.r_[past[0][-1], days], np.column_stack([past[1][:, -1], values])
            yield days, values, *(only_run if len(timeline.runs) == 1 else (index, legend_label(name)))


def _draw_segment(axes: Any, segment: _Segment, single: bool, compared: bool) -> None:
    x, values, index, label = segment
    line = {"color": style.colour(index), "linestyle": style.dashes(index) if compared else "-"}
    if single:
        axes.plot(x, values.T, linewidth=0.8, alpha=0.45, **line)[0].set_label(label)
    elif compared:
        style.compared_band(axes, x, values, index, label)
    else:
        style.bands(axes, x, values, style.colour(index), label)


def draw_data(axes: Any, plot_data: PlotData, shown: PanelSeries) -> np.ndarray:
    """Draw a stream's data, and return the values that are not censored."""
    stream = stream_named(plot_data.problem, shown.id[1])
    within = stream.rows.last < plot_data.stop
    lower, upper = (shown.select(ends[within][..., None])[:, 0] for ends in (stream.lower, stream.upper))
    x, exact = plot_data.problem.calendar.on_axis(stream.rows.last[within]), lower == upper
    if exact.any():
        style.points(axes, x[exact], lower[exact])
    style.censored(axes, x, lower, upper)
    return lower[exact]


def _draw_left_out(axes: Any, plot_data: PlotData, shown: PanelSeries) -> list[float]:
    """Draw the rows after the fitted ones, as far as the forecast or a little past the fit, and return their values."""
    problem, series = plot_data.problem, plot_data.left_out.get(shown.id[1])
    if series is None or series.dated != problem.calendar.dated:
        return []
    days = problem.calendar.periods_to(series.last)
    values = shown.select(arranged(series.values, series.axes, problem.labels)[..., None])[:, 0]
    kept = (days < max(plot_data.stop, 1.25 * problem.days)) & ~np.isnan(values)
    if kept.any():
        style.hollow_points(axes, problem.calendar.on_axis(days[kept]), values[kept])
    return values[kept].tolist()


def _value_axis(axes: Any, top: float, log: bool, positive: bool, linear_below: float | None) -> None:
    """A very high upper band would flatten everything else, so the axis stops short and says how high it goes."""
    style.value_axis(axes, log, positive, linear_below)
    highest = axes.dataLim.y1
    if positive and (axes.get_yscale() != "log" and axes.dataLim.y0 < 0):
        axes.set_ylim(bottom=0)
    if not log and highest > _TALL_RATIO * top > 0 and highest > _TALL_BAND:
        axes.set_ylim(top=max(2.5 * top, 5))
        words = f"↑ reaches {style.tick_text(float(f'{highest:.2g}'))}"
        axes.text(0.99, 0.98, words, transform=axes.transAxes, ha="right", va="top", color=style.INK, fontsize=8)


def _mark_dates(axes: Any, plot_data: PlotData, shown: PanelSeries) -> None:
    """Mark the end of the data and, on Rt and other rates, each date of change with its 95% interval."""
    calendar = plot_data.problem.calendar
    if plot_data.is_forecast:
        axes.axvline(calendar.on_axis(plot_data.problem.days - 1), color=style.GREY, linewidth=0.8, zorder=1)
    if shown.id[0] not in ("derived", "definition"):
        return
    labels = shown.element.partition("[")[2]
    times = [draws for name, draws in plot_data.changes.items() if not labels or name.partition("[")[2] in ("", labels)]
    for draws in times if len(times) <= _MAX_CHANGES else ():
        lower, median, upper = calendar.clock.on_axis(quantiles(draws, [0.025, 0.5, 0.975]))
        axes.axvspan(lower, upper, color=style.GREY, alpha=0.12, linewidth=0, zorder=0.8)
        axes.axvline(median, color=style.INK, linestyle=":", linewidth=1.2, label="A change begins")
