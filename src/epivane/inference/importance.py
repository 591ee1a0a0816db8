"""Importance sampling over an estimated likelihood, which is exact since the estimate is unbiased (Tran et al. 2013).

With few parameters it needs far fewer estimates than a Markov chain. The proposal keeps adapting, and each point is
weighed against the mixture of all the proposals so far (Cornuet et al. 2012), so a point that got a heavy weight in a
corner that was once too rarely visited loses it again.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from epivane.inference.estimator import CHEAP, MOST_PARTICLES, Estimator, noisy
from epivane.inference.proposals import Mixture
from epivane.inference.sample import Sample, kish, systematic
from epivane.inference.search import NoStart
from epivane.target import Target

_ROUNDS = 14
_LEAST_EFFICIENCY = 0.025  # effective draws for each proposal, below which a Markov chain is the safer sampler
_PATIENCE = 2000  # proposals before that is judged
_STAGE = 30e6  # microseconds


class Adapted(NamedTuple):
    proposal: Mixture
    typical: np.ndarray  # points from roughly the posterior, in random order


def adapt(estimator: Estimator, proposal: Mixture) -> Adapted:
    """Move the proposal to the posterior, and tune the estimator there."""
    rng, count, good = estimator.rng, 120 + 20 * estimator.target.size, 0
    estimator.watch.begin("Adapting the particle filter")
    for attempt in range(_ROUNDS):
        points, heights = _some_finite(estimator, proposal, count)
        power, log_weights = _tempered(heights - proposal.log_density(points), count / 6)
        estimator.target, proposal, points = _recentred(estimator.target, proposal, points, log_weights, rng)
        proposal = proposal.refitted(points, log_weights)
        typical = rng.permutation(points[systematic(log_weights, count, rng)])
        good += power > 0.5 and attempt > 0
        if (good >= 3 and attempt > 2) or not estimator.affords(count):
            break
        if attempt in (1, 5, 9) or (good == 2 and power > 0.5):
            estimator.tune(typical)
    return Adapted(proposal, typical)


def _recentred(
    target: Target, proposal: Mixture, points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator
) -> tuple[Target, Mixture, np.ndarray]:
    """All three in whichever of the target's coordinates a Normal fits the weighted points best."""
    typical = points[systematic(log_weights, len(points), rng)]

    def misfit(option: tuple[Target, np.ndarray]) -> float:
        # The prior's density differs between coordinates by their Jacobian alone.
        volume = np.linalg.slogdet(np.atleast_2d(np.cov(option[1].T)))[1] / 2
        return float(np.nan_to_num(volume + noisy(option[0]).log_prior(option[1]).mean(), nan=np.inf, neginf=np.inf))

    best = min([(target, typical), *target.alternatives(typical)], key=misfit)[0]
    if best is target:
        return target, proposal, points

    def move(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(noisy(best).locate(target.restore(x)))

    return best, Mixture([part.moved(move) for part in proposal.parts], proposal.shares), move(points)


def _some_finite(estimator: Estimator, proposal: Mixture, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Proposals and their heights, with ever more particles until some have survived."""
    while True:
        points = proposal.draw(count, estimator.rng)
        if np.isfinite(heights := estimator(points)[0]).any():
            return points, heights
        if estimator.particles >= MOST_PARTICLES // 10 or not estimator.affords():
            raise NoStart
        estimator.particles *= 4


def _tempered(log_weights: np.ndarray, effective: float) -> tuple[float, np.ndarray]:
    """A power that flattens the weights until so many count, and the flattened weights."""
    power, effective = 1.0, min(effective, np.isfinite(log_weights).sum() / 2)
    while kish(power * log_weights) < effective:
        power *= 0.8
    return power, power * log_weights


class _Pool:
    """All the proposals so far, with their estimates."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.stages = estimator, list[tuple[Mixture, int]]()
        self.points, self.heights, self.latent = np.zeros((0, estimator.target.size)), np.zeros(0), list[np.ndarray]()

    def add(self, proposal: Mixture, count: int) -> None:
        fresh = proposal.draw(count, self.estimator.rng)
        heights, latent = self.estimator(fresh)
        self.stages.append((proposal, count))
        self.points, self.heights = np.concatenate([self.points, fresh]), np.concatenate([self.heights, heights])
        self.latent += list(latent)
        densities = [np.log(drawn) + each.log_density(self.points) for each, drawn in self.stages]
        self.log_weights = self.heights - logsumexp(densities, 0)
        self.effective = kish(self.log_weights)

    def sample(self, chains: int, draws: int) -> Sample:
        """Each chain resamples its own share of the proposals, so R-hat and ESS keep their sense."""
        estimator, weights = self.estimator, self.log_weights
        if not len(finite := estimator.rng.permutation(np.flatnonzero(np.isfinite(weights)))):
            raise NoStart
        own = np.array_split(np.resize(finite, max(chains, len(finite))), chains)
        kept = np.stack([each[systematic(weights[each], draws, estimator.rng)] for each in own])
        latent = np.stack([self.latent[i] for i in kept.reshape(-1)])
        facts = estimator.facts() | {"efficiency": self.effective / len(weights)}
        return Sample(estimator.target, self.points[kept], {"lp": self.heights[kept]}, latent, facts)


def importance(estimator: Estimator, proposal: Mixture, chains: int, draws: int, enough: float) -> Iterator[Sample]:
    """Ever better samples, from `enough` effective draws up. They end early if the weights stay too uneven."""
    pool, wanted, more, effective = _Pool(estimator), min(enough, 0.8 * chains * draws), max(400, chains), 0.0
    while True:
        estimator.watch.begin(f"Weighing proposals ({effective:.0f} effective so far)", more)
        pool.add(proposal, more)
        count, effective = len(pool.points), pool.effective
        more = int(np.clip(count * (wanted / max(effective, 1) - 1), 0.15 * count, count))
        more = max(chains, min(more, int(_STAGE / estimator.cost)))
        if not estimator.affords():
            break
        if count >= _PATIENCE and effective < _LEAST_EFFICIENCY * count:
            return
        if effective >= wanted and (effective >= chains * draws or (count + more) * estimator.cost > 3 * CHEAP):
            yield pool.sample(chains, draws)
        if effective:
            proposal = proposal.refitted(pool.points, _tempered(pool.log_weights, count / 20)[1])
    yield pool.sample(chains, draws)
