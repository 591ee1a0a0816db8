"""Rows that a file repeats exactly, and dates that it repeats with other values."""

import numpy as np

from epivane.errors import DataError, SeveralRowsError, listed
from epivane.readers.columns.matching import ColumnMatch
from epivane.readers.parsing.text import is_missing, quoted

_MIN_ROWS_PER_LABEL = 4  # a numeric column whose values repeat less often holds values, not labels


def exact_copies(match: ColumnMatch, rows: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A mask of the rows that equal an earlier one in every column, but for unnamed row numbers."""
    columns = match.layout.sheet.columns
    is_index = not columns[0].named and columns[-1].named and columns[0].share(str.isdecimal, is_missing) == 1
    alike, keys = np.arange(len(rows)), days - days.min()
    for column in [*match.columns, *columns[is_index:], *match.layout.summed, *match.layout.axes]:
        keys = keys * len(column.texts) + column.codes[rows[alike]]
        _, keys, counts = np.unique(keys, return_inverse=True, return_counts=True)
        alike, keys = alike[counts[keys] > 1], keys[counts[keys] > 1]
        if not len(alike):
            break
    copies = np.zeros(len(rows), bool)
    copies[np.delete(alike, np.unique(keys, return_index=True)[1])] = True
    return copies


def repeated_date_error(match: ColumnMatch, rows: np.ndarray, day: str) -> DataError:
    sheet, numeric = match.layout.sheet, match.layout.numeric
    start = f"{sheet.name}, {sheet.row_list(rows)}: {day} appears {len(rows)} times."
    count = f"--count {quoted(match.layout.dates.name)}"
    others = [column for column in sheet.columns if column not in match.columns]
    differing = [column for column in others if np.ptp(column.codes[rows])]
    labels = [column for column in differing if sheet.values or column not in numeric]
    max_labels = len(sheet.lines) / _MIN_ROWS_PER_LABEL
    labels = labels or [column for column in differing if len(column.texts) <= max_labels]
    if not labels:
        return SeveralRowsError(f"{start} Keep one row for each date; if each row is one person, use {count}.")
    example = next(text for row in rows if (text := labels[0].text(row)))
    names = ",".join(column.name for column in labels[:6])
    return SeveralRowsError(
        f"{start} The rows differ in {listed([quoted(column.name) for column in labels], 6)}. Choose among them "
        f"with --where {quoted(f'{labels[0].name}={example}')}, or add them up with --sum {quoted(names, 200)}. "
        f"If each row is one person, use {count}."
    )
