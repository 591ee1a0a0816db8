"""Draws of a model, from its prior or its posterior, ready to be run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from epivane.compiler.bind import bind
from epivane.compiler.calendar import Decisions
from epivane.compiler.draws import Key, prior_draws, take
from epivane.compiler.problem import Problem
from epivane.engine.paths import Paths, Trajectory, batches, run
from epivane.errors import FitError
from epivane.fitting.job import Job
from epivane.fitting.solver_steps import steps_for_paths
from epivane.fitting.zero_density import explain_invalid
from epivane.language.parser import read_model

Name = TypeVar("Name")


def build_problem(job: Job, days: int | None = None, decided: Decisions | None = None) -> Problem:
    """`days` is the length of a model that has no data."""
    return bind(read_model(job.text, job.file, job.overrides), job.series, job.tables, days, decided, job.is_cut)


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """Arrays have the model's axes and then the draws, which run through one chain after another."""

    problem: Problem
    draws: dict[str, np.ndarray]
    count: int
    steps: int
    key: Key  # seeds all further randomness: later walk blocks, random dynamics and observation noise
    trajectory: Trajectory | None = None  # the sampled paths of stochastic dynamics
    checked_days: int = 0  # for which the steps are known to give accurate paths
    replaced: float = 0.0  # the share of the priors' draws that were invalid, and gave way to others
    batched_as: Problem | None = None  # runs share their random numbers only if they are split into the same batches

    def take(self, chosen: np.ndarray | slice) -> ModelDraws:
        trajectory = None if self.trajectory is None else self.trajectory.take(chosen)
        count = len(np.arange(self.count)[chosen])
        return replace(self, draws=take(self.draws, chosen), count=count, trajectory=trajectory)

    def thinned(self, count: int) -> ModelDraws:
        """At most `count` draws, evenly spaced."""
        return self if count >= self.count else self.take(np.linspace(0, self.count - 1, count).astype(int))

    def runs(self, days: int | None = None) -> Iterator[tuple[Paths, Key]]:
        """The paths over `days` from day 0, in batches of draws that fit in memory, each with its random key."""
        days = self.problem.days if days is None else days
        for part in batches(self.batched_as or self.problem, self.count, days):
            batch, key = self.take(part), (*self.key, part.start)
            yield run(self.problem, batch.draws, batch.count, days, self.steps, key, batch.trajectory), key

    def collect(
        self, read: Callable[[Paths, Key], Mapping[Name, np.ndarray]], days: int | None = None
    ) -> dict[Name, np.ndarray]:
        """Whatever `read` takes from each batch, joined along the draws."""
        parts = [dict(read(paths, key)) for paths, key in self.runs(days)]
        if len(parts) == 1:
            return parts[0]
        return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}


def from_prior(problem: Problem, count: int, seed: int, days: int | None = None) -> ModelDraws:
    """Draws from the priors, given that no size or rate is negative within `days`, since that has zero density."""
    days = problem.days if days is None else days
    kept: list[dict[str, np.ndarray]] = []
    accepted, steps, size = 0, 0, max(count, 100)
    for attempt in range(50):
        draws = prior_draws(problem.graph, problem.parameters, days, size, (seed, "prior", attempt))
        steps = steps or steps_for_paths(problem, draws, size, days)
        model_draws = ModelDraws(problem, draws, size, steps, (seed, "simulate"))
        valid = model_draws.collect(lambda paths, _: {"valid": paths.valid}, days)["valid"].copy()
        for value in draws.values():
            valid &= np.isfinite(value).reshape(-1, size).all(0)
        kept.append(take(draws, np.flatnonzero(valid)))
        if (accepted := accepted + int(valid.sum())) >= count or (attempt > 3 and not accepted):
            break
    if not accepted:
        raise FitError(explain_invalid(next(model_draws.runs(days))[0]))
    joined = {name: np.concatenate([part[name] for part in kept], -1) for name in draws}
    replaced = 1 - accepted / (size * len(kept))
    return replace(model_draws, draws=joined, count=accepted, checked_days=days, replaced=replaced).take(slice(count))
