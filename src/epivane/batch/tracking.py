"""Refit a model as its data arrive, and record each fit's estimates of the present and of the peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from epivane.batch.carried_priors import carried_priors
from epivane.batch.consistency import fit_name
from epivane.batch.job_source import JobSource, json_day, with_overrides
from epivane.batch.refit_dates import parse_day, refit_days
from epivane.batch.rounds import default_first_day, row_ends
from epivane.batch.runner import Runner, Task, TaskOutcome
from epivane.batch.status import BatchStatus
from epivane.batch.tasks import failure
from epivane.diagnostics.cautions import doubts
from epivane.diagnostics.derived import peak_days
from epivane.diagnostics.estimates import by_date, elements, indexed, json_float
from epivane.diagnostics.findings.collect import findings
from epivane.diagnostics.late_reports import fully_reported
from epivane.diagnostics.summary import PATH_DRAWS, StateAndPeaks, fit_warnings, parameter_estimates
from epivane.errors import EpivaneError, listed
from epivane.fitting.fit import Posterior
from epivane.forecasting.forward import with_solver_steps
from epivane.forecasting.series_draws import SeriesId, project
from epivane.readers.series import day_text


class Refit(NamedTuple):
    """One fit's estimates, and the starting point and priors that it passes to the next fit."""

    figures: dict[str, Any]
    guess: dict[str, Any]
    priors: list[str]


def read_refit(posterior: Posterior, carry: Sequence[str]) -> Refit:
    problem, model_draws = posterior.problem, posterior.model_draws.thinned(PATH_DRAWS)
    (model_draws,) = with_solver_steps(model_draws, [problem], peak_days(problem))
    state, first_day = StateAndPeaks(model_draws), min(int(stream.rows.first[0]) for stream in problem.observed)
    wanted: list[SeriesId] = [("expected", stream.name) for stream in problem.observed]
    complete = replace(model_draws, problem=fully_reported(problem))
    projections = project(complete, problem.days - 1, peak_days(problem), wanted)
    figures = {
        "from": problem.calendar.value(first_day, first=True),
        "converged": posterior.result.converged,
        "parameters": parameter_estimates(posterior),
        **(latest := state.document()),
        "doubts": doubts(problem, findings(posterior, model_draws, []), fit_warnings(posterior), latest["now"]),
        "projection": {
            element: by_date(problem.calendar, projection.rows.last, draws)
            for projection in projections.values()
            if len(projection.rows)
            for element, draws in elements(problem, projection.name, projection.axes, projection.draws)
        },
    }
    return Refit(figures, posterior.guess(), carried_priors(posterior, carry))


@dataclass(eq=False)
class Tracking:
    """Each place's fits run in order if each takes its start or its priors from the last, and otherwise all at once."""

    job_source: JobSource
    every: int
    first: Any = None
    window: int | None = None
    carry: Sequence[str] = ()
    status: BatchStatus = field(default_factory=BatchStatus)
    _fits: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)
    _latest_refit: dict[str, Refit] = field(default_factory=dict)  # of each place

    def __post_init__(self) -> None:
        self._model = next(iter(self.job_source.models))
        ends, self._errors, self._dated = row_ends(self.job_source)
        self._ends = sorted({day for place_ends in ends.values() for day in place_ends})
        first = None if self.first is None else parse_day(self.first, "--first", self._dated)
        self._first_day = default_first_day(self._ends, self.window) if first is None else first
        if releases := list(self.job_source.releases):  # each fit reads the data as they were published
            self._ends, ends = releases, dict.fromkeys(ends, releases)
            self._first_day = (
                next((x for x in releases if x >= self._first_day), releases[-1]) if first is None else first
            )
        days = refit_days(self._ends, self._first_day, self.every, self._dated)
        # A place is refitted only when it has a new row.
        self._days = {
            place: sorted({max(end for end in place_ends if end <= day) for day in days if day >= place_ends[0]})
            for place, place_ends in ends.items()
        }
        too_late = [place for place, fit_days in self._days.items() if not fit_days]
        self._errors |= dict.fromkeys(too_late, "This place has no rows up to the date of the last fit.")
        self._chained = bool(self.carry) or self.window is None

    def run(self, runner: Runner) -> None:
        total = len(self._errors) + sum(map(len, self._days.values()))
        for outcome in runner.run(self._first_tasks(), total, self._next_task):
            self.status.add(outcome)
            if not outcome.error:
                place, day = outcome.tag
                named = {"place": place} if self.job_source.by else {}
                self._fits[place, day] = named | {"date": json_day(day, self._dated)} | outcome.value.figures
                self._fits[place, day] |= {"reused": outcome.reused, "file": str(outcome.path)}
        self.status.require_any()

    def _first_tasks(self) -> Iterator[Task | TaskOutcome]:
        yield from (TaskOutcome(place, error=error) for place, error in self._errors.items())
        for place, days in self._days.items():
            yield from (self._task(place, day) for day in (days[:1] if self._chained else days))

    def _next_task(self, outcome: TaskOutcome) -> Task | TaskOutcome | None:
        if not self._chained or outcome.tag is None:
            return None
        place, day = outcome.tag
        if not outcome.error:
            self._latest_refit[place] = outcome.value
        later = [other for other in self._days[place] if other > day]
        return self._task(place, later[0]) if later else None

    def _task(self, place: str, day: int) -> Task | TaskOutcome:
        name = fit_name(place, day_text(day, self._dated))
        try:
            series = self.job_source.known(place, day, self.window)
            job = self.job_source.job(self._model, place, series, day, self.window)
        except EpivaneError as error:
            return failure(error, name, (place, day))
        if previous := self._latest_refit.get(place):
            # A moved window starts on another day, so the earlier draws are no guide to its initial state.
            job = with_overrides(job, previous.priors) if self.window else replace(job, guess=previous.guess)
        return Task(name, job, partial(read_refit, carry=tuple(self.carry)), (place, day), place)

    def document(self) -> dict[str, Any]:
        job, order = self.job_source.models[self._model], {place: i for i, place in enumerate(self.job_source.places)}
        fits = [self._fits[key] for key in sorted(self._fits, key=lambda key: (order[key[0]], key[1]))]
        return {
            "model": job.file,
            "by": self.job_source.by,
            "every": self.every,
            "window": self.window,
            "carry": list(self.carry),
            "fits": fits,
            "titles": fits[-1]["titles"] if fits else {},
            "notes": [*self._notes(), *self.job_source.notes(self.window)],
            **self.status.document(job.caveat, self.job_source.warnings()),
        }

    def _notes(self) -> Iterator[str]:
        if self.job_source.as_of:
            yield f"Each fit reads the release of its date ({self.job_source.as_of}), so it sees no later revision."
        if self.window is None:
            yield "Each fit uses all the rows up to its date."
        else:
            yield f"Each fit uses the rows of the {self.window} days up to its date."
        if self.carry:
            yield f"Each fit's mean and spread of {listed(self.carry, 20)} became the next fit's Normal prior."
        if self.carry and self.window and self.window > self.every:
            yield (
                f"The windows overlap, so rows are counted more than once: up to {-(-self.window // self.every)} "
                "times, in the carried priors and again as data. So the later intervals are too narrow."
            )
        if self.carry and self.status.unconverged:
            yield "A fit that did not converge still passed on its priors, so the later ones are in doubt too."
        due = self._first_day + ((self._ends[-1] - self._first_day) // self.every + 1) * self.every
        if self._ends[-1] > due - self.every:
            last, next_ = (day_text(day, self._dated) for day in (self._ends[-1], due))
            yield f"The data go on to {last}; their last rows wait for the fit of {next_}. Set --first to move it."

    def data(self) -> dict[str, dict[str, list[dict[str, Any]]]]:
        """Each place's rows, under the names of its projections."""
        return {place: _rows(self.job_source, place, self._dated) for place, days in self._days.items() if days}


def _rows(job_source: JobSource, place: str, dated: bool) -> dict[str, list[dict[str, Any]]]:
    by_element: dict[str, list[dict[str, Any]]] = {}
    series = job_source.known(place)
    for name in (stream for stream in job_source.streams if stream in series):
        stream = series[name]
        columns = stream.values.reshape(len(stream.last), -1).T
        dates = [json_day(day, dated) for day in stream.last]
        for labels, values in zip(product(*stream.axes.values()), columns, strict=True):
            rows = zip(dates, map(json_float, values), strict=True)
            by_element[indexed(name, labels)] = [{"date": date, "value": value} for date, value in rows]
    return by_element
