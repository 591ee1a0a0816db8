"""The rows that --where keeps."""

import difflib
import operator
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epivane.errors import ColumnError, DataError, did_you_mean, listed, warning
from epivane.readers.columns.date_column import Timeline, timeline_of
from epivane.readers.columns.date_detection import holds_dates, week_numbers
from epivane.readers.columns.number_column import Numbers
from epivane.readers.columns.relabelling import Renaming
from epivane.readers.formats.sheet import Column, Sheet, no_such_column
from epivane.readers.options import DataOptions
from epivane.readers.parsing.dates import read_date
from epivane.readers.parsing.numbers import bounds
from epivane.readers.parsing.text import clean, fold, label_key, quoted

_ORDERINGS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_MAX_SUGGESTIONS = 5000  # labels searched for a near match; a column of identifiers would take too long


@dataclass(frozen=True)
class Condition:
    column: str
    sign: str
    value: str
    stream: str = ""

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{self.value}"


def parse_condition(word: str, sheets: list[Sheet]) -> Condition:
    """Parse [STREAM:]COLUMN=VALUE. A column name may contain a colon or a sign, so splits are tried on the files."""
    signs = list(re.finditer(r"!=|<=|>=|=|<|>", word))
    for sign in signs:
        name, value = word[: sign.start()].strip(), clean(word[sign.end() :])
        stream, _, rest = name.partition(":")
        for prefix, column in (("", name), (stream, rest)):
            if column and any(sheet.find(column) for sheet in sheets):
                return Condition(column, sign[0], value, prefix)
    raise no_such_column(word[: signs[0].start()] if signs else word, "--where", sheets)


class Selector:
    """Selects rows of one sheet, and caches parsed columns so that further selections are quick."""

    def __init__(self, sheet: Sheet, options: DataOptions, rename: Renaming) -> None:
        self.sheet, self.options, self.rename = sheet, options, rename
        sheet.warnings += rename.warnings
        self._timelines: dict[Column, Timeline] = {}
        self._others: dict[Column, list[Timeline]] = {}
        self._numbers: dict[Column, Numbers] = {}
        self._labels: dict[Column, list[str]] = {}
        self._matches: dict[Condition, np.ndarray] = {}

    def timeline(self, column: Column) -> Timeline:
        if column not in self._timelines:
            self._timelines[column] = timeline_of(self.sheet, column, self.options)
        return self._timelines[column]

    def other_timelines(self, column: Column) -> list[Timeline]:
        """The file's other readable columns of days, but for those with far more dates, which are of other events."""
        if column not in self._others:
            self._others[column] = []
            for other in self.sheet.columns:
                if other is not column and len(other.raw_texts) <= 2 * len(column.raw_texts) and holds_dates(other):
                    with suppress(DataError):
                        self._others[column] += [self.timeline(other)] if self.timeline(other).unit == "day" else []
        return self._others[column]

    @cached_property
    def week_numbers(self) -> tuple[Column, np.ndarray] | None:
        return week_numbers(self.sheet)

    def numbers(self, column: Column) -> Numbers:
        if column not in self._numbers:
            self._numbers[column] = Numbers.of(self.sheet, column, self.options)
        return self._numbers[column]

    def labels(self, column: Column) -> list[str]:
        """Each of a column's texts as a label: in its usual spelling, and renamed as --labels says."""
        if column not in self._labels:
            usual = [column.texts[code] for code in column.spellings]
            if odd := [f"{quoted(a)} as {quoted(b)}" for a, b in zip(column.texts, usual, strict=True) if a != b]:
                message = f"{self.sheet.name}, column {quoted(column.name)}: read {listed(odd, 4)}."
                self.sheet.warnings.append(warning("label-spellings", f"{message} If they differ, rename one."))
            self._labels[column] = list(map(self.rename, usual))
        return self._labels[column]

    def rows(self, *groups: Iterable[Condition]) -> np.ndarray:
        """The rows that meet every condition. Within a group, several values for one column are alternatives."""
        allowed: dict[Column, np.ndarray] = {}
        applied = []
        for group in groups:
            alternatives: dict[Column, np.ndarray] = {}
            for condition in group:
                if (column := self.sheet.find(condition.column)) is None:
                    continue
                applied.append(str(condition))
                passing = self._passing(column, condition)
                if condition.sign == "=":
                    alternatives[column] = passing | alternatives.get(column, False)
                else:
                    allowed[column] = passing & allowed.get(column, True)
            allowed |= {column: passing & allowed.get(column, True) for column, passing in alternatives.items()}
        rows = _rows_meeting(allowed) if allowed else np.arange(len(self.sheet.lines))
        if not len(rows):
            raise ColumnError(f"{self.sheet.name}: no row has {listed(applied)}. Loosen --where.")
        return rows

    def _passing(self, column: Column, condition: Condition) -> np.ndarray:
        """Which of the column's distinct texts meet the condition."""
        if condition not in self._matches:
            if condition.sign in _ORDERINGS:
                self._matches[condition] = self._ordered(column, condition)
            else:
                self._matches[condition] = self._equal(column, condition) == (condition.sign == "=")
        return self._matches[condition]

    def _equal(self, column: Column, condition: Condition) -> np.ndarray:
        value, texts = condition.value, column.texts
        pairs = list(zip(texts, self.labels(column), strict=True))
        for form in (label_key, fold):
            wanted = form(value)
            if (same := np.array([wanted in (form(text), form(label)) for text, label in pairs])).any():
                break
        if not same.any() and (period := read_date(value)) and holds_dates(column):
            same = self.timeline(column).days == period.day
        if not same.any() and value and condition.sign == "!=":
            message = (
                f"{self.sheet.name}: --where {quoted(str(condition))} leaves nothing out, since no row has that value."
                f"{did_you_mean(value, texts[:_MAX_SUGGESTIONS])}"
            )
            self.sheet.warnings.append(warning("where-excludes-nothing", message))
        if not same.any() and condition.sign == "=":
            choices = listed([quoted(text) for text in texts[:_MAX_SUGGESTIONS]])
            nearest = difflib.get_close_matches(value, texts[:_MAX_SUGGESTIONS], n=1, cutoff=0)[0]
            raise ColumnError(
                f"{self.sheet.name}: no row has {quoted(value)} in column {quoted(column.name)}."
                f"{did_you_mean(value, texts[:_MAX_SUGGESTIONS])} The values are {choices}, as in "
                f"--where {quoted(f'{column.name}={nearest}', 200)}."
            )
        return same

    def _ordered(self, column: Column, condition: Condition) -> np.ndarray:
        compare, first_rows = _ORDERINGS[condition.sign], np.unique(column.codes, return_index=True)[1]
        if holds_dates(column):
            timeline = self.timeline(column)
            timeline.at(first_rows)
            if period := timeline.read(condition.value) or read_date(condition.value):
                return compare(timeline.days, period.day) & ~timeline.blank
        elif limit := bounds(condition.value):
            self.numbers(column).at(first_rows)
            return compare(self.numbers(column).ends, limit[0]).all(axis=1)
        raise ColumnError(f"--where {quoted(str(condition))}: compare dates with a date, or numbers with a number.")


def _rows_meeting(allowed: dict[Column, np.ndarray]) -> np.ndarray:
    """The rows with allowed codes. Starts from the most selective column, to avoid scanning the whole file."""
    first = min(allowed, key=lambda column: allowed[column].mean())
    codes = np.flatnonzero(allowed[first])
    rows = first.rows_by_code[codes[0]] if len(codes) == 1 else np.flatnonzero(allowed[first][first.codes])
    for column, passing in allowed.items():
        rows = rows[passing[column.codes[rows]]]
    return rows
