"""Fitting `binomial` dynamics when some events were not seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epivane.binding.bind import bind
from epivane.binding.job import Job
from epivane.binding.problem import Problem
from epivane.engine.density import Density
from epivane.engine.filtering import Filter, particle_target, unpacked
from epivane.engine.space import Space
from epivane.errors import ModelError
from epivane.fitting.impossible import impossible_row
from epivane.fitting.verdict import LEAST_ESS, Outcome, judge
from epivane.graph.draws import generator
from epivane.inference.coordinates import spectral
from epivane.inference.gradients import Gradients
from epivane.inference.pseudo_marginal import Proposal, PseudoMarginal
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
    settings, target, rng = job.settings, particle_target(problem), generator(job.settings.seed, "particles")
    sampler = PseudoMarginal(target, _first_proposal(problem, job, target, rng, watch), rng, watch)
    few = settings.chains * settings.draws < 1.5 * LEAST_ESS
    try:
        efficient = sampler.adapt() > _LEAST_EFFICIENCY or watch.expired
        for sample in sampler.importance(settings.chains, settings.draws, 2.2 * LEAST_ESS) if efficient else ():
            verdict, efficient = judge(sample, sample.restored()), sample.facts["efficiency"] > _LEAST_EFFICIENCY
            if not verdict.problems or few or watch.expired or sampler.work > _MOST_WORK or not efficient:
                break
        if chain := not efficient and not watch.expired:
            for sample in sampler.walkers(settings.chains, settings.draws):
                verdict = judge(sample, sample.restored())
                if (
                    not verdict.problems
                    or watch.expired
                    or 2 * sampler.work > _MOST_WORK
                    or (few and sample.facts["thin"] >= 16)
                ):
                    break
    except NoStart:
        raise ModelError(_lost(problem, target, sampler.proposal, rng)) from None
    assert sample.latent is not None
    method = "particle MCMC" if chain else "importance sampling"
    story = (
        f"Some events are unseen, so the likelihood was estimated without bias by {sampler.particles:,} particles, and "
        f"the posterior found by {method} over {sampler.passes:,} passes of the filter. This is exact, up to sampling error."
    )
    return Outcome(
        "particles",
        sample,
        sample.restored(),
        verdict,
        problem.model.steps or 1,
        (story,),
        unpacked(problem, sample.latent),
    )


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
        return f"{problem.model.file}: every particle met a negative size or rate by {problem.calendar.text(day)}. Bound the rates."
    return "\n".join(impossible_row(stream, row, hint) for stream, row in ending)
