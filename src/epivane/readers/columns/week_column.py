"""Columns of weeks: with a year, with a season, or only numbered."""

from collections.abc import Callable

import numpy as np

from epivane.errors import DataError, DateError
from epivane.readers.formats.header import TIME_NAME
from epivane.readers.formats.sheet import Column, Sheet
from epivane.readers.options import DataOptions
from epivane.readers.parsing import dates
from epivane.readers.parsing.column_names import says_epiweek, says_iso, says_mmwr, says_month, says_week, says_year
from epivane.readers.parsing.dates import Period
from epivane.readers.parsing.numbers import is_number
from epivane.readers.parsing.text import is_missing, quoted

Reader = Callable[[str], Period | None]
Reading = tuple[Reader, bool, str]  # with whether it gives calendar dates, and a note for the user
_SEASON_STARTS = range(21, 41)  # the weeks in which agencies begin a respiratory season
_LAST_NUMBERS = {"week": range(50, 54), "day": (28, 29, 30, 31, 364, 365, 366)}  # after which a count begins again
_MAX_FIRST_NUMBER = 3  # with which it begins again, allowing for an absent row or two
_MIN_OFF_SEASON_WEEKS = 10  # a shorter gap in the numbers 1 to 52 is only some absent rows


def holds_years(column: Column) -> bool:
    return says_year(column.name) and column.share(lambda text: bool(dates.calendar_year(text)), is_missing) >= 0.5


def holds_seasons(column: Column) -> bool:
    """Whether every cell is like 2022-23. One such text in a column named for dates is a week or a month."""
    could_be = len(column.raw_texts) > 1 or not TIME_NAME.search(column.name)
    return could_be and column.share(lambda text: dates.season_year(text) is not None, is_missing) == 1


def week_or_month_reader(sheet: Sheet, column: Column, texts: list[str], options: DataOptions) -> Reading:
    parts = {text: pair for text in texts if (pair := dates.year_and_number(text))}
    example = next(iter(parts))
    weekly = says_week(column.name) or "w" in example.lower() or max(n for _, n in parts.values()) > 12
    if not weekly and (
        says_month(column.name) or "month" in options.period or not (options.weeks or example.isdigit())
    ):
        return _month, True, ""
    system = options.weeks or _named_system(column)
    if not system and "w" in example.lower():
        # The W is ISO's, but 'epiweek' is the usual name for MMWR weeks.
        is_mmwr = says_epiweek(column.name) and all(dates.week_of(*pair, "mmwr") for pair in parts.values())
        system = "mmwr" if is_mmwr else "iso"
    if not system:
        raise _which_system(sheet, column, example, or_month=not weekly)
    return _week_reader(dates.year_and_number, system), True, f"read as {system.upper()} weeks"


def season_reader(sheet: Sheet, column: Column, texts: list[str], options: DataOptions) -> Reading:
    """A season's weeks from its first onwards lie in its first year, and the lower numbers in its second."""
    pairs = {text: pair for text in texts if (pair := dates.season_and_week(text))}
    example = next(iter(pairs))
    seasons, weeks = np.array(list(pairs.values())).T

    def misfit(start: int) -> tuple[bool, int]:
        """Whether the rows would be out of order, and the weeks that the seasons would span."""
        in_season = [(weeks + 53 * (weeks < start))[seasons == season] for season in np.unique(seasons)]
        return not all(map(is_monotonic, in_season)), sum(map(np.ptp, in_season))

    misfits = {start: misfit(start) for start in _SEASON_STARTS}
    starts = [start for start in misfits if misfits[start] == min(misfits.values())]
    if ((weeks < starts[0]) != (weeks < starts[-1])).any():
        raise DateError(
            f"{sheet.place(column.first_row(example), column)}: the rows don't show in which week a season begins, "
            "and so in which of its years each week lies. Add a column named 'year'."
        )
    if not (system := options.weeks or _named_system(column)):
        raise _which_system(sheet, column, example)

    def year_and_week(text: str) -> tuple[int, int] | None:
        pair = dates.season_and_week(text)
        return (pair[0] + (pair[1] < starts[-1]), pair[1]) if pair else dates.year_and_number(text)

    note = f"read as {system.upper()} weeks, with those below {starts[-1]} in their season's second year"
    return _week_reader(year_and_week, system), True, note


def is_monotonic(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _month(text: str) -> Period | None:
    return dates.month_of(*pair) if (pair := dates.year_and_number(text)) else None


def _named_system(column: Column) -> str | None:
    return "iso" if says_iso(column.name) else "mmwr" if says_mmwr(column.name) else None


def _week_reader(year_and_week: Callable[[str], tuple[int, int] | None], system: str) -> Reader:
    return lambda text: dates.week_of(*pair, system) if (pair := year_and_week(text)) else None


def _which_system(sheet: Sheet, column: Column, example: str, or_month: bool = False) -> DataError:
    return DateError(
        f"{sheet.place(column.first_row(example), column)}: {quoted(example)} could be an ISO week (Monday to Sunday) "
        f"or an MMWR week (Sunday to Saturday){', or a month' if or_month else ''}. Give --weeks iso or --weeks mmwr"
        f"{', or --period month' if or_month else ''}."
    )


def number_reader(sheet: Sheet, column: Column) -> Reading:
    """Days or weeks that are numbered from any start, with no calendar."""
    weekly = says_week(column.name)
    _require_one_run(sheet, column, "week" if weekly else "day")

    def read(text: str) -> Period | None:
        number = dates.whole_number(text)
        return None if number is None else Period(7 * number + 6, "week") if weekly else Period(number)

    return read, False, "weeks are numbered: week 0 is days 0 to 6" if weekly else "days are numbered, not dated"


def _require_one_run(sheet: Sheet, column: Column, unit: str) -> None:
    """Refuse numbers such as 51, 52, 1, 2, which begin again with the year and would be sorted out of order."""
    codes = {number: code for code, text in enumerate(column.texts) if (number := dates.whole_number(text)) is not None}
    numbers = np.array(list(codes))  # in order of first appearance
    low, high = numbers.min(), numbers.max()
    if numbers.tolist() == [low, high] or not 1 <= low <= _MAX_FIRST_NUMBER or high not in _LAST_NUMBERS[unit]:
        return
    steps, gaps = np.diff(numbers), np.diff(np.sort(numbers))
    turns = np.abs(steps) == high - low
    turns_once = turns.any() and is_monotonic(np.cumsum(np.r_[0, np.where(turns, -np.sign(steps), steps)]))
    # A second place whose rows begin earlier turns back too, but under a new label, and goes past the last new number.
    row = column.first_row(column.texts[codes[numbers[turns.argmax() + 1]]])
    others = [other for other in sheet.columns if other is not column]
    changed = [other.text(row) for other in others if other.text(row) != other.text(row - 1)]
    wraps = turns_once and (column.codes[-1] == codes[numbers[-1]] or all(map(is_number, changed)))
    if wraps or (unit == "week" and gaps.max() > _MIN_OFF_SEASON_WEEKS and high >= 52 and np.median(gaps) == 1):
        years = next(filter(holds_years, sheet.columns), None) if unit == "week" else None
        fix = f"Number the {unit}s on without a break, or write dates."
        if years:
            fix = f"Give --date {quoted(f'{years.name},{column.name}', 200)}, with --weeks iso or --weeks mmwr."
        elif unit == "week":
            fix = "Add columns named 'year' and 'week', or number the weeks on without a break."
        raise DateError(
            f"{sheet.place(column.first_row(column.texts[codes[low]]), column)}: the numbers seem to begin again at "
            f"{low} after {high}, and don't say in which year each {unit} lies. {fix}"
        )


def absent_week_advice(text: str) -> str:
    """What to do about a week 53 in a year that has 52; empty for any other text."""
    year, week = dates.year_and_number(text) or (0, 0)
    if week != 53:
        return ""
    for system in ("iso", "mmwr"):
        if dates.week_of(year, week, system):
            return f"{year} has a week 53 only in {system.upper()} weeks: for those, give --weeks {system}. "
    earlier = (
        f", so these may be the January days of week 53 of {year - 1}" if dates.week_of(year - 1, 53, "iso") else ""
    )
    return f"{year} has 52 weeks{earlier}. "
