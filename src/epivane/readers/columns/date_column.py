"""A column of dates as day numbers. The whole column decides how it is read."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epivane.errors import DateError, warning
from epivane.readers.columns import week_column
from epivane.readers.columns.decimal_years import decimal_year_reader
from epivane.readers.columns.time_zones import LocalDays, local_days
from epivane.readers.columns.week_column import Reader, Reading
from epivane.readers.formats.sheet import Column, Sheet
from epivane.readers.options import DataOptions
from epivane.readers.parsing import dates
from epivane.readers.parsing.column_names import says_day, says_month, says_start, says_week, says_year
from epivane.readers.parsing.dates import Period, Unit
from epivane.readers.parsing.text import UNSAVED_FORMULA, is_missing, quoted

_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_SAMPLE_TEXTS = 200  # on which each way of reading a column is tried; more only cost time
_TYPED = re.compile(r"\d\d?[-/.]")  # begins with its day or its month
_MAX_MONTHLY_STEP = 62  # days; Mar-20 and Mar-21 misread as months are a year apart


@dataclass(frozen=True)
class Timeline:
    """A date column parsed: for each distinct text, its day and whether it is blank or unreadable."""

    sheet: Sheet
    column: Column
    days: np.ndarray
    blank: np.ndarray
    unreadable: np.ndarray
    unit: Unit  # a week or a month is given by its last day
    dated: bool
    read: Reader
    note: str
    warnings: tuple[str, ...] = ()
    counted_in: str = "day"  # what its days are, if they are numbers

    @property
    def names_first_day(self) -> bool:
        return self.unit == "day" and says_start(self.column.name)

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The days of these rows, and which of the rows have none."""
        codes = self.column.codes[rows]
        if (bad := self.unreadable[codes]).any():
            row = rows[bad.argmax()]
            text = self.column.text(row)
            kind = self.unit if self.unit != "day" else "date" if self.dated else "whole day number"
            raise DateError(
                f"{self.sheet.place(row, self.column)}: {quoted(text)} is not a {kind}"
                f"{f' ({self.note})' if self.note else ''}. {self._cause(text)}Correct it, or {self.exclusion(row)}."
            )
        return self.days[codes], self.blank[codes]

    def for_model(self, unit: str) -> "Timeline":
        """Numbers as a model in this unit reads them: in the unit that their column names, or else in its own."""
        name, numbers = self.column.name, self.days[~self.blank & ~self.unreadable]
        if self.dated or (self.unit == "week" and unit != "day"):
            return self
        named = "month" if says_month(name) else "year" if says_year(name) else "day" if says_day(name) else None
        if named in ("month", "year") and (unit in ("day", "week") or _begins_each_year(named, numbers)):
            raise DateError(
                f"{self.sheet.place(0, self.column)}: {quoted(self.column.text(0))} doesn't say which days the row "
                "covers. Write dates or months such as 2020-03, or add a column named 'year'."
                + f" If these are {unit}s since the start, name the column 't'."
                * (named == unit)
            )
        if (counted_in := named or unit) == "day":
            return self
        if not named and unit != "week" and all(years := [dates.calendar_year(str(number)) for number in numbers]):
            days = np.zeros_like(self.days)
            days[~self.blank & ~self.unreadable] = [year.day for year in years if year]
            return replace(self, days=days, unit="year", dated=True, read=dates.calendar_year, note="")
        return replace(self, counted_in=counted_in, note=f"{counted_in}s are numbered, not dated")

    def exclusion(self, row: int) -> str:
        return f"leave the row out with --where {quoted(f'{self.column.name}!={self.column.text(row)}', 200)}"

    def _cause(self, text: str) -> str:
        if text == UNSAVED_FORMULA:
            return "It is a formula with no saved value, so open the workbook in a spreadsheet and save it again. "
        if decimal_year_reader(self.column):
            return "If it is the time of a measurement, in years, give --period instant. "
        if (self.unreadable | self.blank).all():
            return "If the dates have an unusual form, give it as in --date-format %d/%m/%Y. "
        return week_column.absent_week_advice(text) if self.unit == "week" else ""


def _begins_each_year(unit: str, numbers: np.ndarray) -> bool:
    """Whether these may be months of the year, which need their years, and not months since a start."""
    return unit == "month" and numbers.min() >= 1 and numbers.max() <= 12


def timeline_of(sheet: Sheet, column: Column, options: DataOptions) -> Timeline:
    blank = np.array([is_missing(text) or text in options.missing for text in column.texts])
    texts = [text for text, absent in zip(column.texts, blank, strict=True) if not absent]
    read, dated, note = _choose_reader(sheet, column, texts, options)
    periods = [None if absent else read(text) for text, absent in zip(column.texts, blank, strict=True)]
    units = [period.unit for period in periods if period]
    unit: Unit = max(sorted(set(units)), key=units.count, default="day")
    unreadable = np.array([not period or period.unit != unit for period in periods]) & ~blank
    days = np.array([period.day if period else 0 for period in periods], np.int64)
    local, is_read = LocalDays(days), ~blank & ~unreadable
    if dated and unit == "day":
        local = local_days(sheet, column, days, is_read, options.timezone)
        local = local._replace(warnings=local.warnings + _swapped_warnings(sheet, column, days, is_read))
    note = "; ".join(filter(None, (note, local.note)))
    return Timeline(sheet, column, local.days, blank, unreadable, unit, dated, read, note, local.warnings)


def _choose_reader(sheet: Sheet, column: Column, texts: list[str], options: DataOptions) -> Reading:
    def mostly(read: Callable[[str], object]) -> bool:
        sample = texts[:: 1 + len(texts) // _SAMPLE_TEXTS]
        return 2 * sum(read(text) is not None for text in sample) > len(sample)

    def serial(text: str) -> Period | None:
        return dates.serial_day(text, sheet.counts_from_1904)

    def unambiguous(text: str) -> Period | None:
        return serial(text) or (dates.read_date(text) if re.match(r"\d{4}-\d\d-\d\d", text) else None)

    order = (options.date_format or "").lower()
    if order and order not in _ORDERS:
        formatted = _pattern_reader(options.date_format or "")
        # With several files, the format is for those that need one.
        if any(map(formatted, texts)) or not mostly(unambiguous):
            return lambda text: formatted(text) or unambiguous(text), True, f"dates read as {options.date_format}"
    if options.has_instants and (reading := decimal_year_reader(column)):
        return reading
    yearly = says_year(column.name) and not says_week(column.name) and not says_month(column.name)
    if (yearly or "year" in options.period) and mostly(dates.calendar_year):
        return dates.calendar_year, True, ""
    if week_column.holds_seasons(column):
        raise DateError(
            f"{sheet.place(0, column)}: {quoted(texts[0])} is a season, which doesn't say which days the row covers. "
            "Add a column named 'week', or write each row's last day."
        )
    if mostly(dates.season_and_week):
        return week_column.season_reader(sheet, column, texts, options)
    if mostly(dates.short_month):
        return _short_month_reader(sheet, column, texts), True, ""
    if mostly(dates.year_and_number):
        return week_column.week_or_month_reader(sheet, column, texts, options)
    if mostly(lambda text: dates.is_date(text) or serial(text)):
        if order not in _ORDERS:
            order = _day_month_order(sheet, column, serial)
            _rule_out_year_first(sheet, column, texts, order)
        note = f"dates read {_ORDERS[order]} first" if order else ""
        note = note or ("dates read as spreadsheet day numbers" if mostly(serial) else "")
        return lambda text: dates.read_date(text, order or "dmy") or serial(text), True, note
    if mostly(dates.whole_number):
        return week_column.number_reader(sheet, column)
    return dates.read_date, True, ""


def _short_month_reader(sheet: Sheet, column: Column, texts: list[str]) -> Reader:
    steps = np.diff(sorted({period.day for text in texts if (period := dates.short_month(text))}))
    if len(steps) and np.median(steps) <= _MAX_MONTHLY_STEP:
        return dates.short_month
    raise DateError(
        f"{sheet.place(0, column)}: {quoted(texts[0])} could be a month and a year, or a day with no year. "
        "Write the year in full, or give --date-format %b-%y if these are months."
    )


def _rule_out_year_first(sheet: Sheet, column: Column, texts: list[str], order: str) -> None:
    """Refuse dates like 20-03-05 and 20-03-06, which lie much closer together if the year comes first."""
    chosen, other = ([dates.read_date(text, reading) for text in texts] for reading in (order or "dmy", "ymd"))
    if all(other) and any(chosen):
        span, other_span = (np.ptp([period.day for period in periods if period]) for periods in (chosen, other))
        if other_span < span / 2:
            raise DateError(
                f"{sheet.place(0, column)}: {quoted(texts[0])} could begin or end with its year. "
                f"Give --date-format ymd or --date-format {order or 'dmy'}."
            )


def _swapped_warnings(sheet: Sheet, column: Column, days: np.ndarray, is_read: np.ndarray) -> tuple[str, ...]:
    """A spreadsheet that expects the month first converts 05/03/2024 to 3 May, and leaves 14/03/2024 as text."""
    if not any(map(_TYPED.match, column.texts)):
        return ()
    orders = [sum(bool(dates.read_date(text, order)) for order in ("dmy", "mdy")) for text in column.texts]
    left = is_read & (np.array(orders) == 1)
    converted = np.flatnonzero(is_read & ~left)
    if not left.any() or not len(converted) or any(_TYPED.match(column.texts[code]) for code in converted):
        return ()
    written = days[converted].astype("datetime64[D]").tolist()
    swapped = [period.day for date in written if (period := dates.day_of(date.year, date.day, date.month))]
    if len(swapped) < len(written) or np.ptp([*swapped, *days[left]]) >= np.ptp(days[is_read]) / 2:
        return ()
    text = column.texts[converted[np.abs(days[converted] - swapped).argmax()]]
    message = (
        f"{sheet.place(column.first_row(text), column)}: a spreadsheet seems to have swapped the day and the month of "
        f"dates such as {quoted(text)}, and left {quoted(column.texts[left.argmax()])} as text since it could not. "
        "Use the file as it was before, or import its dates as text."
    )
    return (warning("day-month-swapped", message),)


def _pattern_reader(pattern: str) -> Reader:
    if "%" not in pattern:
        for letters, code in (("yyyy", "%Y"), ("yy", "%y"), ("mmm", "%b"), ("mm?", "%m"), ("dd?", "%d")):
            pattern = re.sub(f"(?<!%){letters}", code, pattern, flags=re.I)
    if not re.search("%[Yy]", pattern) or not re.search("%[mbBj]", pattern):
        raise DateError("--date-format takes dmy, mdy, ymd, or a pattern with a year and a month, such as %d/%m/%Y.")

    def read(text: str) -> Period | None:
        for form in (text, dates.normalised(text)):
            try:
                day = dt.datetime.strptime(form, pattern)
            except (ValueError, re.error):
                continue
            whole_month = not re.search("%[dj]", pattern)
            return dates.month_of(day.year, day.month) if whole_month else dates.day_of(day.year, day.month, day.day)
        return None

    return read


def _day_month_order(sheet: Sheet, column: Column, serial: Reader) -> str:
    """'dmy' or 'mdy', or '' where it makes no difference."""
    readings = {
        order: [dates.read_date(text, order) or serial(text) for text in column.texts] for order in ("dmy", "mdy")
    }
    differing = [index for index, (a, b) in enumerate(zip(*readings.values(), strict=True)) if a != b]
    if not differing:
        return ""
    readable = {order: sum(map(bool, periods)) for order, periods in readings.items()}
    if sheet.country is not None and readable["mdy"] == readable["dmy"]:
        return "mdy"  # as JHU writes them
    # An order is possible if some cell can be read in that order alone.
    one_way = [pair for pair in zip(*readings.values(), strict=True) if not all(pair)]
    possible = [order for index, order in enumerate(readings) if any(pair[index] for pair in one_way)]
    if len(possible) == 2:  # the column mixes them, and the rows of the rarer order will be named
        return max(possible, key=lambda order: readable[order])
    possible = possible or [order for order, periods in readings.items() if _in_order(periods, column.codes)]
    if len(possible) == 1:
        return possible[0]
    row = column.first_row(column.texts[differing[0]])
    raise DateError(
        f"{sheet.place(row, column)}: {quoted(column.text(row))} could have the day or the month first, and no other "
        "row settles it. Give --date-format dmy or --date-format mdy."
    )


def _in_order(periods: list[Period | None], codes: np.ndarray) -> bool:
    """Whether the dates rise, or fall, in the order in which each first appears."""
    appearing = np.argsort(np.unique(codes, return_index=True)[1])
    days = [period.day for code in np.unique(codes)[appearing] if (period := periods[code])]
    return week_column.is_monotonic(np.array(days))
