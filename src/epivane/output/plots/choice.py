"""The chart that answers a request to plot a fit or a forecast."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from epivane.fitting.fit import Posterior
from epivane.forecasting.document import forecast_document
from epivane.forecasting.scenario_runs import ScenarioRuns
from epivane.forecasting.true_values import read_truth
from epivane.output.plots.chart import MAX_PANELS, Chart
from epivane.output.plots.decisions import averted_chart, sweep_chart
from epivane.output.plots.parameters import parameter_chart
from epivane.output.plots.plot_data import fit_plot_data, prior_plot_data, scenario_plot_data
from epivane.output.plots.request import DECISION_KINDS, TIME_KINDS, PlotRequest, days_ahead
from epivane.output.plots.time_charts import time_chart


def fit_chart(posterior: Posterior, request: PlotRequest) -> Chart:
    truth = read_truth(posterior.problem, request.truth)
    if request.kind in TIME_KINDS:
        plot_data = fit_plot_data(posterior, days_ahead(request.days) or 0, truth)
        return time_chart(plot_data, request.kind, request.show, request.log)
    request.refuse("days")
    if request.kind == "prior-predictive":
        return time_chart(prior_plot_data(posterior, truth), "streams", request.show, request.log)
    return parameter_chart(posterior, request.kind, request.show, request.log, truth)


def scenario_chart(scenario_runs: ScenarioRuns, request: PlotRequest) -> Chart:
    request.refuse("days")
    if request.kind in DECISION_KINDS:
        request.refuse("show", "log", "truth")
        document = forecast_document(scenario_runs, paths=False)
        return averted_chart(document) if request.kind == "averted" else sweep_chart(document)
    plot_data = scenario_plot_data(scenario_runs, read_truth(scenario_runs.problem, request.truth))
    return time_chart(plot_data, request.kind, request.show, request.log)


def joined_chart(places: Sequence[str], chart_of: Callable[[str, PlotRequest], Chart], request: PlotRequest) -> Chart:
    """The panels of several places, up to `MAX_PANELS` since each holds its draws. `show` may name places."""
    chosen = [name for name in request.show if name in places] or places
    request, panels = replace(request, show=tuple(name for name in request.show if name not in chosen)), []
    for place in chosen:
        chart = chart_of(place, request)
        panels += [replace(panel, title=f"{place}: {panel.title}") for panel in chart.panels]
        if len(panels) >= MAX_PANELS:
            break
    more = [] if place == chosen[-1] else ["There are more places: --show chooses."]
    return replace(chart, panels=panels, notes=[*chart.notes, *more], columns=None, height=None)
