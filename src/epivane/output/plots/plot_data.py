"""The draws behind a chart through time: the fitted period, and any forecast, simulation or scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from epivane.compiler.problem import Problem
from epivane.diagnostics.cautions import undermines
from epivane.diagnostics.late_reports import LateReports, late_reports
from epivane.errors import warning_code
from epivane.fitting.fit import Posterior
from epivane.fitting.model_draws import ModelDraws, from_prior
from epivane.forecasting.change_points import change_times
from epivane.forecasting.forecast import forecast_fit
from epivane.forecasting.queries import Queries
from epivane.forecasting.scenario_runs import ScenarioRuns
from epivane.forecasting.series_draws import SeriesDraws, SeriesId, project, series_ids
from epivane.forecasting.thresholds import Threshold
from epivane.forecasting.true_values import TrueValues
from epivane.language.titles import Titles
from epivane.output.plots.chart import fit_alerts
from epivane.readers.series import Series

# Bands are smooth with 1,000 draws and usable with 200. Between these, a limit on the values of one series
# (days x groups x draws) bounds time and memory.
_MAX_DRAWS, _MIN_DRAWS, _MAX_VALUES = 1000, 200, 1_000_000
Source = Literal["fit", "priors", "simulation"]
Runs = Mapping[str, Mapping[SeriesId, SeriesDraws]]  # the baseline, then any scenarios


@dataclass(frozen=True)
class Timeline:
    """The draws of one series: over the fitted period, if there is one, and in each run."""

    past: SeriesDraws | None
    runs: dict[str, SeriesDraws]
    late: LateReports | None = None  # for a stream whose latest data are incomplete

    @property
    def baseline(self) -> SeriesDraws | None:
        return next(iter(self.runs.values()), None)


@dataclass(frozen=True, eq=False)
class PlotData:
    """Days run from 0 up to `stop`. The runs of a `fit` begin where its data end, and other runs on day 0."""

    problem: Problem
    stop: int
    source: Source
    axes: Mapping[SeriesId, tuple[str, ...]]  # of each series that can be drawn
    run: Callable[[Sequence[SeriesId]], Runs]
    model_draws: ModelDraws | None  # the draws behind the runs; None for an ensemble of fits
    alerts: list[str]  # `run` adds to these if it loses draws
    truth: TrueValues
    titles: Titles
    left_out: Mapping[str, Series] = field(default_factory=dict)  # the streams' rows after those that were fitted
    limits: Mapping[Threshold, str] = field(default_factory=dict)  # the levels that questions ask about, with names
    _cache: dict[SeriesId, Timeline] = field(default_factory=dict)

    @property
    def is_forecast(self) -> bool:
        return self.source == "fit" and self.stop > self.problem.days

    @cached_property
    def changes(self) -> dict[str, np.ndarray]:
        times = {} if self.model_draws is None else change_times(self.model_draws)
        end = self.stop / self.problem.calendar.per_unit
        return {expression: draws for expression, draws in times.items() if 0 < np.median(draws) < end}

    def timelines(self, wanted: Sequence[SeriesId]) -> dict[SeriesId, Timeline]:
        """The series with these ids. Each is computed once, however many charts show it."""
        if missing := [key for key in wanted if key not in self._cache]:
            count = enough_draws(self.problem, self.problem.days)
            model_draws = self.model_draws.thinned(count) if self.model_draws else None
            self._cache.update(self._with_past(missing, model_draws, self.run(missing)))
        return {key: self._cache[key] for key in wanted}

    def timeline(self, wanted: SeriesId) -> Timeline:
        return self.timelines([wanted])[wanted]

    def single_draws(self, wanted: Sequence[SeriesId], count: int) -> dict[SeriesId, Timeline]:
        """About `count` draws of each series, each forecast continuing the same draw of the fitted period."""
        timelines: dict[SeriesId, Timeline] = {}
        for key in wanted:
            runs, total = self.run([key]), 0 if self.model_draws is None else self.model_draws.count
            size = next((run[key].draws.shape[-1] for run in runs.values()), total)
            chosen = np.unique(np.linspace(0, size - 1, max(count // max(len(runs), 1), 5)).astype(int))
            runs = {name: {key: replace(run[key], draws=run[key].draws[..., chosen])} for name, run in runs.items()}
            model_draws = self.model_draws.take(chosen * total // size) if self.model_draws else None
            timelines |= self._with_past([key], model_draws, runs)
        return timelines

    def _with_past(
        self, wanted: Sequence[SeriesId], model_draws: ModelDraws | None, runs: Runs
    ) -> dict[SeriesId, Timeline]:
        past = project(model_draws, 0, self.problem.days, wanted) if model_draws and self.source == "fit" else {}
        has_streams = any(kind == "stream" for kind, _ in past)
        late: dict[SeriesId, LateReports] = (
            {("stream", name): x for name, x in late_reports(model_draws).items()}
            if model_draws and has_streams
            else {}
        )
        return {
            key: Timeline(past.get(key), {name: run[key] for name, run in runs.items()}, late.get(key))
            for key in wanted
        }


def enough_draws(problem: Problem, days: int) -> int:
    return min(max(_MAX_VALUES // (days * problem.groups), _MIN_DRAWS), _MAX_DRAWS)


def fit_plot_data(
    posterior: Posterior,
    days: int,
    truth: TrueValues,
    inputs: Mapping[str, Series] | None = None,
    asked: Queries = Queries(),  # noqa: B008
) -> PlotData:
    """A fit, and its forecast for `days`. Streams take the draws that `forecast` takes, so that their numbers agree."""
    problem, alerts = posterior.problem, fit_alerts(posterior.job.caveat, posterior.result.converged)
    initial_alerts, stop = len(alerts), asked.stop(problem.calendar, days, problem.days)
    band_draws = min(enough_draws(problem, stop), posterior.model_draws.count)

    def run(wanted: Sequence[SeriesId]) -> Runs:
        forecasts: dict[SeriesId, SeriesDraws] = {}
        for streams in (True, False):
            if days and (keys := [key for key in wanted if (key[0] == "stream") == streams]):
                queries = replace(asked.baseline_only, questions=(), draws=None if streams else band_draws, wanted=keys)
                scenario_runs = forecast_fit(posterior, days, queries, inputs, peaks=False)
                if len(alerts) == initial_alerts:  # later runs would repeat the same warnings
                    alerts.extend(
                        text
                        for text in scenario_runs.warnings
                        if warning_code(text) != "not-converged" and not undermines(text)
                    )
                forecasts |= scenario_runs.baseline.series
        return {"": forecasts} if days else {}

    shown = alerts, truth, Titles.of(problem.model), posterior.job.left_out
    return PlotData(problem, stop, "fit", series_ids(problem), run, posterior.model_draws, *shown)


def prior_plot_data(posterior: Posterior, truth: TrueValues) -> PlotData:
    """The prior predictive distribution of a fit's model."""
    problem = posterior.problem
    model_draws = from_prior(problem, enough_draws(problem, problem.days), posterior.job.settings.seed)

    def run(wanted: Sequence[SeriesId]) -> Runs:
        return {"": project(model_draws, 0, problem.days, wanted)}

    shown = fit_alerts(posterior.job.caveat), truth, Titles.of(problem.model)
    return PlotData(problem, problem.days, "priors", series_ids(problem), run, model_draws, *shown)


def scenario_plot_data(scenario_runs: ScenarioRuns, truth: TrueValues) -> PlotData:
    """A forecast or a simulation, from the same draws as its tables."""
    runs, problem = {run.name: run.series for run in scenario_runs.scenarios}, scenario_runs.problem
    axes = {
        key: series.axes
        for key, series in scenario_runs.baseline.series.items()
        if all(key in other and other[key].axes == series.axes for other in runs.values())
    }
    prior_check = scenario_runs.extras.get("source") == "the priors" and bool(problem.observed)
    source: Source = "fit" if scenario_runs.first else "priors" if prior_check else "simulation"
    alerts = fit_alerts(scenario_runs.job.caveat, scenario_runs.converged)
    if lost := max(int((~run.valid).sum()) for run in scenario_runs.scenarios):
        alerts.append(f"{lost:,} of {scenario_runs.count:,} draws are left out: a rate or size became undefined.")
    elif "invalid-draws" in map(warning_code, scenario_runs.warnings):
        alerts.append("Some fits' draws are left out: a rate or size became undefined.")
    limits = {answer.threshold: answer.name for answer in scenario_runs.baseline.answers[::-1] if answer.threshold}
    shown = alerts, truth, scenario_runs.titles, scenario_runs.job.left_out, limits
    return PlotData(problem, scenario_runs.stop, source, axes, lambda _: runs, scenario_runs.model_draws, *shown)
