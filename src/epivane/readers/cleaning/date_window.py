"""--from, --to and --drop-last, and dates so far from the others that they must be mistyped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epivane.errors import DateError
from epivane.readers.cleaning.cells import with_note
from epivane.readers.columns.date_column import Timeline
from epivane.readers.options import DataOptions, flag_of
from epivane.readers.parsing import dates
from epivane.readers.parsing.text import plural, quoted
from epivane.readers.series import Series, day_text, period_start

MAX_DAYS = 36_600  # a century, or ten of them for rows that are a week or more apart
_OPEN = 10**12  # a day beyond any date, for a window with no start or end
_OUTLIER_DAYS = 730  # two years: longer than a pause between seasons
_OUTLIER_SPANS = 3  # in long series, the gap must also be this many times the span of the other dates
_DATES_PER_OUTLIER = 20  # at most one date in this many is a typing error; more are a second outbreak


@dataclass(frozen=True)
class Window:
    """The first and last dates to keep, both included."""

    start: int = -_OPEN
    end: int = _OPEN

    @classmethod
    def of(cls, options: DataOptions, stream: str, timeline: Timeline) -> Window:
        start, end = (day_of_flag(name, options.setting(name, stream), timeline) for name in ("from_", "to"))
        window = cls(-_OPEN if start is None else start, _OPEN if end is None else end)
        if window.start > window.end:
            raise DateError("--from is later than --to, so no row is left. Swap them.")
        return window

    def holds(self, days: np.ndarray) -> np.ndarray:
        return (days >= self.start) & (days <= self.end)


WindowOverride = Callable[[str, Window], Window]  # takes a series' name and the window that its flags give


def day_of_flag(name: str, word: str | None, timeline: Timeline) -> int | None:
    if word is None:
        return None
    period = timeline.read(word)
    if timeline.dated and not period:
        parts = dates.year_and_number(word)
        readings = {dates.read_date(word, "dmy"), dates.read_date(word, "mdy")} - {None}
        period = readings.pop() if len(readings) == 1 else dates.month_of(*parts) if parts else None
    if timeline.dated and not timeline.note.startswith("dates read") and period:
        period = period if dates.read_date(word, "mdy") in (None, period) or timeline.unit != "day" else None
    if not period:
        expected = "a date such as 2020-03-18" if timeline.dated else "a number, since the data have no dates"
        raise DateError(f"{flag_of(name)} takes {expected}, not {quoted(word)}.")
    if name != "from_" or period.unit == "day":
        return period.day
    return period.day - 6 if period.unit == "week" else int(period_start(np.array(period.day), period.unit))


def outlying_dates(distinct: np.ndarray) -> np.ndarray:
    """A mask of the few sorted, distinct days that lie years from all the rest."""
    few = max(1, len(distinct) // _DATES_PER_OUTLIER)
    core = distinct[few:-few] if len(distinct) > 2 * few + 1 else distinct[:-1] if len(distinct) > 2 else distinct
    far = np.zeros(len(distinct), bool)
    steps = np.diff(distinct)
    for jump in np.flatnonzero(steps > max(_OUTLIER_DAYS, _OUTLIER_SPANS * np.ptp(core))):
        if len(distinct) - 1 - jump <= few:
            far[jump + 1 :] = True
        elif jump < few:
            far[: jump + 1] = True
    return far


def require_plausible(rows: np.ndarray, days: np.ndarray, timeline: Timeline) -> None:
    distinct = np.unique(days)
    far = outlying_dates(distinct)
    is_sparse = timeline.dated and len(distinct) > 2 and np.median(np.diff(distinct)) >= 7
    if not far.any() and (np.ptp(distinct) < MAX_DAYS or (is_sparse and np.ptp(distinct) < 10 * MAX_DAYS)):
        return
    rest = distinct[~far]
    day = distinct[far][0] if far.any() else max(distinct[[0, -1]], key=lambda day: abs(day - np.median(distinct)))
    place = timeline.sheet.place(rows[np.argmax(days == day)], timeline.column)
    start, end, suspect = (day_text(number, timeline.dated) for number in (rest[0], rest[-1], day))
    if far.any():
        cut = f"--to {end}" if day > rest[-1] else f"--from {start}"
        raise DateError(
            f"{place}: {suspect} is far from the other rows, which run from {start} to {end}. Correct it, or leave "
            f"it out with {cut.replace('day ', '')}."
        )
    raise DateError(
        f"{place}: with {suspect} the data span {np.ptp(distinct) + 1:,} days, and the limit is {MAX_DAYS:,}. "
        "Correct the date, or cut the data with --from and --to."
    )


def without_last(series: Series, word: str | None) -> Series:
    count = int(word or 0)
    if not count:
        return series
    if count >= len(series.last):
        raise DateError(f"{series.source}: --drop-last {count} leaves none of its {len(series.last)} rows. Drop fewer.")
    note = f"dropped the last {plural(count, 'row')}, from {day_text(series.last[-count], series.dated)}"
    return with_note(series.rows(np.arange(len(series.last) - count)), note)
