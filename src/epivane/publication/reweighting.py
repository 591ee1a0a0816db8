"""A fit's draws, weighted to stand for a fit of a changed model, by Pareto-smoothed importance sampling.

The method and its diagnostic are those of Vehtari et al. (2024).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epivane.compiler.draws import Key
from epivane.compiler.problem import Problem
from epivane.distributions.parameter import ContinuousParameter
from epivane.engine.paths import Paths, parameter_values
from epivane.fitting.delay_lengths import for_scenario
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws, build_problem
from epivane.fitting.result_groups import log_priors, pointwise_likelihood
from epivane.fitting.verdict import MIN_ESS
from epivane.forecasting.forward import with_solver_steps
from epivane.language.model import Model

MAX_PARETO_K = 0.5  # up to which the weights have a variance. The usual 0.7 leaves the ends of intervals too noisy.
_FLAT = 1e-6  # log weights that differ by less are equal


class Weighted(NamedTuple):
    model_draws: ModelDraws  # of the changed model
    weights: np.ndarray
    pareto_k: float
    effective: float  # draws, allowing for the chains' autocorrelation too


def reweighted(posterior: Posterior, job: Job) -> Weighted | str:
    """The weighted draws, or why they can't be relied on."""
    old, before = posterior.problem, posterior.model_draws
    new = build_problem(job)
    if _layout(new) != _layout(old):
        return "it changes the unknowns, or the days that are run"
    if old.model.dynamics.stochastic and _without_priors(new.model) != _without_priors(old.model):
        return "it changes the random events"
    if _allows_more(old, new, before):
        return "the new prior allows values that the old one did not"
    new = build_problem(job, decided=for_scenario(old, new, before.draws))
    (after,) = with_solver_steps(replace(before, checked_days=0), [new], new.days)
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(
            _log_density(after) - _log_density(replace(before, steps=after.steps)), nan=-np.inf, neginf=-np.inf
        )
    if (kept := np.isfinite(ratios)).sum() < MIN_ESS:
        return "it rules out most of the draws"
    weights, pareto_k = np.zeros(len(ratios)), 0.0
    weights[kept], pareto_k = _smoothed(ratios[kept])
    sizes = posterior.result.record["diagnostics"]
    effective = min(1, (sizes["ess_bulk"] or 0) / before.count) / np.sum(weights**2)
    if not pareto_k <= MAX_PARETO_K:
        return f"a few draws would carry the weight (Pareto k {pareto_k:.2f})"
    return (
        Weighted(after, weights, pareto_k, effective)
        if effective >= MIN_ESS
        else f"only {effective:,.0f} effective draws would be left"
    )


def _layout(problem: Problem) -> object:
    unknowns = {x.names: (type(x), x.axes, x.length(problem.days), getattr(x, "every", 0)) for x in problem.parameters}
    return unknowns, problem.calendar, problem.days, problem.labels, problem.model.dynamics


def _without_priors(model: Model) -> Model:
    return replace(model, priors=tuple(prior for prior in model.priors if prior.is_noise))


def _allows_more(old: Problem, new: Problem, model_draws: ModelDraws) -> bool:
    """No weight can make up for values that were never drawn, and no diagnostic of the weights would show it."""

    def ends(problem: Problem) -> dict[str, list[np.ndarray]]:
        values = parameter_values(problem, model_draws.draws, 1)
        return {x.names[0]: values.of(x.args[-3:-1]) for x in problem.parameters if isinstance(x, ContinuousParameter)}

    before = ends(old)
    return any(
        np.any(low < before[name][0]) or np.any(high > before[name][1]) for name, (low, high) in ends(new).items()
    )


def _log_density(model_draws: ModelDraws) -> np.ndarray:
    def read(paths: Paths, _: Key) -> dict[str, np.ndarray]:
        total = sum(x.reshape(-1, paths.count).sum(0) for x in log_priors(paths).values())
        total += sum(np.nansum(x.reshape(-1, paths.count), 0) for x in pointwise_likelihood(paths).values())
        for parameter in (x for x in paths.problem.parameters if isinstance(x, ContinuousParameter)):
            value, low, high = paths.values.of([parameter.nodes[0], *parameter.args[-3:-1]])
            total = np.where(((value < low) | (value > high)).reshape(-1, paths.count).any(0), -np.inf, total)
        return {"total": np.where(paths.valid, total, -np.inf)}

    return model_draws.collect(read)["total"]


def _smoothed(ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights that sum to one, and the shape of their tail."""
    from arviz_stats.base import array_stats

    if np.ptp(np.sort(ratios)[-len(ratios) // 5 :]) < _FLAT:  # the largest are equal, so there is no tail
        log_weights, shape = ratios, 0.0
    else:
        log_weights, shape = array_stats.psislw(-ratios, r_eff=1)  # it negates them, as leave-one-out needs
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum(), float(shape)


def resampled(weights: np.ndarray) -> np.ndarray:
    """Positions among which each draw appears in proportion to its weight, closely enough for any quantile."""
    count = 10 * len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count), len(weights) - 1)
