"""Fitting stochastic dynamics when some events were not observed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epivane.compiler.draws import generator
from epivane.compiler.problem import Problem
from epivane.engine.gillespie import require_few_events
from epivane.engine.parameter_space import ParameterSpace
from epivane.engine.particle.filter import run_filter, unpacked
from epivane.engine.particle.target import ParticleDensity
from epivane.errors import EpivaneError, FitError, listed
from epivane.fitting.approximation import Approximation, approximate
from epivane.fitting.job import Job
from epivane.fitting.settings import Settings
from epivane.fitting.verdict import MIN_ESS, Outcome, judged, too_few
from epivane.fitting.zero_density import explain_lost_particles
from epivane.flags import flag_of
from epivane.samplers.coordinates import matrix_root
from epivane.samplers.importance import Importance, adapt, uneven
from epivane.samplers.mode_search import Mode, NoStart, weights
from epivane.samplers.monitor import Monitor
from epivane.samplers.pmcmc import particle_mcmc
from epivane.samplers.proposals import Mixture, Student
from epivane.samplers.pseudo_marginal import TARGET_SD, Estimator, estimated
from epivane.samplers.sample import Sample
from epivane.target import Target

_MAX_MODES = 4  # each gets a component of the proposal, and takes points from the others
_UNUSED_SETTINGS = ("warmup", "thin", "search")
_MIN_CHAIN = 100_000  # runs of the filter; with a smaller budget, particle MCMC isn't worth starting


def fit_by_particles(problem: Problem, job: Job, monitor: Monitor) -> Outcome:
    rng = generator(job.settings.seed, "particles")
    rough = approximate(problem, job, rng, monitor)
    plain = ParticleDensity(ParameterSpace(problem, problem.days), events=rough.events).target()
    estimator, first = Estimator(plain, rng, monitor), _first_proposal(rough, plain, rng)
    try:
        method, outcome = sample_posterior(estimator, first, job.settings)
    except NoStart:
        if monitor.expired:
            raise EpivaneError("The time ran out before any particle had fitted the data. Raise --max-time.") from None
        raise FitError(_explain_collapse(problem, plain, first, rng)) from None
    assert outcome.sample.latent is not None
    ahead = " that look ahead to later rows" if estimator.trained else ""
    notes = [
        f"Some events are unobserved, so the likelihood was estimated without bias by {estimator.particles:,} particles"
        f"{ahead}, and the posterior found by {method} over {estimator.passes:,} passes of the filter. This is exact, "
        "up to sampling error."
    ]
    if outcome.verdict.problems and estimator.noise_sd > 2 * TARGET_SD:
        notes.append(
            f"The estimate stayed noisy (its log has an sd of {estimator.noise_sd:.1f}), because few particles can "
            "follow these data. Try a wider likelihood, such as NegativeBinomial, a GammaNoise on transmission or, if "
            "the counts are large, `dynamics ode`."
        )
    if unused := [flag_of(name) for name in _UNUSED_SETTINGS if getattr(job.settings, name) is not None]:
        notes.append(f"A particle fit makes no use of {listed(unused, word='or')}.")
    steps, paths = problem.steps, unpacked(problem, outcome.sample.latent)
    require_few_events(problem, paths.series)
    return replace(outcome, steps=steps, notes=tuple(notes), trajectory=paths)


def sample_posterior(estimator: Estimator, first: Mixture, settings: Settings) -> tuple[str, Outcome]:
    """The method used, and its first sample that converged or else the last within the budget."""
    chains, draws, few = settings.chains, settings.draws, too_few(settings)

    def first_converged(samples: Iterator[Sample]) -> Outcome:
        for sample in samples:
            outcome = judged("particles", sample)
            if uneven(sample):
                cause = f"importance sampling had an efficiency of only {sample.info['efficiency']:.1%}"
                outcome = outcome.with_problem(f"{cause}, so intervals may be too narrow")
            if not outcome.verdict.problems or (few and not uneven(sample)):
                break
        return outcome

    importance = Importance(estimator, adapt(estimator, first))
    weighted = first_converged(importance.samples(chains, draws, 2.2 * MIN_ESS))
    if not uneven(weighted.sample) or not estimator.has_budget(_MIN_CHAIN):
        return "importance sampling", weighted
    starts = importance.typical()[:400]
    return "particle MCMC", first_converged(particle_mcmc(estimator, starts, chains, draws, 16 if few else 1))


def _first_proposal(rough: Approximation, target: Target, rng: np.random.Generator) -> Mixture:
    """A component at each mode of the deterministic model, and one as wide as the prior in case those mislead."""
    modes, restore = rough.modes[:_MAX_MODES], rough.target.restore
    parts = [_student_at(mode).moved(lambda x: estimated(target).unconstrain(restore(x))) for mode in modes]
    shares = np.array([*(3 * weights(modes) + 1 if modes else ()), 1])
    return Mixture([*parts, Student.around(target.draw(1000, rng))], shares / shares.sum())


def _student_at(mode: Mode) -> Student:
    """A Student t with twice the covariance of the mode's Laplace approximation."""
    axes = mode.laplace.times(np.eye(len(mode.laplace.mean)))
    return Student(mode.laplace.mean, matrix_root(2 * axes.T @ axes))


def _explain_collapse(problem: Problem, target: Target, proposal: Mixture, rng: np.random.Generator) -> str:
    """The message for a filter whose particles all died. It names the furthest day that any reached."""
    points = np.concatenate([proposal.draw(20, rng), target.draw(20, rng)])
    day = int(run_filter(problem, target.restore(points), len(points), 500, rng).died.max())
    return explain_lost_particles(problem, day)
