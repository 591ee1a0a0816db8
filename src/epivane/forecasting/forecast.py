"""The forecast of one fit, in which each draw continues from its own state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from epivane.diagnostics.cautions import undermines
from epivane.diagnostics.derived import PEAK_HORIZON
from epivane.diagnostics.summary import fit_warnings, has_intervals, verdict
from epivane.errors import warning
from epivane.fitting.fit import Posterior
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
    first, calendar = posterior.problem.days, posterior.problem.calendar
    stop = queries.stop(calendar, days, first)
    problem, notes = with_future_inputs(posterior.problem, inputs or {}, stop)
    model_draws = replace(posterior.model_draws, problem=problem)
    model_draws = resized(model_draws, draw_count(problem, model_draws.count, queries, stop - first), seed)
    by_scenario = under_scenarios(model_draws, posterior.job, queries, stop)
    require_same_past(model_draws, by_scenario)
    horizon = min(
        draws.problem.horizon(max(stop, first + calendar.usual(PEAK_HORIZON))) for draws in by_scenario.values()
    )
    runs = run_scenarios(by_scenario, posterior.job, queries, range(first, stop), horizon if peaks else 0)
    return with_convergence(runs, posterior, notes)


def with_convergence(runs: ScenarioRuns, posterior: Posterior, notes: Sequence[str]) -> ScenarioRuns:
    """The runs with these notes, marked with whether the fit converged, and with its warnings that undermine them."""
    converged = posterior.result.converged
    warnings = [] if converged else [warning("not-converged", verdict(posterior))]
    if not (spread := has_intervals(posterior)):
        cause = "The fit's chains are too short to show its uncertainty"
        warnings.append(warning("no-intervals", f"{cause}. No intervals are given, and any quantiles are too narrow."))
    warnings += filter(undermines, fit_warnings(posterior))
    return replace(runs, converged=converged, has_intervals=spread).annotated(notes, warnings)
