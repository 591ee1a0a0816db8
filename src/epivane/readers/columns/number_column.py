"""Columns of numbers. The whole file decides its decimal mark."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from epivane.errors import NumberError
from epivane.readers.formats.sheet import Column, Sheet
from epivane.readers.options import DataOptions
from epivane.readers.parsing.numbers import ambiguous_numbers, bounds, implied_mark, is_code, is_number, proven_mark
from epivane.readers.parsing.text import UNSAVED_FORMULA, is_error, is_missing, quoted

_SAMPLE_TEXTS = 1000  # of each other column, searched for a decimal mark; more only cost time


def is_numeric(column: Column, options: DataOptions) -> bool:
    """Whether most cells are numbers, so that a mistyped cell is an error later and does not hide the column."""

    def blank(text: str) -> bool:
        return is_missing(text) or text in options.missing

    return (
        column.share(lambda text: is_number(text) or is_error(text), blank) >= 0.5
        and not column.share(is_code, blank) > 0
    )


@dataclass(frozen=True)
class Numbers:
    """A column with each of its distinct texts parsed."""

    sheet: Sheet
    column: Column
    ends: np.ndarray  # lower and upper bounds, of shape (texts, 2)
    unreadable: np.ndarray

    @classmethod
    def of(cls, sheet: Sheet, column: Column, options: DataOptions) -> Numbers:
        mark = options.decimal or _decimal_mark(sheet, column)
        parsed = [bounds("" if text in options.missing else text, mark) for text in column.texts]
        ends = np.array([pair or (np.nan, np.nan) for pair in parsed], float)
        return cls(sheet, column, ends, np.array([pair is None for pair in parsed]))

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds in these rows. Unreadable cells in other rows are ignored."""
        codes = self.column.codes[rows]
        if (bad := self.unreadable[codes]).any():
            row = rows[bad.argmax()]
            text = self.column.text(row)
            raise NumberError(f"{self.sheet.place(row, self.column)}: {quoted(text)} is not a number. {_advice(text)}")
        return self.ends[codes, 0], self.ends[codes, 1]


def _advice(text: str) -> str:
    if text == UNSAVED_FORMULA:
        return "It is a formula with no saved value. Open the workbook in a spreadsheet, and save it again."
    if is_number(text):
        return "Its decimal mark differs from the other rows'. Correct it, or give --decimal point or --decimal comma."
    if match := re.fullmatch(r"(\d+) ?[-–] ?(\d+)", text):
        return f"Write a range as {match[1]}..{match[2]}, or choose another column with --column."
    if text.endswith("%"):
        return "Remove the per cent signs, so that it is clear whether the model sees 12 or 0.12."
    return f"Correct it, or give --missing {quoted(text)} if it means that there is no value."


def _decimal_mark(sheet: Sheet, column: Column) -> str:
    if mark := proven_mark(column.texts):
        return mark
    ambiguous = ambiguous_numbers(column.texts)
    if not ambiguous:
        return "."
    whole_file = (text for other in sheet.columns for text in other.texts[:_SAMPLE_TEXTS])
    if mark := implied_mark(column.texts) or proven_mark(whole_file):
        return mark
    if sheet.separator in (",", " "):
        return "."
    row = column.first_row(ambiguous[0])
    raise NumberError(
        f"{sheet.place(row, column)}: {quoted(ambiguous[0])} could have a decimal mark or a thousands separator. "
        "Say which the decimal mark is, with --decimal point or --decimal comma."
    )
