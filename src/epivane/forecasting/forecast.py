"""The forecast of one fit, in which each draw continues from its own state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from epivane.diagnostics.cautions import undermines
from epivane.diagnostics.derived import PEAK_HORIZON
from epivane.diagnostics.summary import fit_warnings, has_intervals, verdict
from epivane.errors import warning
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws
from epivane.forecasting.future_inputs import with_future_inputs
from epivane.forecasting.queries import Queries
from epivane.forecasting.same_past import require_same_past
from epivane.forecasting.scenario_draws import under_scenarios
from epivane.forecasting.scenario_runs import ScenarioRuns, draw_count, resized, run_scenarios
from epivane.readers.series import Series


def forecast_fit(
    posterior: Posterior,
    days: int,
    queries: Queries = Queries(),  # noqa: B008
    inputs: Mapping[str, Series] | None = None,
    seed: int | None = None,
    peaks: bool = True,
) -> ScenarioRuns:
    """The `days` that follow the last row of the data. `inputs` gives the model's inputs on those days."""
    return with_convergence(
        forecast_draws(posterior.model_draws, posterior.job, days, queries, inputs or {}, seed, peaks), posterior, []
    )


def forecast_draws(
    model_draws: ModelDraws,
    job: Job,
    days: int,
    queries: Queries,
    inputs: Mapping[str, Series],
    seed: int | None,
    peaks: bool,
) -> ScenarioRuns:
    first, calendar = model_draws.problem.days, model_draws.problem.calendar
    stop = queries.stop(calendar, days, first)
    problem, notes = with_future_inputs(model_draws.problem, inputs, stop)
    model_draws = replace(model_draws, problem=problem)
    model_draws = resized(model_draws, draw_count(problem, model_draws.count, queries, stop - first), seed)
    by_scenario = under_scenarios(model_draws, job, queries, stop)
    require_same_past(model_draws, by_scenario)
    horizon = min(
        draws.problem.horizon(max(stop, first + calendar.usual(PEAK_HORIZON))) for draws in by_scenario.values()
    )
    runs = run_scenarios(problem.model, by_scenario, job, queries, range(first, stop), horizon if peaks else 0)
    return runs.annotated(notes, [])


def with_convergence(runs: ScenarioRuns, posterior: Posterior, notes: Sequence[str]) -> ScenarioRuns:
    """The runs with these notes, marked with whether the fit converged, and with its warnings that undermine them."""
    converged = posterior.result.converged
    warnings = [] if converged else [warning("not-converged", verdict(posterior))]
    if not (spread := has_intervals(posterior)):
        cause = "The fit's chains are too short to show its uncertainty"
        warnings.append(warning("no-intervals", f"{cause}. No intervals are given, and any quantiles are too narrow."))
    warnings += filter(undermines, fit_warnings(posterior))
    return replace(runs, converged=converged, has_intervals=spread).annotated(notes, warnings)
