"""Which column holds the dates."""

import re
from collections.abc import Collection

import numpy as np

from epivane.errors import DataError, DateError, listed
from epivane.readers.columns.date_column import timeline_of
from epivane.readers.columns.decimal_years import decimal_year_reader
from epivane.readers.columns.week_column import holds_seasons, holds_years
from epivane.readers.formats.header import TIME_NAME
from epivane.readers.formats.sheet import Column, Sheet, no_such_column
from epivane.readers.options import DataOptions
from epivane.readers.parsing import dates
from epivane.readers.parsing.column_names import (
    name_text,
    says_end,
    says_published,
    says_quarter,
    says_start,
    says_week,
)
from epivane.readers.parsing.numbers import is_number
from epivane.readers.parsing.text import fold, is_missing, quoted

_PART_PREFIX = "iso|mmwr|epi|cdc|calendar|kalender|melde"
_PART_NAMES = {
    "year": "year|yr|jahr|ann[eé]e|a[nñ]o",
    "month": "month|monat|mois|mes",
    "quarter": "quarter|qtr|quartal|trimestre",
    "week": "week|wk|woche|kw|semaine|semana",
    "day": "day|tag|jour|d[ií]a",
}
_COUNTER = re.compile(r"(?:\w+ )?(?:days?|date|t|time|week|epiweek|yearweek|tag|jour|d[ií]a|datum|fecha)(?: \w+)?")
_NOT_A_COUNTER = re.compile(r"avg|average|mean|per |count|cases|deaths|total|to date|of week|\d")


def holds_dates(column: Column) -> bool:
    """A spreadsheet's day numbers count only beside dates that can't be numbers."""
    share = column.share(dates.is_date, is_missing)
    if 0 < share < 0.5 and column.share(lambda text: dates.is_date(text) and not is_number(text), is_missing):
        share += column.share(lambda text: bool(dates.serial_day(text)), is_missing)
    return share >= 0.5 and not holds_seasons(column)


def date_columns(sheet: Sheet, options: DataOptions, taken: Collection[Column]) -> list[Column]:
    """The column of dates, or the columns of year, month or week, and day that together give one.

    `taken` are columns that other flags select or sum by, which are chosen only when there is nothing else.
    """
    if sheet.dates is not None:
        return [sheet.dates]
    for word in options.date:
        parts = [sheet.find(name) for name in sheet.split_names(word)]
        if columns := [part for part in parts if part is not None and None not in parts]:
            return columns
    dated = [column for column in sheet.columns if holds_dates(column)]
    dated = [column for column in dated if column not in taken] or dated
    dated = [column for column in dated if column.share(lambda x: bool(dates.quarter_of(x)), is_missing) < 0.5] or dated
    split = date_part_columns(sheet)
    if split and says_quarter(split[-1].name) and (split[-1] in taken or any(map(_counts_days, sheet.columns))):
        split = []
    if split and all(2 * len(column.texts) <= len(sheet.joined(split).texts) for column in dated):
        return split  # any dates beside them, such as the day of publication, tell far fewer rows apart
    if dated:
        return [_choose(sheet, dated, options)]
    numbered = [column for column in sheet.columns if _counts_days(column)]
    numbered = [column for column in numbered if _COUNTER.fullmatch(fold(column.name))] or numbered
    named = [column for column in sheet.columns if fold(column.name) == "date"]
    unusual = [column for column in sheet.columns if options.date_format and TIME_NAME.search(column.name)]
    yearly = [column for column in sheet.columns if holds_years(column) or holds_seasons(column)]
    decimal = [column for column in sheet.columns if decimal_year_reader(column)]
    if columns := (decimal if options.has_instants else []) or named or numbered or unusual or yearly or decimal:
        return [_choose(sheet, columns, options)]
    if options.date:
        raise no_such_column(options.date[0], "--date", [sheet])
    raise DateError(
        f"{sheet.name}: no column holds dates or day numbers. The columns are "
        f"{listed([quoted(column.name) for column in sheet.columns], 12)}. Name one with --date COLUMN, "
        "and if its dates are unusual, give their form as in --date-format %d/%m/%Y."
    )


def _counts_days(column: Column) -> bool:
    name = fold(column.name)
    if not TIME_NAME.search(name) or _NOT_A_COUNTER.search(name):
        return False
    share = column.share(lambda text: dates.whole_number(text) is not None or bool(dates.serial_day(text)), is_missing)
    return share >= 0.5


def _choose(sheet: Sheet, columns: list[Column], options: DataOptions) -> Column:
    """One of several date columns, if their names single one out or they all agree. Otherwise an error."""
    if len(columns) == 1:
        return columns[0]
    for name in ("date", "day"):
        if name in map(fold, (column.name for column in columns)):
            return sheet.find(name) or columns[0]
    varying = [column for column in columns if len(column.texts) > 1] or columns
    # Days say more than the weeks or months that they lie in, which are then checked against them.
    finest = max(len(column.texts) for column in varying)
    days = [column for column in varying if not _holds_periods(column)]
    if any(len(column.texts) == finest and not says_published(column.name) for column in days):
        varying = days
    if len(varying) == 1:
        return varying[0]
    offsets = _offsets(sheet, varying, options)
    if offsets == [0] * len(varying):
        return varying[0]
    ends = [column for column in varying if says_end(column.name)]
    if len(offsets) == 2:
        early, late = varying if offsets[1] > 0 else varying[::-1]
        if abs(offsets[1]) == 7 and says_start(early.name):  # the end is the next week's first day
            return early
        if abs(offsets[1]) == 6 and not ends and not says_published(late.name) and _is_weekly(sheet, late, options):
            return late
    if len(ends) == 1 and all(len(column.texts) == len(ends[0].texts) for column in varying):
        return ends[0]
    raise DateError(
        f"{sheet.name}: {listed([quoted(column.name) for column in varying])} all hold dates. Choose with "
        f"--date {quoted(varying[0].name)}; if each row is one person, use --count {quoted(varying[0].name)}."
    )


def _holds_periods(column: Column) -> bool:
    return column.share(lambda text: dates.year_and_number(text) is not None, is_missing) >= 0.5


def _offsets(sheet: Sheet, columns: list[Column], options: DataOptions) -> list[int]:
    """The days from the first column to each, if they are the same in every row; otherwise empty."""
    try:
        days = np.array([timeline_of(sheet, column, options).days[column.codes] for column in columns])
    except DataError:
        return []
    offsets = days - days[0]
    return offsets[:, 0].tolist() if (offsets == offsets[:, :1]).all() else []


def _is_weekly(sheet: Sheet, column: Column, options: DataOptions) -> bool:
    return not (np.diff(timeline_of(sheet, column, options).days) % 7).any()


def _parts(sheet: Sheet, part: str) -> dict[str, Column]:
    """The columns named for one part of a date, by their prefix, such as 'iso'."""
    pattern = rf"({_PART_PREFIX})? ?(?:{_PART_NAMES[part]})(?: ?(?:number|num|no|nr))?"
    matches = ((re.fullmatch(pattern, name_text(column.name)), column) for column in reversed(sheet.columns))
    return {match[1] or "": column for match, column in matches if match and not re.search(r"\d", column.name)}


def _holds_quarters(column: Column) -> bool:
    return column.share(lambda text: dates.whole_number(text.lstrip("qQ ")) in (1, 2, 3, 4), is_missing) >= 0.5


def date_part_columns(sheet: Sheet) -> list[Column]:
    """Columns such as year, month and day, or season and week, that together give a date."""
    years = {prefix: column for prefix, column in _parts(sheet, "year").items() if not holds_seasons(column)}
    months, weeks, days = (_parts(sheet, part) for part in ("month", "week", "day"))
    quarters = {prefix: column for prefix, column in _parts(sheet, "quarter").items() if _holds_quarters(column)}
    for parts in ((years, months, days), (years, weeks), (years, months), (years, quarters)):
        if all(parts):
            # An ISO week goes with the ISO year, which is not the calendar's around New Year.
            shared = max(set.intersection(*map(set, parts)), default="")
            return [part.get(shared) or next(iter(part.values())) for part in parts]
        if parts == (years, weeks) and weeks and (season := next(filter(holds_seasons, sheet.columns), None)):
            return [season, next(iter(weeks.values()))]
    return []


def week_numbers(sheet: Sheet) -> tuple[Column, np.ndarray] | None:
    """A column that gives each row's week of the year, and the number in each of its texts, or 0."""
    named = [*date_part_columns(sheet)[1:], *_parts(sheet, "week").values(), *sheet.columns]
    for column in (column for column in named if says_week(column.name)):
        if _holds_periods(column):
            return column, np.array([(dates.year_and_number(text) or (0, 0))[1] for text in column.texts])
        if column in _parts(sheet, "week").values():
            return column, np.array([dates.whole_number(text) or 0 for text in column.texts])
    return None
