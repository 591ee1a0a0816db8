"""The forecast of one fit, or of several with given or stacking weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epivane.errors import EpivaneError
from epivane.evaluate.loo import compare_fits
from epivane.evaluate.options import EnsembleOptions
from epivane.fitting.fit import Posterior
from epivane.forecasting.ensembles import combine_forecasts, parse_weights
from epivane.forecasting.forecast import forecast_fit
from epivane.forecasting.input_files import input_series
from epivane.forecasting.options import ProjectionOptions
from epivane.forecasting.queries import Queries
from epivane.forecasting.scenario_runs import ScenarioRuns
from epivane.units import days_to_forecast


def weighted_forecast(
    posteriors: Mapping[str, Posterior],
    days: int,
    queries: Queries,
    options: ProjectionOptions,
    ensemble: EnsembleOptions,
) -> ScenarioRuns:
    weights, warnings = member_weights(posteriors, ensemble.weights)
    members = member_forecasts(posteriors, days, queries, options)
    if len(members) == 1 and ensemble.combine == "draws":
        return members[0]
    runs = combine_forecasts(members, list(posteriors), weights, ensemble.combine)
    return replace(runs, warnings=(*runs.warnings, *warnings))


def member_forecasts(
    posteriors: Mapping[str, Posterior], days: int, queries: Queries, options: ProjectionOptions, peaks: bool = True
) -> list[ScenarioRuns]:
    if options.inputs is not None and not any(posterior.problem.inputs for posterior in posteriors.values()):
        raise EpivaneError("--inputs: the model has no input. Leave the flag out; to change a value, use --scenario.")
    members, days = [], max(days_to_forecast(days, posterior.problem.model.unit) for posterior in posteriors.values())
    for name, posterior in posteriors.items():
        try:
            problem = posterior.problem
            inputs = input_series(options.inputs, problem.model, posterior.job.tables) if problem.inputs else {}
            members.append(forecast_fit(posterior, days, queries, inputs, options.seed, peaks))
        except EpivaneError as error:
            raise (type(error)(f"In {name}: {error}") if len(posteriors) > 1 else error) from None
    return members


def member_weights(posteriors: Mapping[str, Posterior], weights: Any) -> tuple[Any, list[str]]:
    """Each fit's weight, and the warnings of the comparison behind stacking weights."""
    if not (isinstance(weights, str) and weights == "stacking"):
        return parse_weights(weights, len(posteriors)), []
    if len(posteriors) == 1:
        return parse_weights("equal", 1), []
    comparison = compare_fits(posteriors)
    stacking = {model["name"]: model["weight"] for model in comparison["models"]}
    warnings = [f"The stacking weights are in doubt. {warning}" for warning in comparison["warnings"]]
    return parse_weights([stacking[name] for name in posteriors], len(posteriors)), warnings
