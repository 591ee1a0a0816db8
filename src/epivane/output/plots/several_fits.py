"""Several fits in one chart, each in its own colour and dashes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from epivane.diagnostics.estimates import quantiles
from epivane.errors import EpivaneError, PlotError
from epivane.fitting.fit import Posterior
from epivane.forecasting.true_values import TrueValues
from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel, fit_alerts, legend_label
from epivane.output.plots.parameters import Quantity, choose_quantities
from epivane.output.plots.plot_data import PlotData, fit_plot_data
from epivane.output.plots.request import PlotRequest, days_ahead
from epivane.output.plots.selection import omission_note
from epivane.output.plots.time_charts import choose_series, panel_title
from epivane.output.plots.time_panels import PanelSeries, draw_data, quantity_label

MAX_FITS = 10  # more can't be told apart
Shown = dict[str, tuple[PlotData, PanelSeries]]  # by the name of each fit that has the series


def fits_chart(posteriors: Mapping[str, Posterior], request: PlotRequest) -> Chart:
    request.refuse("truth")
    if len(posteriors) > MAX_FITS:
        raise PlotError(f"A plot can show {MAX_FITS} fits, and these are {len(posteriors)}. Choose fewer.")
    if (
        len({(x.problem.calendar.dated, x.problem.calendar.dated or x.problem.model.unit) for x in posteriors.values()})
        > 1
    ):
        raise PlotError("These fits count time differently, so they can't share an axis. Plot each alone.")
    alerts = [f"{name} did not converge: do not trust it." for name, x in posteriors.items() if not x.result.converged]
    alerts += dict.fromkeys(text for x in posteriors.values() for text in fit_alerts(x.job.caveat))
    is_time = request.kind != "parameters"
    panels = (_time_panels if is_time else _parameter_panels)(posteriors, request)
    noise = " They include the random variation in reported numbers." * (request.kind == "streams" and not request.show)
    notes = [f"Medians and 95% intervals.{noise}", omission_note(MAX_PANELS, len(panels))]
    height = None if is_time else 0.8 + 0.2 * len(posteriors)
    return Chart("Several fits", panels[:MAX_PANELS], notes, alerts, not is_time, None, height, not is_time)


def _one_by_one(request: PlotRequest) -> list[tuple[str, ...]]:
    return [(name,) for name in request.show] or [()]


def _each(posteriors: Mapping[str, Posterior], choose: Any) -> dict[str, Any]:
    """What each fit has of what was asked for. It is an error only if none has anything."""
    chosen, errors = {}, []
    for name, posterior in posteriors.items():
        try:
            chosen[name] = choose(posterior)
        except EpivaneError as error:
            errors.append(error)
    if not chosen:
        raise errors[0]
    return chosen


def _time_panels(posteriors: Mapping[str, Posterior], request: PlotRequest) -> list[Panel]:
    days, by_element = days_ahead(request.days) or 0, dict[Any, Shown]()
    data = {id(fit): fit_plot_data(fit, days, TrueValues()) for fit in posteriors.values()}
    for show in _one_by_one(request):
        selected = _each(
            posteriors, lambda fit, show=show: choose_series(data[id(fit)], request.kind, show, MAX_PANELS)[0]
        )
        for name, shown in ((name, shown) for name, series in selected.items() for shown in series):
            by_element.setdefault((shown.id, shown.element), {})[name] = data[id(posteriors[name])], shown
    draw = partial(_draw_series, list(posteriors), request.log)
    return [Panel(panel_title(*next(iter(shown.values()))), partial(draw, shown)) for shown in by_element.values()]


def _draw_series(names: list[str], log: bool, by_fit: Shown, axes: Any) -> None:
    for name, (plot_data, shown) in by_fit.items():
        timeline, calendar = plot_data.timeline(shown.id), plot_data.problem.calendar
        parts = [part for part in (timeline.past, timeline.baseline) if part is not None and len(part.rows)]
        x = calendar.on_axis(np.concatenate([part.rows.last for part in parts]))
        levels = np.concatenate([quantiles(shown.select(part.draws), style.BAND_LEVELS) for part in parts], 1)
        style.compared_band(axes, x, levels, names.index(name), legend_label(name))
    for fit_data, series in by_fit.values() if shown.id[0] == "stream" else ():
        draw_data(axes, fit_data, series)
    if shown.id[0] == "derived":
        style.threshold(axes, float(shown.id[1] == "Rt"))
    style.value_axis(axes, log, shown.id[1] != "growth_rate", None if shown.id[0] in ("derived", "definition") else 1)
    if shown.id[0] == "stream" and not log and np.nanmin([np.nanmin(line.get_ydata()) for line in axes.lines]) >= 0:
        axes.set_ylim(bottom=0)
    axes.margins(x=0.02)
    axes.set_ylabel(quantity_label(plot_data, shown))
    style.time_axis(axes, calendar.dated, unit=plot_data.problem.model.unit)


def _parameter_panels(posteriors: Mapping[str, Posterior], request: PlotRequest) -> list[Panel]:
    request.refuse("days")
    by_element: dict[str, dict[str, Quantity]] = {}
    for show in _one_by_one(request):
        chosen = _each(
            posteriors,
            lambda fit, show=show: choose_quantities(fit, "parameters", show, request.log, TrueValues(), 1000)[0],
        )
        for name, quantity in ((name, quantity) for name, quantities in chosen.items() for quantity in quantities):
            by_element.setdefault(quantity.element, {})[name] = quantity
    draw = partial(_draw_intervals, list(posteriors))
    return [Panel(next(iter(by_fit.values())).title, partial(draw, by_fit)) for by_fit in by_element.values()]


def _draw_intervals(names: list[str], by_fit: Mapping[str, Quantity], axes: Any) -> None:
    first = next(iter(by_fit.values()))
    for name, quantity in by_fit.items():
        scale = quantity if quantity.calendar else first
        ends = scale.on_axis(quantiles(quantity.draws, [0.5, 0.025, 0.975]))
        style.intervals(axes, np.array([names.index(name)]), ends[:, None], names.index(name))
    style.category_axis(axes, names)
    first.set_ticks(axes, "x")
