"""The days that each row covers: its day, its week, its month or its year."""

import calendar
from dataclasses import replace
from typing import cast

import numpy as np

from epivane.errors import DataError, PeriodError, warning
from epivane.readers.cleaning.cells import ABSENT, has_value, in_any, summable_bounds, with_note, with_warning
from epivane.readers.parsing.text import plural
from epivane.readers.series import CALENDAR_UNITS, Cadence, Series, day_text, period_end, period_start

MIN_DATES_FOR_CADENCE = 4  # fewer days with cases could be a week apart by chance
MIN_VALUES_FOR_CADENCE = 3  # filled cells among blanks are stronger evidence than cases among zeros


def spacing(dates: np.ndarray, dated: bool) -> Cadence:
    """The cadence of sorted, distinct dates: 'week', 'month', 'year', or else 'day', perhaps with gaps."""
    steps = np.diff(dates)
    if len(steps) and steps.min() == 7 and not (steps % 7).any():
        return "week"
    if dated and len(steps) and (28 <= steps.min() <= 31 or 365 <= steps.min() <= 366):
        cadence: Cadence = "month" if steps.min() <= 31 else "year"
        return cadence if any((edge(dates, cadence) == dates).all() for edge in (period_start, period_end)) else "day"
    return "day"


def is_quarterly(dates: np.ndarray) -> bool:
    """Whether these are all the first days of quarters, or all the last, and not years apart."""
    on_edges = any((edge(dates, "quarter") == dates).all() for edge in (period_start, period_end))
    return on_edges and len(dates) > 1 and np.diff(dates).min() <= 92


def without_padding(series: Series, asked: str | None) -> Series:
    """Drop the blank or zero days between weekly or monthly counts, if --period confirms that they are totals."""
    known = has_value(series)
    nonzero = in_any(series.upper > 0)
    if asked in (None, "week", *CALENDAR_UNITS) and known.all() and nonzero.sum() >= MIN_DATES_FOR_CADENCE:
        cadence = spacing(series.last[nonzero], series.dated)
        if cadence == asked:
            on_grid = (series.last - series.last[nonzero][0]) % 7 == 0 if cadence == "week" else nonzero
            return with_note(series.rows(on_grid), f"the zeros between one {cadence}'s row and the next were left out")
        if cadence != "day" and asked is None:
            advice = f"If those are {cadence}ly totals, give --period {series.name}={cadence}."
            message = f"{series.source}: zero except on one day of each {cadence}. {advice}"
            return with_warning(series, warning("zeros-between-totals", message))
    cadence = spacing(series.last[known], series.dated)
    if cadence == "day" or known.sum() < (2 if asked else MIN_VALUES_FOR_CADENCE) or asked == "day":
        return series
    if asked is None:
        raise PeriodError(
            f"{series.place(int(known.argmax()))}: the file has a row a day, but a value only once a {cadence}. Give "
            f"--period {series.name}={cadence} if each is a {cadence}'s total, or --period {series.name}=day if it is "
            "one day's count."
        )
    return series.rows(known) if cadence == asked or asked == "uneven" else series


def with_periods(series: Series, cadence: Cadence, names_first_day: bool) -> Series:
    """Turn each row's one date into the first and last days of its period."""
    dates = series.last
    if cadence not in ("day", "uneven"):
        by_first = names_first_day if cadence == "week" else (period_end(dates, cadence) != dates).any()
        series = replace(series, dated_by="first" if by_first else "last")
    if cadence == "week":
        if (off := (dates - dates[0]) % 7 != 0).any():
            raise _off_grid(series, int(off.argmax()), "a whole number of weeks after the first row")
        last = dates + 6 * names_first_day
        series = replace(series, first=last - 6, last=last, cadence=cadence)
        return with_note(series, "each date is its week's first day") if names_first_day else series
    if cadence in CALENDAR_UNITS:
        first = period_start(dates, cadence)
        if (twice := np.diff(first) == 0).any():
            raise _off_grid(series, int(twice.argmax()) + 1, f"the only row of its {cadence}")
        return replace(series, first=first, last=period_end(dates, cadence), cadence=cadence)
    return replace(series, cadence=cadence)


def at_instants(series: Series, days_after: int) -> Series:
    """Rows that each cover the time since the one before, moved to end as the day of their measurement begins."""
    first, last = series.first - days_after, series.last - days_after
    lengths = set((last - first + 1).tolist())
    cadence: Cadence = "day" if lengths == {1} else "week" if lengths == {7} else "uneven"
    for unit in CALENDAR_UNITS if series.dated else ():
        if (period_start(last, unit) == first).all() and (period_end(last, unit) == last).all():
            cadence = cast(Cadence, unit)
    series = replace(series, first=first, last=last, cadence=cadence)
    return with_note(series, "each row was measured as its day began, so it is shown at the end of the day before")


def _off_grid(series: Series, row: int, what: str) -> DataError:
    return PeriodError(
        f"{series.place(row)}: this is not {what}. Correct the date, or give --period {series.name}=uneven if each "
        "row covers the days since the one before."
    )


def on_full_grid(series: Series, span: tuple[int, int] | None = None) -> Series:
    """A row for every period, with the new ones absent. `span` extends the rows to those days."""
    start, end = min(series.last[0], span[0] if span else np.inf), max(series.last[-1], span[1] if span else -np.inf)
    days = np.arange(int(start), int(end) + 1)
    if series.cadence in CALENDAR_UNITS:
        last = days[period_end(days, series.cadence) == days]
        first = period_start(last, series.cadence)
    else:
        length = 7 if series.cadence == "week" else 1
        last = days[(days - series.last[0]) % length == 0]
        first = last - length + 1
    at = np.searchsorted(last, series.last)
    lower, upper = (np.full((len(last), *series.lower.shape[1:]), end) for end in ABSENT)
    lines = np.zeros(len(last), int)
    lower[at], upper[at], lines[at] = series.lower, series.upper, 0 if series.lines is None else series.lines
    return replace(series, first=first, last=last, lower=lower, upper=upper, lines=lines)


def coarsened(series: Series, cadence: Cadence, weeks: str | None, is_count: bool) -> Series:
    """Daily rows as whole weeks, months or years: counts are added up, and a level is read on the last day."""

    def is_end(days: np.ndarray) -> np.ndarray:
        if cadence in CALENDAR_UNITS:
            return period_end(days, cadence) == days
        # Day 2 since 1970 was a Saturday, and day 3 a Sunday.
        return (days - ((2 if weeks == "mmwr" else 3) if series.dated else series.first[0] - 1)) % 7 == 0

    starts, ends = np.flatnonzero(is_end(series.first - 1)), np.flatnonzero(is_end(series.last))
    ends = ends[ends >= starts[0]] if len(starts) else ends[:0]
    if not len(ends):
        raise PeriodError(f"{series.source}: the rows don't make one whole {cadence}. Leave out --period.")
    starts = np.r_[starts[0], ends[:-1] + 1]
    result = replace(series.rows(ends), first=series.first[starts], cadence=cadence, lines=None)
    result = replace(result, origin=series.origin if series.origin == "counted" else "coarsened")
    if not is_count:
        result = with_note(result, f"only the last day of each {cadence} is used")
    else:
        bounds = summable_bounds(series.lower, series.upper)
        lower, upper = (np.add.reduceat(bound[: ends[-1] + 1], starts) for bound in bounds)
        result = with_note(replace(result, lower=lower, upper=upper), f"days were added up into {cadence}s")
    outside = np.r_[: starts[0], ends[-1] + 1 : len(series.last)]
    if not len(outside):
        return result
    held = f", holding {np.nansum(series.values[outside]):,.10g}" if is_count else ""
    return with_note(result, f"left out {plural(len(outside), 'day')} of incomplete {cadence}s at the ends{held}")


def cadence_text(series: Series, kind: str) -> str:
    """Such as 'weekly totals, weeks ending Saturday'."""
    noun = {"count": "counts" if series.cadence == "day" else "totals", "level": "levels", "input": "values"}[kind]
    if series.cadence == "week":
        end = int(series.last[-1])
        ending = calendar.day_name[(end + 3) % 7] if series.dated else f"on {day_text(series.last[0], False)} and so on"
        return f"weekly {noun}, weeks ending {ending}"
    if series.cadence == "uneven":
        lengths = series.last - series.first + 1
        return f"{noun} over periods of {' to '.join(map(str, sorted({lengths.min(), lengths.max()})))} days"
    return f"daily {noun}" if series.cadence == "day" else f"{series.cadence}ly {noun}, calendar {series.cadence}s"
