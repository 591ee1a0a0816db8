"""What a chart through time is drawn from."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epivane.binding.problem import Problem
from epivane.errors import EpivaneError
from epivane.fitting.ensemble import Ensemble, from_prior
from epivane.fitting.fit import Posterior
from epivane.report.chart import alerts_of
from epivane.workflows.changes import change_times
from epivane.workflows.projection import Course, Id, project, stream_rows
from epivane.workflows.truth import Truth

_DRAWS, _FEWEST_DRAWS, _CELLS = 1000, 200, 10_000_000
MOST_DAYS_AHEAD = 3650


@dataclass(frozen=True, eq=False)
class Scene:
    """`runs` holds the baseline and then any scenarios. Days run from 0 up to `stop`."""

    runs: Mapping[str, Ensemble]
    stop: int
    fitted: bool  # whether the draws have seen the data, so that what lies past them is a forecast
    alerts: Sequence[str] = ()
    truth: Truth = field(default_factory=Truth)
    _known: dict[Id, dict[str, Course]] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return next(iter(self.runs.values())).problem

    @property
    def is_forecast(self) -> bool:
        return self.fitted and self.stop > self.problem.days

    @cached_property
    def changes(self) -> dict[str, np.ndarray]:
        found = change_times(next(iter(self.runs.values())))
        return {words: draws for words, draws in found.items() if 0 < np.median(draws) < self.stop}

    def courses(self, wanted: Collection[Id]) -> dict[Id, dict[str, Course]]:
        """Each series in each run. It is worked out once, however many charts show it."""
        if missing := [each for each in wanted if each not in self._known]:
            groups = math.prod(self.problem.graph.shape(self.problem.model.strata))
            count = min(max(_CELLS // (self.stop * groups), _FEWEST_DRAWS), _DRAWS)
            for run, ensemble in self.runs.items():
                for each, course in project(ensemble.thinned(count), 0, self.stop, missing).items():
                    self._known.setdefault(each, {})[run] = course
        return {each: self._known[each] for each in wanted}

    def course(self, wanted: Id) -> Course:
        """A series in the baseline."""
        return next(iter(self.courses([wanted])[wanted].values()))


def fit_scene(posterior: Posterior, days: int, truth: Truth) -> Scene:
    """A fit, and its forecast for `days` past the data."""
    require_days(posterior.problem, days)
    alerts = alerts_of(posterior.job.caveat, posterior.result.converged)
    return Scene({"": posterior.ensemble}, posterior.problem.days + days, True, alerts, truth)


def prior_scene(posterior: Posterior, days: int, truth: Truth) -> Scene:
    """The same model before it saw the data."""
    problem = posterior.problem
    require_days(problem, days)
    ensemble = from_prior(problem, _DRAWS, posterior.job.settings.seed)
    return Scene({"": ensemble}, problem.days + days, False, alerts_of(posterior.job.caveat), truth)


def require_days(problem: Problem, days: int) -> None:
    if isinstance(days, bool) or not isinstance(days, int | np.integer) or not 0 <= days <= MOST_DAYS_AHEAD:
        raise EpivaneError(f"--days is {days!r}. Give a whole number from 0 to {MOST_DAYS_AHEAD:,}.")
    stop = problem.days + days
    problem.require_inputs(
        stop, {each.name: stream_rows(problem, each, problem.days, stop) for each in problem.observed}
    )
