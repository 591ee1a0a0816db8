"""Forecasts from past dates, each made from what was known then, and their scores."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from epivane.batch.consistency import fit_name
from epivane.batch.job_source import JobSource, json_day
from epivane.batch.rounds import RoundCalendar
from epivane.batch.runner import Runner, Task, TaskOutcome
from epivane.batch.status import BatchStatus
from epivane.batch.tasks import failure
from epivane.errors import DataError, EpivaneError, listed, warning
from epivane.evaluate.baseline import as_reported, baseline_forecast
from epivane.evaluate.ensemble_weights import BacktestEnsemble
from epivane.evaluate.observations import ObservedValues
from epivane.evaluate.round_draws import PlaceDraws, Reach, predict_from
from epivane.evaluate.scoreboard import BASELINE, ENSEMBLE, Scoreboard
from epivane.evaluate.scores import HUB_LEVELS
from epivane.forecasting.forward import invalid_draws_warning
from epivane.forecasting.predictions import Entry, Prediction, QuantileTable, nowcast, outcomes_of, predict
from epivane.readers.series import Series, day_text


class RoundWriter(Protocol):
    """What gathers the rounds' forecasts for a hub."""

    def reach(self, day: int, until: int, is_stated: bool) -> Reach | None: ...

    def add(self, day: int, places: Sequence[PlaceDraws]) -> None: ...


@dataclass(frozen=True)
class BacktestPlan:
    """Each round forecasts the rows that end within `days` days of the end of its data."""

    rounds: Mapping[int, int]  # each with the day of its data
    dated: bool
    days: int
    calendar: RoundCalendar
    streams: Sequence[str]
    window: int | None = None
    baseline_from: int | None = None
    nowcast: int | None = None  # the last days up to each round, whose rows are completed in place of a forecast
    is_stated: bool = False  # whether --days was given


@dataclass(eq=False)
class _PlaceRound:
    """One round in one place, while its models are being fitted."""

    round: int
    day: int  # of its data
    place: str
    waiting: int
    scored: range = range(0)  # the days on which the scored rows end
    known: dict[str, Series] = field(default_factory=dict)
    predictions: dict[str, Prediction] = field(default_factory=dict)


@dataclass(eq=False)
class Backtest:
    """After `run`, `writer` has the forecasts of the one model or the ensemble, and `scoreboard` every score."""

    job_source: JobSource
    plan: BacktestPlan
    truth: ObservedValues
    scoreboard: Scoreboard
    ensemble: BacktestEnsemble
    status: BatchStatus = field(default_factory=BatchStatus)
    writer: RoundWriter | None = None
    warnings: dict[str, None] = field(default_factory=dict)
    _history_errors: dict[str, str] = field(default_factory=dict)
    _invalid: dict[str, float] = field(default_factory=dict)  # the share of draws left out, for each fit with any
    _finished: list[_PlaceRound] = field(default_factory=list)
    _has_forecasts: bool = False

    def run(self, runner: Runner) -> None:
        places, model_count = self.job_source.places, len(self.job_source.models)
        units = (_PlaceRound(*days, place, model_count) for days in self.plan.rounds.items() for place in places)
        pending = Counter(day for day in self.plan.rounds for _ in places)
        tasks = (task for unit in units for task in self._tasks(unit))
        for done in runner.run(tasks, pending.total() * model_count):
            unit, model = done.tag
            self.status.add(done)
            unit.waiting -= 1
            if not done.error:
                unit.predictions[model] = done.value
                if done.value.invalid:
                    self._invalid[done.name] = done.value.invalid
            if not unit.waiting:
                self._finished.append(unit)
                pending -= Counter([unit.round])
                # A round is written whole, and stacking weights come from every earlier one.
                self._finish_rounds(min(pending, default=np.inf))
        self.status.require_any()

    def _tasks(self, unit: _PlaceRound) -> Iterator[Task | TaskOutcome]:
        job_source, plan = self.job_source, self.plan
        for model in job_source.models:
            name = fit_name(unit.place, day_text(unit.round, plan.dated), model if len(job_source.models) > 1 else "")
            try:
                unit.known = unit.known or job_source.known(unit.place, unit.day, plan.window)
                job = job_source.job(model, unit.place, unit.known, unit.day, plan.window)
            except EpivaneError as error:
                yield failure(error, name, (unit, model))
            else:
                yield Task(name, job, self._reader(unit), (unit, model), unit.place)

    def _reader(self, unit: _PlaceRound) -> partial[Prediction]:
        plan, after = self.plan, unit.day
        if plan.nowcast:
            unit.scored = range(unit.day - plan.nowcast + 1, unit.day + 1)
            return partial(nowcast, after=unit.day - plan.nowcast, streams=plan.streams)
        if self.job_source.as_of:  # a release's data may end well before its date
            known = [unit.known[name] for name in plan.streams if name in unit.known]
            after = max(int(rows.last.max(initial=rows.file_end or unit.day)) for rows in known)
        until, outcomes = after + plan.days, None
        unit.scored = range(after + 1, until + 1)
        if self.ensemble.stacks:
            first = self.truth.first_published(unit.place)
            outcomes = {cell: value for cell, (_, value) in first.items() if after < cell.last <= until}
        asked: dict[str, Any] = {"after": after, "streams": plan.streams, "outcomes": outcomes}
        if plan.calendar.lag and not plan.is_stated:  # a place whose data are late reaches as far as the others
            until = max(until, unit.round - plan.calendar.lag + plan.days)
        reach = self.writer.reach(unit.round, until, plan.is_stated) if self.writer else None
        return partial(predict_from, **reach._asdict(), **asked) if reach else partial(predict, until=until, **asked)

    def _finish_rounds(self, before: float) -> None:
        for day in sorted({unit.round for unit in self._finished if unit.round < before}):
            units = sorted((unit for unit in self._finished if unit.round == day), key=lambda unit: unit.place)
            self._finished = [unit for unit in self._finished if unit.round != day]
            places = [self._finish(unit) for unit in units if unit.predictions]
            if any(place.prediction.cells for place in places):
                self._has_forecasts = True
                if self.writer:
                    self.writer.add(day, places)

    def _finish(self, unit: _PlaceRound) -> PlaceDraws:
        """Combine and score the place's forecasts."""
        models, plan = self.job_source.models, self.plan
        predictions = {model: unit.predictions[model] for model in models if model in unit.predictions}
        submitted = next(iter(predictions.values()))
        if len(models) > 1:
            published = self.truth.first_published(unit.place) if self.ensemble.stacks else {}
            submitted = predictions[ENSEMBLE] = self.ensemble.combine(unit.day, predictions, published)
        history = unit.known if plan.nowcast else self._history(unit)
        self._score(unit, predictions, history)
        is_count = {name: self.truth.is_count[name] for name in plan.streams if name in unit.known}
        return PlaceDraws(
            unit.place,
            submitted,
            outcomes_of(history, is_count) if plan.calendar.rounds else {},
            {name: unit.known[name].cadence for name in is_count},
            [name for name in is_count if is_count[name]],
            dict.fromkeys(is_count, unit.scored.start - 1),
            len(models) == 1 or self.ensemble.method == "draws",
        )

    def _score(self, unit: _PlaceRound, predictions: dict[str, Prediction], history: dict[str, Series]) -> None:
        tables = {
            model: prediction.only([cell for cell in prediction.cells if cell.last in unit.scored]).table(HUB_LEVELS)
            for model, prediction in predictions.items()
        }
        try:
            outcomes = self.truth.final(unit.place)
        except DataError as error:
            self.warnings[warning("unreadable-truth", f"{unit.place or 'The forecast'} is not scored: {error}")] = None
            return
        baseline = as_reported if self.plan.nowcast else baseline_forecast
        tables[BASELINE] = baseline(history, list(tables.values())[-1].cells, HUB_LEVELS)
        for model, table in tables.items():
            self.scoreboard.add(model, self._entries(unit, table), table, outcomes)

    def _entries(self, unit: _PlaceRound, table: QuantileTable) -> list[Entry]:
        horizon = self.plan.calendar.horizon
        return [
            Entry(unit.round, unit.place, horizon(cell.last, unit.round, unit.known[cell.stream].cadence), cell, values)
            for cell, values in zip(table.cells, table.quantiles, strict=True)
        ]

    def _history(self, unit: _PlaceRound) -> dict[str, Series]:
        try:
            return self.job_source.history(unit.place, unit.day, self.plan.baseline_from)
        except DataError as error:
            if self.plan.baseline_from is not None:
                raise
            self._history_errors[unit.place] = str(error)
            return self.job_source.known(unit.place, unit.day)

    def _warnings(self) -> list[str]:
        warnings = [*self.job_source.warnings(), *sorted(self.warnings)]
        if self._history_errors:
            cause = self._history_errors[min(self._history_errors)]
            message = f"Where rows before --from can't be read, the baseline is made without them. {cause}"
            warnings.append(warning("unreadable-history", message))
        if self._invalid:
            fits, most = listed(sorted(self._invalid), 3), max(self._invalid.values())
            warnings.append(invalid_draws_warning(f"In the forecasts of {fits}, up to {100 * most:.2g}% of the draws"))
        return warnings + self.scoreboard.warnings()

    def document(self) -> dict[str, Any]:
        job_source, plan = self.job_source, self.plan
        if not self._has_forecasts and plan.nowcast:
            raise EpivaneError(f"No row ends in the {plan.nowcast} days up to a round. Give a longer --nowcast.")
        if not self._has_forecasts:
            raise EpivaneError(f"No row ends within {plan.days} days of a round. Give more --days.")
        source = f"the release of its date ({job_source.as_of})" if job_source.as_of else "the rows up to its date"
        is_dated = job_source.loader.options.report_date
        source = "the reports up to its date" if is_dated else source
        if any(round_ != day for round_, day in plan.rounds.items()):
            source = "the latest release up to its date" if job_source.as_of else "the rows that were out by its date"
        notes = [f"Each round used {source}, and was scored against {self.truth.described}."]
        if not (job_source.as_of or is_dated):
            notes.append("If values are revised, these rounds saw the revisions, which flatters them: see --as-of.")
        if len(job_source.models) > 1 and self.status.failed:
            notes.append("Where a model's fit failed, the ensemble is of the others.")
        caveat = next(iter(job_source.models.values())).caveat
        return {
            "models": list(job_source.models),
            "rounds": [json_day(day, plan.dated) for day in plan.rounds],
            "days": plan.days,
            "nowcast_days": plan.nowcast,
            **self.scoreboard.document(plan.dated),
            "weights": self.ensemble.document(plan.dated),
            "notes": notes + job_source.notes(plan.window),
            **self.status.document(caveat, self._warnings()),
        }
