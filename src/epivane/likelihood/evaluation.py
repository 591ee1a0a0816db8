"""The log-likelihood at given values, row by row: exactly where that is possible, and otherwise by particles."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epivane.compiler.draws import Draws, generator, take
from epivane.compiler.problem import Problem
from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.engine.complete_likelihood import counted_trajectory
from epivane.engine.gillespie import require_few_events
from epivane.engine.particle.filter import FilterResult, particle_cost, run_filter, unpacked
from epivane.engine.paths import Paths
from epivane.errors import FitError, unaccepted
from epivane.fitting.delay_lengths import outgrown, with_lengths
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws, build_problem
from epivane.fitting.result_groups import pointwise_likelihood
from epivane.fitting.solver_steps import MAX_PATH_WORK, enough_steps, max_steps, stable_steps, too_stiff
from epivane.fitting.zero_density import explain_lost_particles, explain_no_start, require_possible
from epivane.likelihood.options import FilterOptions
from epivane.native.special import logsumexp
from epivane.samplers.monitor import Monitor

TOLERANCE = 1e-3  # of the ODE solver, on the log-likelihood
_HOPELESS = 1e3  # from about this many log units down, the tolerance is relative
_BATCH_MICROSECONDS = 200_000  # so that setting a batch up costs little


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """Each array has a row for each point, and `terms` and `effective` a column for each of the `days`."""

    days: np.ndarray  # on which rows end
    terms: np.ndarray  # of those rows, given the earlier ones
    errors: np.ndarray | None = None  # Monte Carlo standard errors; None where the likelihood is exact
    effective: np.ndarray | None = None  # particles

    @property
    def totals(self) -> np.ndarray:
        return self.terms.sum(1)

    @property
    def impossible_on(self) -> np.ndarray:
        """For a point with no likelihood, the first day to blame."""
        return self.days[np.isneginf(self.terms).argmax(1)]


def needs_particles(problem: Problem) -> bool:
    return problem.model.dynamics.stochastic and counted_trajectory(problem) is None


def checked_warnings(problem: Problem, job: Job) -> list[str]:
    """The warnings that a fit would give beforehand. Raises if there is no likelihood."""
    if not problem.fitted:
        cause = "no stream has a value in the data" if job.series else "no data were given"
        raise FitError(f"{job.file} has no likelihood: {cause if problem.streams else 'it has no observe line'}.")
    if (counted := counted_trajectory(problem)) is not None:
        require_possible(problem, counted)
    return unaccepted([*problem.warnings, *likely_mistakes(problem)], job.accepted)


def suited_to(draws: Draws, problem: Problem, job: Job) -> Problem:
    """The problem, with its delays followed for as long as these values need."""
    longer = outgrown(problem, draws)
    return build_problem(job, decided=with_lengths(problem, longer)) if longer else problem


def comparable(log_likelihood: np.ndarray) -> np.ndarray:
    return _HOPELESS * np.arcsinh(log_likelihood / _HOPELESS)


def evaluate(
    problem: Problem, draws: Draws, count: int, options: FilterOptions, monitor: Monitor, key: int = 0
) -> Likelihoods:
    """Estimates with different keys are independent."""
    with np.errstate(all="ignore"):
        if needs_particles(problem):
            return _estimated(problem, draws, count, options, monitor, key)
        return _exact(problem, draws, count)


def explain_impossible(problem: Problem, draws: Draws, count: int, day: int) -> str:
    """The message for points that all have no likelihood, of which the best got as far as this day."""
    if needs_particles(problem):
        return explain_lost_particles(problem, day)
    steps = stable_steps(problem, draws, problem.days, MAX_PATH_WORK)
    with np.errstate(all="ignore"):
        return explain_no_start(next(_model_draws(problem, draws, count, steps).runs())[0])


def _row_days(problem: Problem) -> np.ndarray:
    return np.unique(np.concatenate([stream.rows.last[stream.observed_rows] for stream in problem.fitted]))


def _model_draws(problem: Problem, draws: Draws, count: int, steps: int) -> ModelDraws:
    counted = counted_trajectory(problem)
    return ModelDraws(problem, dict(draws), count, steps, (), counted and counted.take(np.zeros(count, int)))


def _exact(problem: Problem, draws: Draws, count: int) -> Likelihoods:
    days = _row_days(problem)

    def read(paths: Paths, _: object) -> dict[str, np.ndarray]:
        terms, cells = np.zeros((len(days), paths.count)), pointwise_likelihood(paths)
        for stream in problem.fitted:
            by_row = np.nansum(cells[stream.name].reshape(len(stream.observed_rows), -1, paths.count), 1)
            np.add.at(terms, np.searchsorted(days, stream.rows.last[stream.observed_rows]), by_row)
        return {"terms": np.where(paths.valid, terms, -np.inf)}

    @cache
    def terms(steps: int) -> np.ndarray:
        return _model_draws(problem, draws, count, steps).collect(read)["terms"].T

    least = stable_steps(problem, draws, problem.days, MAX_PATH_WORK)
    if not problem.model.dynamics.is_differential or not problem.rates:
        return Likelihoods(days, terms(least))
    most = max_steps(problem, problem.days, MAX_PATH_WORK)
    if (steps := enough_steps(lambda steps: comparable(terms(steps).sum(1)), least, most, TOLERANCE)) is None:
        raise too_stiff(problem, problem.days, MAX_PATH_WORK)
    return Likelihoods(days, terms(2 * steps))


def _estimated(
    problem: Problem, draws: Draws, count: int, options: FilterOptions, monitor: Monitor, key: int
) -> Likelihoods:
    """The log of the replicates' mean, whose error is by the jackknife. The batches don't depend on the cores."""
    replicates, by_events = options.replicates, problem.model.dynamics.by_events
    size = min(1 + int(_BATCH_MICROSECONDS / (options.particles * particle_cost(problem))), replicates * count // 2)

    def batch(first: int) -> FilterResult:
        points = np.arange(first, min(first + size, count * replicates)) // replicates
        rng, check = generator(options.seed, "likelihood", key, first), lambda: monitor.advance(0)
        result = run_filter(
            problem, take(draws, points), len(points), options.particles, rng, paths=by_events, check_cancelled=check
        )
        if by_events and (result.died < 0).any():
            require_few_events(problem, unpacked(problem, result.packed[result.died < 0]).series)
        monitor.advance(len(points))
        return result

    monitor.begin("Filtering", count * replicates)
    results = monitor.map(batch, range(0, count * replicates, size))
    stops, days = results[0].stops, _row_days(problem)
    so_far = np.concatenate([x.terms for x in results]).reshape(count, replicates, -1).cumsum(-1)
    columns = np.searchsorted(stops, days + 1)
    terms = np.diff(logsumexp(so_far[..., [*columns[:-1], -1]], 1) - np.log(replicates), prepend=0)
    others = logsumexp(np.where(np.eye(replicates), -np.inf, so_far[:, None, :, -1]), 2)
    effective = np.concatenate([x.effective for x in results]).reshape(count, replicates, -1).mean(1)[:, columns]
    errors = np.nan_to_num(others.std(1) * np.sqrt(replicates - 1), nan=np.inf)
    return Likelihoods(days, np.where(np.isnan(terms), -np.inf, terms), errors, effective)
