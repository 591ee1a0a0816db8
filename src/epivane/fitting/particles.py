"""Fitting `binomial` dynamics when some events were not seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epivane.binding.bind import bind
from epivane.binding.job import Job, Settings
from epivane.binding.problem import Problem
from epivane.engine.density import Density
from epivane.engine.filtering import Filter, particle_target, unpacked
from epivane.engine.space import Space
from epivane.errors import ModelError
from epivane.fitting.impossible import impossible_row
from epivane.fitting.verdict import LEAST_ESS, Outcome, Verdict, judge, too_few
from epivane.graph.draws import generator
from epivane.inference.coordinates import spectral
from epivane.inference.gradients import Gradients
from epivane.inference.pseudo_marginal import Proposal, PseudoMarginal
from epivane.inference.sample import Sample
from epivane.inference.search import NoStart, find_modes
from epivane.inference.watch import Watch
from epivane.maths.families import FAMILIES
from epivane.model.expressions import Call, Expression, Number
from epivane.model.model import Definition, Model, Stream
from epivane.model.vocabulary import arguments
from epivane.target import Target

_MOST_WORK = 1.5e9  # microseconds, by the target's own rough count
_LEAST_EFFICIENCY = 0.025  # below this, importance sampling gives way to a Markov chain


def fit_by_particles(problem: Problem, job: Job, watch: Watch) -> Outcome:
    target, rng = particle_target(problem), generator(job.settings.seed, "particles")
    sampler = PseudoMarginal(target, _first_proposal(problem, job, target, rng, watch), rng, watch)
    try:
        weighed = _by_importance(sampler, job.settings)
        sample, verdict = weighed or _by_walkers(sampler, job.settings)
    except NoStart:
        raise ModelError(_lost(problem, target, sampler.proposal, rng)) from None
    assert sample.latent is not None
    story = (
        f"Some events are unseen, so the likelihood was estimated without bias by {sampler.particles:,} particles, "
        f"and the posterior found by {'importance sampling' if weighed else 'particle MCMC'} over {sampler.passes:,} "
        "passes of the filter. This is exact, up to sampling error."
    )
    steps, paths = problem.model.steps or 1, unpacked(problem, sample.latent)
    return Outcome("particles", sample, sample.restored(), verdict, steps, (story,), paths)


def _by_importance(sampler: PseudoMarginal, settings: Settings) -> tuple[Sample, Verdict] | None:
    """None if the weights are too uneven."""
    if sampler.adapt() < _LEAST_EFFICIENCY and not sampler.watch.expired:
        return None
    samples = sampler.importance(settings.chains, settings.draws, 2.2 * LEAST_ESS)
    while (sample := next(samples)).facts["efficiency"] >= _LEAST_EFFICIENCY or sampler.watch.expired:
        verdict = judge(sample, sample.restored())
        if not verdict.problems or too_few(settings) or sampler.watch.expired or sampler.work > _MOST_WORK:
            return sample, verdict
    return None


def _by_walkers(sampler: PseudoMarginal, settings: Settings) -> tuple[Sample, Verdict]:
    samples = sampler.walkers(settings.chains, settings.draws)
    while True:
        verdict = judge(sample := next(samples), sample.restored())
        mixed = too_few(settings) and sample.facts["thin"] >= 16
        if not verdict.problems or mixed or sampler.watch.expired or 2 * sampler.work > _MOST_WORK:
            return sample, verdict


def smoothed(model: Model) -> Model:
    """The deterministic model, with each count likelihood a NegativeBinomial of the same mean."""

    def loosened(stream: Stream) -> Stream:
        call = stream.likelihood
        if not FAMILIES[call.function].discrete or call.function == "NegativeBinomial":
            return stream
        first, *others = (arguments(call) or {}).values()
        mean: Expression = Call("*", (first, others[0])) if others else first
        return replace(stream, likelihood=Call("NegativeBinomial", (Call("+", (mean, Number(0.01))), Number(5))))

    noises = [prior for prior in model.priors if prior.distribution.function == "GammaNoise"]
    return replace(
        model,
        dynamics="euler",
        priors=tuple(prior for prior in model.priors if prior not in noises),
        definitions=(*model.definitions, *(Definition(prior.names[0], Number(1), prior.axes) for prior in noises)),
        streams=tuple(map(loosened, model.streams)),
    )


def _first_proposal(problem: Problem, job: Job, target: Target, rng: np.random.Generator, watch: Watch) -> Proposal:
    """Around the deterministic model's mode, and wider than its curvature says; failing that, around the prior."""
    watch.begin("Compiling")
    rough = Density(
        bind(smoothed(problem.model), job.series, job.tables, decided=problem.decisions), problem.model.steps or 1
    ).target()
    drawn = target.draw(1000, rng)
    try:
        laplace = find_modes(rough, Gradients(rough), drawn[:0], rng, watch)[0].laplace
    except NoStart:
        return Proposal(np.nanmedian(drawn, 0), np.diag(np.nanstd(drawn, 0)))
    axes = laplace.times(np.eye(rough.size))
    near = rough.restore(np.concatenate([laplace.mean[None], laplace.mean + 0.01 * axes]))
    mean, *ends = Space(problem, problem.days).points(near, rough.size + 1)
    axes = (np.array(ends) - mean) / 0.01
    return Proposal(mean, spectral(2 * axes.T @ axes, lambda values: np.abs(values) ** 0.5))


def _lost(problem: Problem, target: Target, proposal: Proposal, rng: np.random.Generator) -> str:
    """Name the furthest day that any particle reached."""
    points = np.concatenate([proposal.draw(20, rng), target.draw(20, rng)])
    day = int(Filter(problem, target.restore(points), len(points), 500, rng).run().died.max())
    hint = "No particle could. Check the value, or use a wider likelihood, such as NegativeBinomial."
    ending = [(each, row) for each in problem.observed for row in each.seen_rows if each.rows.last[row] == day]
    if not ending:
        cause = f"every particle met a negative size or rate by {problem.calendar.text(day)}"
        return f"{problem.model.file}: {cause}. Bound the rates, or write max(..., 0)."
    return "\n".join(impossible_row(stream, row, hint) for stream, row in ending)
