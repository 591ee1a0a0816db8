"""Samplers for a likelihood that can only be estimated. They are exact because the estimate is unbiased.

With few parameters, importance sampling from an adapted Student t (Tran et al. 2013) needs far fewer estimates than
a Markov chain. When its weights stay uneven, many particle-MCMC walkers (Andrieu et al. 2010) take over.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epivane.inference.coordinates import spectral
from epivane.inference.sample import Sample, kish, systematic
from epivane.inference.search import NoStart
from epivane.inference.watch import Watch
from epivane.target import Estimate, Target

MOST_PARTICLES = 30_000
_FEWEST_PARTICLES = 48
_DF = 5
_SPREAD = 0.8  # of the log of the estimate, where work and noise balance (Doucet et al. 2015)
_CHEAP = 4e6  # microseconds that more accuracy than needed may cost


@dataclass(frozen=True, eq=False)
class Proposal:
    """A Student t whose scale matrix is `root` squared."""

    mean: np.ndarray
    root: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        z = rng.standard_normal((count, len(self.mean))) / np.sqrt(rng.chisquare(_DF, (count, 1)) / _DF)
        return self.mean + z @ self.root

    def squared_distance(self, points: np.ndarray) -> np.ndarray:
        return (np.linalg.solve(self.root, (points - self.mean).T) ** 2).sum(0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return -(_DF + len(self.mean)) / 2 * np.log1p(self.squared_distance(points) / _DF)

    def refitted(self, points: np.ndarray, log_weights: np.ndarray, effective: float) -> Proposal:
        weights = np.exp(log_weights - log_weights.max())
        mean = np.average(points, 0, weights)
        spread = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
        trust = effective / (effective + 2 * len(mean) + 3)
        return Proposal(mean, spectral(trust * spread + (1 - trust) * self.root @ self.root, np.sqrt))


class PseudoMarginal:
    def __init__(self, target: Target, proposal: Proposal, rng: np.random.Generator, watch: Watch) -> None:
        self.target, self.proposal, self.rng, self.watch = target, proposal, rng, watch
        self.particles, self.passes, self.work, self.spread = 200, 0, 0.0, np.nan

    def _estimate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log posterior estimates and their latent parts. The batches don't depend on the number of cores."""

        def batch(part: tuple[np.ndarray, np.random.Generator]) -> Estimate:
            assert self.target.estimate is not None
            found = self.target.estimate(part[0], self.particles, part[1])
            self.watch.advance(len(part[0]))
            return found

        count = min(len(points), 2 * int(np.ceil(len(points) * self.particles / max(1, self.target.at_once) / 2)))
        parts = self.watch.map(batch, zip(np.array_split(points, count), self.rng.spawn(count), strict=True))
        log_prior, log_likelihood, latent = (np.concatenate(each) for each in zip(*parts, strict=True))
        self.passes, self.work = self.passes + len(points), self.work + len(points) * self.particles * self.target.cost
        return np.fmax(log_prior + log_likelihood, -np.inf), latent

    def adapt(self) -> float:
        """Fit the proposal and the number of particles. Returns the share of proposals that count, in the end."""
        self.watch.begin("Adapting the particle filter")
        count, share, good = 120 + 20 * self.target.size, 0.0, 0
        for attempt in range(14):
            points = self.proposal.draw(count, self.rng)
            if not share:  # the first guess may be poor, so the prior gets a say
                points[::4] = self.target.draw(len(points[::4]), self.rng)
            heights = self._estimate(points)[0]
            if not np.isfinite(heights).any():
                if self.particles >= MOST_PARTICLES // 10 or self.watch.expired:
                    raise NoStart
                self.particles *= 4
                continue
            log_weights = heights - self.proposal.log_density(points) * bool(share)
            power, share = 1.0, kish(log_weights) / count
            while kish(power * log_weights) < min(count / 6, np.isfinite(heights).sum() / 2):
                power *= 0.8
            self.proposal = self.proposal.refitted(points, power * log_weights, kish(power * log_weights))
            good += power > 0.5 and attempt > 0
            if attempt in (1, 5) or good == 2:
                self._tune_particles()
            if (good >= 3 and attempt > 2) or self.watch.expired:
                break
        return share

    def _tune_particles(self) -> None:
        """The variance of the log estimate falls as one over the particles; it is measured across the posterior."""
        for _ in range(4):
            points = self.proposal.mean + 0.7 * self.rng.standard_normal((12, self.target.size)) @ self.proposal.root
            heights = self._estimate(points.repeat(4, 0))[0].reshape(-1, 4)
            heights = heights[np.isfinite(heights).any(1)]
            floored = np.maximum(heights, heights.max(1, keepdims=True) - 6)
            variance = float(np.median(floored.var(1, ddof=1)) / 0.79) if len(heights) else 9.0  # the median's bias
            self.spread, before = variance**0.5, self.particles
            affordable = _CHEAP / (4000 * self.target.cost)
            wanted = max(before * variance / _SPREAD**2, min(affordable, before * variance / 0.2**2))
            self.particles = int(np.clip(wanted, max(_FEWEST_PARTICLES, before / 4), min(MOST_PARTICLES, 6 * before)))
            if self.particles < 2.5 * before or self.watch.expired:
                self.spread *= (before / self.particles) ** 0.5
                return

    def _facts(self) -> dict[str, float]:
        return {"particles": self.particles, "passes": self.passes, "log_likelihood_spread": self.spread}

    def importance(self, chains: int, draws: int, enough: float) -> Iterator[Sample]:
        """Ever better samples. Each chain resamples its own proposals, so R-hat and ESS keep their sense."""
        points, heights, latent = np.zeros((0, self.target.size)), np.zeros(0), list[np.ndarray]()
        wanted, more, effective = min(enough, 0.8 * chains * draws), max(200, chains), 0.0
        while True:
            self.watch.begin(f"Weighing proposals ({effective:.0f} effective so far)", more)
            fresh = self.proposal.draw(more, self.rng)
            found = self._estimate(fresh)
            points, heights, latent = (
                np.concatenate([points, fresh]),
                np.concatenate([heights, found[0]]),
                [*latent, *found[1]],
            )
            log_weights = heights - self.proposal.log_density(points)
            effective, each = kish(log_weights), self.particles * self.target.cost
            more = int(np.clip(len(points) * (wanted / max(effective, 1) - 1), 0.15 * len(points), len(points)))
            more = max(chains, min(more, int(30e6 / each)))
            worth_more = effective < wanted or (effective < chains * draws and (len(points) + more) * each < 3 * _CHEAP)
            if worth_more and not self.watch.expired and effective > 0.01 * len(points):
                continue
            own = [np.arange(chain, len(points), chains) for chain in range(chains)]
            if not all(np.isfinite(log_weights[each]).any() for each in own):
                raise NoStart
            kept = np.stack([each[systematic(log_weights[each], draws, self.rng)] for each in own])
            paths = np.stack([latent[i] for i in kept.reshape(-1)])
            yield Sample(
                self.target,
                points[kept],
                {"lp": heights[kept]},
                paths,
                self._facts() | {"efficiency": effective / len(points)},
            )

    def walkers(self, chains: int, draws: int) -> Iterator[Sample]:
        """Ever longer runs of particle MCMC; each chain is several independent walkers, end to end."""
        each = min(8, draws)
        walk = _Walk(self, chains * each)
        for length in (40, 60, 100, 150):
            self.watch.begin("Warming up", length * len(walk.x))
            visited = np.concatenate([walk.step(adapting=True)[0] for _ in range(length)][length // 3 :])
            self.proposal = self.proposal.refitted(visited, np.zeros(len(visited)), len(visited) * walk.size**2 / 8)
            if self.watch.expired:
                break
        length, thin, kept = -(-draws // each), 1, list[tuple[np.ndarray, ...]]()
        while True:
            self.watch.begin("Sampling", (length - len(kept)) * thin * len(walk.x))
            while len(kept) < length and not (kept and self.watch.expired):
                kept.append([walk.step() for _ in range(thin)][-1])
            points, heights, latent = (
                np.stack(part, 1).reshape(chains, -1, *part[0].shape[1:])[:, :draws] for part in zip(*kept, strict=True)
            )
            yield Sample(self.target, points, {"lp": heights}, np.concatenate(latent), self._facts() | {"thin": thin})
            kept, thin = kept[1::2], 2 * thin


class _Walk:
    """Crank-Nicolson moves, which leave the proposal's Student t unchanged and so suit many dimensions."""

    def __init__(self, sampler: PseudoMarginal, count: int) -> None:
        self.sampler, self.size = sampler, 0.5
        points = sampler.proposal.draw(8 * count, sampler.rng)
        heights, latent = sampler._estimate(points)
        if not np.isfinite(heights).any():
            raise NoStart
        best = np.argsort(-heights)[np.arange(count) % np.isfinite(heights).sum()]
        self.x, self.heights, self.latent = points[best], heights[best], latent[best]

    def step(self, adapting: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        proposal, rng = self.sampler.proposal, self.sampler.rng
        scale = (_DF + proposal.squared_distance(self.x)) / rng.chisquare(_DF + self.x.shape[1], len(self.x))
        noise = np.sqrt(scale)[:, None] * rng.standard_normal(self.x.shape) @ proposal.root
        x = proposal.mean + np.sqrt(1 - self.size**2) * (self.x - proposal.mean) + self.size * noise
        heights, latent = self.sampler._estimate(x)
        gain = heights - proposal.log_density(x) - self.heights + proposal.log_density(self.x)
        taken = -rng.standard_exponential(len(x)) < gain
        self.x, self.latent = np.where(taken[:, None], x, self.x), np.where(taken[:, None], latent, self.latent)
        self.heights = np.where(taken, heights, self.heights)
        if adapting:
            self.size = float(np.clip(self.size * np.exp(0.5 * (taken.mean() - 0.2)), 0.1, 1))
        return self.x, self.heights, self.latent
