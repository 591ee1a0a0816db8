"""Which dates a forecast or a backtest is made for, and which data each of those rounds may use."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epivane.batch.job_source import JobSource, is_dated
from epivane.batch.refit_dates import FIRST_ROWS, parse_day, refit_days, require_days
from epivane.errors import DataError, EpivaneError, listed
from epivane.forecasting.predictions import horizon_of
from epivane.readers.series import CALENDAR_UNITS, day_text, flag_day, period_start


@dataclass(frozen=True)
class RoundCalendar:
    """A hub's rounds. Horizon 0 ends `offset` days after a round's date, and each other is one `step` later."""

    rounds: Sequence[int]
    step: str = ""  # day, week or month, if the hub says
    offset: int = 0

    @property
    def lag(self) -> int:
        """The days from the end of up-to-date data to their round; 0 if that is not fixed."""
        return {"day": 1, "week": 7 - self.offset if self.offset >= 0 else -self.offset}.get(self.step, 0)

    def end(self, round_: int, horizon: int) -> int:
        if self.step in CALENDAR_UNITS:
            return int(period_start(np.array(round_ + self.offset), self.step, horizon + 1)) - 1
        return round_ + self.offset + horizon * (7 if self.step == "week" else 1)

    def horizon(self, end: int, round_: int, cadence: str) -> int:
        return horizon_of(end, round_ + self.offset, cadence)

    def round_after(self, data_end: int) -> int:
        """The round for data that end on this day, which may fall within a week."""
        if self.step == "week" and self.rounds:
            data_end -= (data_end - self.end(self.rounds[-1], 0)) % 7
        return data_end + self.lag

    def served_by(self, release: int) -> int | None:
        """The first round on or after a release."""
        position = bisect_left(self.rounds, release)
        return self.rounds[position] if position < len(self.rounds) else None


def row_ends(job_source: JobSource) -> tuple[dict[str, list[int]], dict[str, str], bool]:
    """The days on which each place's rows end, the error of each that can't be read, and whether days are dates."""
    ends, errors, dated = {}, {}, True
    for place in job_source.places:
        try:
            series = job_source.known(place)
            ends[place], dated = job_source.ends(series), is_dated(series)
        except DataError as error:
            errors[place] = str(error)
        else:
            require_days(series)
    if not ends:
        raise DataError(next(iter(errors.values())))
    return ends, errors, dated


def default_first_day(ends: Sequence[int], window: int | None) -> int:
    """The end of the first whole window, or else of the tenth row; sooner if the data are shorter."""
    if window is None:
        return ends[min(FIRST_ROWS, len(ends)) - 1]
    opening = ends[0] - (min(b - a for a, b in zip(ends, ends[1:], strict=False)) if len(ends) > 1 else 1)
    return next((day for day in ends if day >= opening + window), ends[-1])


def release_for(job_source: JobSource, reference: Any, calendar: RoundCalendar | None) -> tuple[int, str]:
    """The release that a forecast uses, and its round. A round takes the latest release up to it."""
    releases, dated = _releases(job_source)
    if reference is None:
        served = calendar.served_by(releases[-1]) if calendar else None
        return releases[-1], flag_day(releases[-1] if served is None else served, dated)
    day = parse_day(reference, "--reference-date", dated)
    return _latest_release(releases, day, dated, "--reference-date"), flag_day(day, dated)


def _releases(job_source: JobSource) -> tuple[list[int], bool]:
    if not job_source.releases:
        column = job_source.as_of
        raise DataError(f"--as-of {column}: that column is blank in every row. Name the column of release dates.")
    return list(job_source.releases), not all(name.lstrip("-").isdecimal() for name in job_source.releases.values())


def _latest_release(releases: Sequence[int], day: int, dated: bool, flag: str) -> int:
    if day < releases[0]:
        first = day_text(releases[0], dated)
        raise EpivaneError(f"{flag}: {day_text(day, dated)} is before the first release, {first}. Give a later date.")
    return max(release for release in releases if release <= day)


def backtest_rounds(
    job_source: JobSource,
    every: int | None,
    first: Any,
    last: Any,
    named: Sequence[Any],
    window: int | None,
    calendar: RoundCalendar | None = None,
) -> tuple[dict[int, int], bool]:
    """Each round with the day of its data, which is a release or the end of a row; and whether days are dates.

    Without a hub's `calendar`, a round is dated by its data.
    """
    if job_source.as_of:
        known, dated = _releases(job_source)
    else:
        ends, _, dated = row_ends(job_source)
        known = sorted({day for place_ends in ends.values() for day in place_ends})
    data_days = _data_days(known, bool(job_source.as_of), calendar if dated else None)
    candidates = list(data_days)
    if named:
        if (every, first, last) != (None, None, None):
            raise EpivaneError("--round names the rounds itself, so leave out --every, --first and --last.")
        days = sorted({parse_day(value, "--round", dated) for value in named})
        if job_source.as_of and calendar:  # a release stands for the round that it serves
            days = [(calendar.served_by(day) or day) if day in known else day for day in days]
            late = [day for day in days if day in calendar.rounds]
            data_days |= {day: _latest_release(known, day, dated, "--round") for day in late}
        return {day: _data_day(data_days, day, dated) for day in days}, dated
    if first is not None:
        start = parse_day(first, "--first", dated)
        start = next((day for day in candidates if day >= start), start)
    else:
        opening = known[0] if job_source.as_of else default_first_day(known, window)
        start = next((day for day in candidates if data_days[day] >= opening), candidates[-1])
    days = refit_days(candidates, start, every or (1 if job_source.as_of else 7), dated)
    if last is not None:
        kept = [day for day in days if day <= parse_day(last, "--last", dated)]
    else:
        kept = [day for day in days if job_source.as_of or data_days[day] < known[-1]]
    if not kept:
        cause = "--last is before it" if last is not None else "no row follows it"
        raise EpivaneError(f"The first round would be on {day_text(days[0], dated)}, but {cause}. Set --first earlier.")
    return {day: data_days[day] for day in kept}, dated


def _data_days(known: Sequence[int], are_releases: bool, calendar: RoundCalendar | None) -> dict[int, int]:
    """The rounds that these releases or ends of rows serve, each with the latest that it may use."""
    if calendar is None:
        return {day: day for day in known}
    served = {calendar.served_by(day) if are_releases else day + calendar.lag: day for day in known}
    if data_days := {day: served[day] for day in calendar.rounds if day in served}:
        return data_days
    data, rounds = (" to ".join(map(day_text, [*days[:1], *days[-1:]])) for days in (known, calendar.rounds))
    cause = f"No round of the hub ({rounds or 'none is dated'}) follows a release or a row of these data ({data})"
    raise EpivaneError(f"{cause}. Check that the seasons match, and that weeks end on the hub's weekday.")


def _data_day(data_days: Mapping[int, int], day: int, dated: bool) -> int:
    if day not in data_days:
        near = [day_text(other, dated) for other in sorted(sorted(data_days, key=lambda other: abs(other - day))[:2])]
        raise EpivaneError(f"--round: the data give no round on {day_text(day, dated)}. The nearest: {listed(near)}.")
    return data_days[day]
