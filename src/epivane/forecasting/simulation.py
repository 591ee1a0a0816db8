"""A model run from day 0: with draws from its priors, or with a fit's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.compiler.bind import bind
from epivane.compiler.problem import Problem
from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.diagnostics.estimates import quantiles
from epivane.diagnostics.figures import figure_estimates
from epivane.errors import EpivaneError, unaccepted, warning
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws, build_problem, from_prior
from epivane.forecasting.final_size import outbreak_figures
from epivane.forecasting.forecast import with_convergence
from epivane.forecasting.future_inputs import with_future_inputs
from epivane.forecasting.queries import Queries
from epivane.forecasting.scenario_draws import under_scenarios
from epivane.forecasting.scenario_runs import ScenarioRuns, draw_count, resized, run_scenarios
from epivane.forecasting.series_draws import stream_rows
from epivane.forecasting.synthetic import blank_series
from epivane.readers.options import DataOptions
from epivane.readers.series import CALENDAR_UNITS, Series
from epivane.units import DAYS_IN

USUAL_DRAWS = 1000
_OUTSIDE = 0.2  # the share of the data outside the 95% bands that gets a warning; 5% is expected, but in clusters
_MIN_BAND_DRAWS = 40  # with fewer, no draw lies outside a 95% band, so the data are not checked against it
_REPLACED = 0.01  # the share of invalid prior draws that gets a warning; replacing fewer hardly changes the priors
_BOUND = "Bound the priors, as with lower=0."


def simulate_job(
    job: Job, days: int | None, queries: Queries, options: DataOptions | None = None
) -> tuple[ScenarioRuns, ModelDraws]:
    """From the priors, for `days` or for as long as the data. `options` may give streams without data a period."""
    problem = build_problem(job, days)
    if queries.until is not None:
        problem = build_problem(job, round(_stop(problem, None, queries) * DAYS_IN[problem.calendar.period]))
    mistakes = likely_mistakes(problem)
    if blanks := _blank_streams(problem, options or DataOptions()):
        job = replace(job, series=job.series | blanks)
        is_split = any(problem.calendar.splits([x.first, x.last + 1]).any() for x in blanks.values())
        problem = bind(problem.model, job.series, job.tables, decided=None if is_split else problem.decisions)
    stop = _stop(problem, days, queries)
    rows = {stream.name: stream_rows(problem, stream, 0, stop) for stream in problem.streams if not problem.observed}
    problem.require_inputs(stop, rows)
    count = draw_count(problem, USUAL_DRAWS, queries, stop)
    model_draws = from_prior(problem, count, job.settings.seed, stop)
    runs = _run(model_draws, job, queries, stop)
    notes = [note for note in problem.notes if problem.observed]
    warnings = unaccepted([*problem.warnings, *mistakes], job.accepted)
    if model_draws.count < count:
        cause = "nearly all have a negative rate or size"
        warnings.append(
            warning("few-valid-draws", f"Only {model_draws.count:,} draws could be made, since {cause}. {_BOUND}")
        )
    elif (lost := model_draws.replaced) >= _REPLACED:
        cause = f"About {lost:.0%} of the priors' draws reach a negative or undefined rate or size"
        warnings.append(warning("draws-replaced", f"{cause}, and were replaced by others. {_BOUND}"))
    checks = dict(_prior_predictive_checks(runs))
    warnings += [warning("outside-prior-bands", check["message"]) for check in checks.values() if check["conflict"]]
    source = "the priors" if problem.parameters else "fixed values"
    figures = {"figures": figure_estimates(model_draws)} if problem.figures else {}
    return runs.annotated(notes, warnings, source=source, data=checks, **figures), model_draws


def simulate_fit(
    posterior: Posterior, days: int | None, queries: Queries, inputs: Mapping[str, Series], seed: int | None
) -> tuple[ScenarioRuns, ModelDraws]:
    """From a fit's draws, walks included. Random outbreaks are drawn anew, so that a scenario can alter them."""
    stop = _stop(posterior.problem, days, queries)
    problem, notes = with_future_inputs(posterior.problem, inputs, stop)
    model_draws = replace(posterior.model_draws, problem=problem, trajectory=None)
    model_draws = resized(model_draws, draw_count(problem, model_draws.count, queries, stop), seed)
    if problem.model.dynamics.stochastic:
        notes.append("These are new outbreaks with the fitted parameters, and not the one that the data saw.")
    runs = _run(model_draws, posterior.job, queries, stop).annotated([], [], source="the fit")
    return with_convergence(runs, posterior, notes), model_draws


def _stop(problem: Problem, days: int | None, queries: Queries) -> int:
    return queries.stop(problem.calendar, days or 0) if days or queries.until else problem.days


def _run(model_draws: ModelDraws, job: Job, queries: Queries, stop: int) -> ScenarioRuns:
    by_scenario = under_scenarios(model_draws, job, queries, stop)
    runs = run_scenarios(model_draws.problem.model, by_scenario, job, queries, range(stop), stop)
    figures = {scenario.name: outbreak_figures(draws, stop) for scenario, draws in by_scenario.items()}
    outbreaks = {name: outbreak for name, outbreak in figures.items() if outbreak}
    return replace(runs, extras={"outbreaks": outbreaks} if outbreaks else {})


def _blank_streams(problem: Problem, options: DataOptions) -> dict[str, Series]:
    blanks = {}
    for stream in problem.streams:
        period = options.setting("period", stream.name)
        if stream.series is None and not problem.observed and period not in (None, problem.calendar.period):
            if period not in ("day", "week", "week-ending", *CALENDAR_UNITS):
                fix = "Choose day, week, month, quarter or year."
                raise EpivaneError(f"--period {period} needs data to take its rows from. {fix}")
            blanks[stream.name] = blank_series(problem, stream, period.partition("-")[0])
    return blanks


def _prior_predictive_checks(runs: ScenarioRuns) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each stream with data, how many of its values lie outside the 95% prior predictive bands."""
    problem = runs.problem
    for stream in problem.observed:
        predicted = runs.baseline.series.get(("stream", stream.name))
        if predicted is None or runs.count < _MIN_BAND_DRAWS or not stream.is_observed[: len(predicted.rows)].any():
            continue
        shared = min(len(predicted.rows), len(stream.rows))
        low, high = quantiles(predicted.draws[:shared], [0.025, 0.975])
        above, below = stream.lower[:shared] > high, stream.upper[:shared] < low
        values, outside = int(stream.is_observed[:shared].sum()), int(above.sum() + below.sum())
        days = stream.rows.last[:shared][(above | below).reshape(shared, -1).any(1)]
        # Neighbouring rows are correlated, so a few outside the bands matter only if they are far from every draw.
        least, most = quantiles(predicted.draws[:shared], [0, 1])
        beyond = (stream.lower[:shared] > most + (most - least)) | (stream.upper[:shared] < least - (most - least))
        conflict = outside > max(1, _OUTSIDE * values) or bool(np.any(beyond))
        bands = "the 95% prior predictive bands"
        message = f"{stream.name}: all {values:,} values lie inside {bands}."
        if outside:
            sides = f"{above.sum():,} above and {below.sum():,} below, first on {problem.calendar.text(days[0])}"
            message = f"{stream.name}: {outside:,} of {values:,} values lie outside {bands} ({sides})."
            if conflict:
                message += " Check the priors, the population, the start and the initial sizes."
        figures = {"values": values, "above": int(above.sum()), "below": int(below.sum()), "conflict": conflict}
        yield stream.name, figures | {"dates": [problem.calendar.value(day) for day in days], "message": message}
