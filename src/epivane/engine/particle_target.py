"""The posterior of `binomial` dynamics as a `Target`, whose likelihood the particle filter estimates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epivane.binding.problem import Problem
from epivane.engine.filtering import Filter
from epivane.engine.lookahead import Lookahead, learned
from epivane.engine.motion import Motion
from epivane.engine.space import Space
from epivane.maths.backend import Backend
from epivane.target import Estimate, Target

_AT_ONCE = 24_000  # particles; arrays of this size stay in the processor's cache
_IN_A_TRIAL = 12_000  # particles, over all its points
_TRIAL_DAYS = 3_000_000  # particles times days, which a trial keeps in memory
_LOOKING_AHEAD = 1.3  # times the cost


def particle_target(problem: Problem, lookahead: Lookahead | None = None) -> Target:
    space, groups = Space(problem, problem.days), int(np.prod(problem.graph.shape(problem.model.strata)))

    def filtered(
        points: np.ndarray, particles: int, rng: np.random.Generator, trial: bool = False
    ) -> tuple[Filter, np.ndarray]:
        draws, log_prior = space.restore(points)
        scores = None if lookahead is None else lookahead.at(points)
        return Filter(problem, draws, len(points), particles, rng, scores, trial), log_prior

    def estimate(points: np.ndarray, particles: int, rng: np.random.Generator) -> Estimate:
        filtering, log_prior = filtered(points, particles, rng)
        found = filtering.run()
        return Estimate(log_prior, found.log_likelihood, found.packed)

    def trained(
        points: np.ndarray, particles: int, rng: np.random.Generator, pause: Callable[[], None]
    ) -> Target | None:
        room = min(_IN_A_TRIAL, _TRIAL_DAYS // problem.days)
        particles = min(particles, room // 8)
        points = points[: room // particles]
        trial = filtered(points, particles, rng, trial=True)[0]
        if not (alive := trial.run().died < 0).any():
            return None
        return particle_target(problem, learned(points, trial.openings, trial.weights, alive, pause))

    moves = problem.days * (problem.model.steps or 1) * groups * len(Motion(problem, Backend()).moves)
    return Target(
        arrow=space.arrow,
        draw=space.from_prior,
        restore=lambda points: space.restore(points)[0],
        estimate=estimate,
        trained=trained,
        cost=0.06 * moves * (1 if lookahead is None else _LOOKING_AHEAD),
        at_once=_AT_ONCE // groups,
    )
