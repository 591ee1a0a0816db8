"""From a backtest's flags to its rounds, streams and exclusions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from epivane.batch.job_loading import job_source_of
from epivane.batch.job_source import JobSource
from epivane.batch.refit_dates import parse_day
from epivane.batch.rounds import RoundCalendar, backtest_rounds
from epivane.errors import EpivaneError, did_you_mean, listed
from epivane.evaluate.backtest import Backtest, BacktestPlan
from epivane.evaluate.ensemble_weights import BacktestEnsemble
from epivane.evaluate.observations import ObservedValues
from epivane.evaluate.options import BacktestOptions
from epivane.evaluate.scoreboard import BASELINE, ENSEMBLE, Scoreboard
from epivane.flags import several
from epivane.language.parser import read_model
from epivane.units import Unstated, days_to_forecast


def plan_backtest(
    models: Any, data: Any, flags: BacktestOptions, options: Mapping[str, Any], calendar: RoundCalendar | None = None
) -> Backtest:
    """The backtest, not yet run. `options` are those of each fit, and `calendar` is a hub's."""
    source = job_source_of(several(models), data, options, flags.as_of, flags.known_ahead, (BASELINE, ENSEMBLE))
    # A nowcast is made on its round's own day.
    dating = replace(calendar, step="") if calendar and flags.nowcast else calendar
    chosen = flags.every, flags.first, flags.last, several(flags.round)
    rounds, dated = backtest_rounds(source, *chosen, flags.window, dating)
    since = None if flags.baseline_from is None else parse_day(flags.baseline_from, "--baseline-from", dated)
    units = (read_model(job.text, job.file, job.overrides).unit for job in source.models.values())
    days = max(days_to_forecast(flags.days, unit) for unit in units)
    streams, is_stated = _streams(source, several(flags.stream)), not isinstance(flags.days, Unstated)
    calendar = calendar or RoundCalendar(())
    plan = BacktestPlan(rounds, dated, days, calendar, streams, flags.window, since, flags.nowcast, is_stated)
    if flags.nowcast and flags.weights == "stacking":
        raise EpivaneError("--nowcast can't be stacked. Give equal weights, or a number for each model.")
    if flags.nowcast:
        _require_late_reports(source, plan.streams)
    names, excluded = list(source.models), [_exclusion(str(word), dated) for word in several(flags.exclude)]
    scoreboard = Scoreboard([ENSEMBLE, *names] if len(names) > 1 else names, excluded)
    scoreboard.require_excluded(_places(source) if excluded else [])
    return Backtest(
        source,
        plan,
        ObservedValues(source, flags.truth),
        scoreboard,
        BacktestEnsemble(names, flags.weights, flags.combine),
    )


def _require_late_reports(source: JobSource, streams: Sequence[str]) -> None:
    if not (source.as_of or source.loader.options.report_date):
        raise EpivaneError(
            "--nowcast needs to know what had been reported by each round. Give --report-date or --as-of."
        )
    for model, requests in source.model_requests.items():
        if complete := [request.name for request in requests if request.name in streams and not request.needs_now]:
            fix = "Use reported_by_now in it, as 'epivane nowcast --show-model' does, or choose another --stream."
            raise EpivaneError(f"--nowcast: {model} takes '{complete[0]}' to be complete. {fix}")


def _streams(source: JobSource, wanted: list[str]) -> list[str]:
    for name in wanted:
        if name not in source.streams:
            hint = did_you_mean(name, source.streams) or f" Choose from {listed(source.streams)}."
            raise EpivaneError(f"--stream names '{name}', which is not observed.{hint}")
    return wanted or source.streams


def _exclusion(word: str, dated: bool) -> tuple[str, int | None]:
    place, at, day = word.rpartition("@")
    return (place, parse_day(day, "--exclude PLACE@ROUND", dated)) if at and day[:1].isdecimal() else (word, None)


def _places(source: JobSource) -> list[str]:
    """The values of --by, and the labels of the streams' axes."""
    names = list(source.places)
    for place in source.places if any(request.axes for request in source.requests) else ():
        with suppress(EpivaneError):  # the place's fits will report it
            names += [label for read in source.known(place).values() for axis in read.axes.values() for label in axis]
    return list(dict.fromkeys(names))
