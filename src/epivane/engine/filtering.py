"""A particle filter: an unbiased estimate of the likelihood of `binomial` dynamics, and a path drawn with it.

Many parameter draws are filtered at once, so arrays end in (draws, particles). A path traced back from one weighted
particle, and kept with its own estimate, has exactly the smoothing distribution (Andrieu et al. 2010).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epivane.binding.problem import Problem
from epivane.engine.chance import noise_values, random_step
from epivane.engine.guides import DayGuide, guiding_streams
from epivane.engine.motion import Motion
from epivane.engine.online import Online
from epivane.engine.paths import Trajectory, parameter_values
from epivane.engine.space import Space
from epivane.graph.draws import Draws
from epivane.maths.backend import Array, Backend
from epivane.target import Estimate, Target

_RECORDED = 20_000_000  # numbers that one pass may keep for tracing back
_AT_ONCE = 24_000  # particles; arrays of this size stay in the processor's cache


class Pass(NamedTuple):
    log_likelihood: np.ndarray
    packed: np.ndarray  # a trajectory for each draw, as a row
    died: np.ndarray  # the day on which the last particle was lost, or -1


def _series_shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    graph = problem.graph
    return {
        name: graph.shape(graph[problem.paths[name]].axes)
        for name in (*problem.initial, *problem.rates, *problem.noises)
    }


def unpacked(problem: Problem, packed: np.ndarray) -> Trajectory:
    shapes, count = _series_shapes(problem), len(packed)
    ends = np.cumsum([(problem.days + 1) * int(np.prod(shape)) for shape in shapes.values()])
    *parts, state = np.split(packed.T.astype(float), ends)
    series = {
        name: part.reshape((-1, *shape, count)) for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }
    return Trajectory(series, list(state.reshape((-1, *problem.graph.shape(problem.model.strata), count))))


def particle_target(problem: Problem) -> Target:
    space, groups = Space(problem, problem.days), int(np.prod(problem.graph.shape(problem.model.strata)))

    def estimate(points: np.ndarray, particles: int, rng: np.random.Generator) -> Estimate:
        draws, log_prior = space.restore(points)
        found = Filter(problem, draws, len(points), particles, rng).run()
        return Estimate(log_prior, found.log_likelihood, found.packed)

    recorded = (problem.days + 1) * (len(_series_shapes(problem)) + 1) * groups
    return Target(
        arrow=space.arrow,
        draw=space.from_prior,
        restore=lambda points: space.restore(points)[0],
        estimate=estimate,
        cost=0.05 * problem.days * (problem.model.steps or 1) * groups * len(Motion(problem, Backend()).moves),
        at_once=min(_AT_ONCE // groups, _RECORDED // recorded),
    )


class Filter:
    def __init__(self, problem: Problem, draws: Draws, count: int, particles: int, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.batch, b = problem, rng, (count, particles), Backend(batch=2)
        self.values = parameter_values(
            problem, {name: x[..., None] for name, x in draws.items()}, problem.days, backend=b
        )
        self.motion, self.guiding = Motion(problem, b), guiding_streams(problem)
        self.online = Online(
            problem, [s for s in problem.observed if s not in self.guiding.values()], self.values, self.batch
        )
        self.weights, self.log_likelihood, self.died = np.ones(self.batch), np.zeros(count), np.full(count, -1)
        self.history: list[dict[str, np.ndarray]] = []
        self.ancestors: dict[int, np.ndarray] = {}

    def run(self) -> Pass:
        problem, motion = self.problem, self.motion
        with np.errstate(all="ignore"):
            state, lowest = motion.initial(self.values)
            shape = (*problem.graph.shape(problem.model.strata), *self.batch)
            self.state = [np.broadcast_to(np.nan_to_num(x), shape) for x in state]
            opening = {
                name: np.full((*each, *self.batch), 1.0 * (name in problem.noises))
                for name, each in _series_shapes(problem).items()
            }
            self._close(0, opening | motion.sizes(self.state), np.where(lowest >= 0, 0.0, -np.inf))
            for day in range(problem.days):
                self._resample(day)
                self._close(day + 1, *self._day(day))
                if (self.died >= 0).all():
                    break
        return Pass(np.where(self.died < 0, self.log_likelihood, -np.inf), self._trace_back(), self.died)

    def _guides(self, day: int) -> dict[int, DayGuide]:
        guides, problem = {}, self.problem
        for flow, stream in self.guiding.items():
            row = int(np.searchsorted(stream.rows.last, day))
            if row < len(stream.rows) and stream.rows.last[row] == day and (seen := ~np.isnan(stream.lower[row])).any():
                share = 1.0 if stream.family == "=" else self._on(stream.args[1], day)
                guide = DayGuide(
                    np.nan_to_num(stream.lower[row])[..., None, None],
                    seen[..., None, None] * np.clip(np.nan_to_num(share), 0, 1),
                    problem.model.steps or 1,
                    self.rng,
                )
                guide.log_weight = np.where(((share >= 0) & (share <= 1)) | ~seen[..., None, None], 0.0, -np.inf)
                guides[list(problem.rates).index(flow)] = guide
        return guides

    def _on(self, node: int, day: int) -> Array:
        return self.values[node][day + 1] if self.problem.is_series(node) else self.values[node]

    def _day(self, day: int) -> tuple[dict[str, np.ndarray], Array]:
        problem, motion, steps = self.problem, self.motion, self.problem.model.steps or 1
        drive, guides = {node: self._on(node, day) for node in motion.drivers}, self._guides(day)
        state = motion.arrive(self.state, drive)
        log_weight: Array = 0.0
        totals: dict[str, Array] = {}

        def uniforms(_: int | str, shape: tuple[int, ...]) -> np.ndarray:
            return self.rng.random(shape)

        for i in range(steps):
            noise = noise_values(motion, drive, 1 / steps, self.rng, self.batch)
            step = random_step(motion, state, drive | noise, np.float64(day + i / steps), 1 / steps, uniforms, guides)
            state = step.state
            if not np.all(step.lowest == 0):
                log_weight = log_weight + np.where(step.lowest >= 0, 0.0, -np.inf)
            parts = dict(zip(problem.rates, step.moved, strict=False)) | {
                name: noise[problem.paths[name]] / steps for name in problem.noises
            }
            totals = {name: totals[name] + x for name, x in parts.items()} if i else parts
        for guide in guides.values():
            log_weight = log_weight + guide.log_weight.sum(tuple(range(guide.log_weight.ndim - 2)))
        self.state = state
        return motion.sizes(state) | totals, log_weight

    def _close(self, time: int, series: dict[str, np.ndarray], log_weight: Array) -> None:
        """Record a day and weigh the particles. Weights keep a mean of 1, and what is taken out is the likelihood."""
        self.history.append(series)
        log_weight = log_weight + self.online.close(time, series)
        if np.ndim(log_weight) == 0 and log_weight == 0:
            return
        log_weight = np.fmax(np.log(self.weights) + log_weight, -np.inf)
        top = log_weight.max(1, keepdims=True)
        lost = ~np.isfinite(top[:, 0])
        self.weights = np.exp(log_weight - top)
        self.weights[lost] = 1
        mean = self.weights.mean(1, keepdims=True)
        self.weights /= mean
        self.log_likelihood += np.where(lost, 0.0, (top + np.log(mean))[:, 0])
        self.died[lost & (self.died < 0)] = max(time - 1, 0)

    def _resample(self, time: int) -> None:
        """Systematically, for those draws whose effective particles have fallen by a third."""
        count, particles = self.batch
        uneven = np.vecdot(self.weights, self.weights) > 1.5 * particles
        if not uneven.any():
            return
        edges = np.cumsum(self.weights[uneven], 1)
        edges = np.minimum(
            (edges / edges[:, -1:] * particles + self.rng.random((len(edges), 1))).astype(int), particles
        )
        children = np.ones(self.batch, int)
        children[uneven] = np.diff(edges, prepend=0)
        parents = self.ancestors[time] = np.repeat(np.arange(count * particles), children.reshape(-1))
        self.weights[uneven] = 1
        self.state = [self._picked(x, parents).reshape(x.shape) for x in self.state]
        memory = self.online.memory
        for name, x in memory.items():
            x = np.broadcast_to(x, (*np.shape(x)[:-2], *self.batch))
            memory[name] = self._picked(x, parents).reshape(x.shape)

    @staticmethod
    def _picked(x: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return x.reshape((*x.shape[:-2], -1)).take(chosen, -1)

    def _trace_back(self) -> np.ndarray:
        count, particles = self.batch
        edges = np.cumsum(self.weights, 1)
        chosen = np.arange(count) * particles + (edges < self.rng.random((count, 1)) * edges[:, -1:]).sum(1)
        state = [self._picked(x, chosen).reshape(-1, count) for x in self.state]
        series = {
            name: np.zeros((self.problem.days + 1, *shape, count))
            for name, shape in _series_shapes(self.problem).items()
        }
        for time in reversed(range(len(self.history))):
            chosen = self.ancestors[time][chosen] if time in self.ancestors else chosen
            for name, x in self.history[time].items():
                series[name][time] = self._picked(x, chosen)
        return np.concatenate([x.reshape(-1, count) for x in series.values()] + state).T
