"""Labelled vectors and matrices, and tables of constants by place."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.errors import LabelError, did_you_mean, listed
from epivane.readers.columns.number_column import Numbers, is_numeric
from epivane.readers.columns.relabelling import Renaming
from epivane.readers.formats.detection import read_sheets
from epivane.readers.formats.layout_error import without_layout_flags
from epivane.readers.formats.sheet import Column, Sheet, no_such_column
from epivane.readers.formats.sources import is_url
from epivane.readers.options import DataOptions
from epivane.readers.parsing.text import as_text, fold, is_total, quoted
from epivane.readers.series import MAX_CELLS, Table

Labels = tuple[tuple[str, ...], ...]  # for each axis
_CONTACT = re.compile(r"contact(?![eo]r)|(?<![a-z])cnt", re.IGNORECASE)


def load_tables(options: DataOptions, wanted: Mapping[str, int | Sequence[str]]) -> dict[str, Table]:
    """The tables that a model declares. `wanted` maps each name to its axes, or to their number."""
    given = dict(options.table)
    for name in given:
        if name not in wanted:
            raise LabelError(
                f"--table names '{name}', but the model declares no such table.{did_you_mean(name, wanted)}"
            )
    for name in wanted:
        if name not in given:
            raise LabelError(f"The model needs the table '{name}'. Give it with --table {name}=FILE or FILE:COLUMN.")
    rename = Renaming(options)
    return {name: _renamed(_read_table(name, given[name], axes, options), rename) for name, axes in wanted.items()}


def read_constants(source: Any, key_column: str) -> dict[str, dict[str, float]]:
    """For each place in `key_column`, the value of every numeric column. Blank cells are left out."""
    options = DataOptions()
    sheet = read_sheets(source, options, "the frame of constants")[0]
    key = sheet.find(key_column) if any(column.named for column in sheet.columns) else None
    if key is None:
        raise no_such_column(key_column, "--by", [sheet])
    _require_distinct(sheet, [key])
    rows = np.arange(len(sheet.lines))
    constants: dict[str, dict[str, float]] = {key.text(row): {} for row in rows}
    for column in sheet.columns:
        if column is not key and column.named and is_numeric(column, options):
            lower, upper = Numbers.of(sheet, column, options).at(rows)
            for row in rows[lower == upper]:
                constants[key.text(row)][column.name] = float(lower[row])
    return constants


def read_points(source: Any, is_wanted: Callable[[str], bool]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The numbers in each wanted column of a file with a row for each point, and the names of the other columns."""
    options = DataOptions()
    with without_layout_flags():
        sheet = read_sheets(source, options, "the frame of points")[0]
    points, rows = {}, np.arange(len(sheet.lines))
    for column in (column for column in sheet.columns if is_wanted(column.name)):
        if column.name in points:
            raise LabelError(f"{sheet.place(0, column)}: two columns have this name. Remove one.")
        points[column.name], upper = Numbers.of(sheet, column, options).at(rows)
        if (is_unclear := points[column.name] != upper).any():
            place = sheet.place(int(is_unclear.argmax()), column)
            raise LabelError(f"{place}: a point needs a plain number here. Give one, or remove the row.")
    return points, [column.name for column in sheet.columns if column.name not in points]


def _read_table(name: str, source: Any, declared: int | Sequence[str], options: DataOptions) -> Table:
    axes, axis_names = (declared, ()) if isinstance(declared, int) else (len(declared), declared)
    source, column_name = _file_and_column(source) if isinstance(source, str) else (_as_columns(source), "")
    with without_layout_flags():
        sheet = read_sheets(source, DataOptions(), f"the table '{name}'")[0]
    value = sheet.find(column_name) if column_name else None
    if column_name and value is None:
        raise no_such_column(column_name, f"--table {name}", [sheet])
    numeric = [column for column in sheet.columns if is_numeric(column, options)]
    textual = [column for column in sheet.columns if column not in numeric and column is not value]
    is_wide = _repeats_labels_across(sheet) or (len(textual) < 2 and not _is_long(sheet))
    key = next((column for column in textual if set(column.texts) == {other.name for other in numeric}), None)
    if key and axes == 2:
        # Its labels head the columns of numbers, wherever it stands and whatever remarks are beside it.
        sheet, is_wide = replace(sheet, columns=[key, *numeric]), True
    if axes == 2 and value is None and is_wide:
        labels, values = _wide_matrix(sheet, options)
    else:
        named = [column for axis in dict.fromkeys(axis_names) if (column := sheet.find(axis)) and column is not value]
        keys = named if len(named) == axes else _label_columns(name, sheet, axes, textual, value)
        if axes == 2 and len(set(axis_names)) == 1:
            keys = _person_first(sheet, keys)
        value = value or _value_column(name, sheet, [column for column in numeric if column not in keys])
        labels, values = _long_table(sheet, keys, value, options)
    origin = sheet.name + (f", column {quoted(value.name)}" if value and value.named else "")
    return Table(name, labels, values, origin, tuple(sheet.notes), tuple(sheet.warnings))


def _file_and_column(argument: str) -> tuple[str, str]:
    file, colon, column = argument.rpartition(":")
    is_path = column.startswith(("/", "\\")) or (is_url(argument) and file.count("/") < 3)
    return (file, column) if colon and not is_path and not os.path.exists(argument) else (argument, "")


def _as_columns(source: Any) -> Any:
    """A mapping from labels to numbers, or to mappings of numbers, as columns in long form."""
    if not isinstance(source, Mapping):
        return source
    if all(isinstance(row, Mapping) for row in source.values()):
        cells = [(as_text(a), as_text(b), value) for a, row in source.items() for b, value in row.items()]
        return {name: [cell[index] for cell in cells] for index, name in enumerate(("row", "column", "value"))}
    if all(np.ndim(value) == 0 for value in source.values()):
        return {"label": [as_text(label) for label in source], "value": list(source.values())}
    return source


def _is_long(sheet: Sheet) -> bool:
    """Whether there are three columns, of which the first repeats its labels."""
    return len(sheet.columns) == 3 and len(sheet.columns[0].texts) < len(sheet.lines)


def _repeats_labels_across(sheet: Sheet) -> bool:
    """Whether the first row holds the first column's labels. Codes such as 01 are not recognised as a header."""
    key, *columns = sheet.columns
    down = [key.text(row) for row in range(1, len(sheet.lines))]
    return len(columns) == len(down) > 0 and sorted(column.text(0) for column in columns) == sorted(set(down))


def _person_first(sheet: Sheet, keys: list[Column]) -> list[Column]:
    """A long contact matrix's label columns as (person, contact): in file order, unless their names say otherwise."""
    person, contact = sorted(keys, key=lambda key: bool(_CONTACT.search(key.name)))
    if person.named and contact.named:
        sheet.notes.append(f"{quoted(person.name)} gives the rows, and {quoted(contact.name)} the columns")
    return [person, contact]


def _label_columns(name: str, sheet: Sheet, axes: int, textual: list[Column], value: Column | None) -> list[Column]:
    others = [column for column in sheet.columns if column is not value]
    if axes == 1 and len(textual) > 1:
        textual = [column for column in textual if len(column.texts) == len(sheet.lines)] or textual
    keys = textual[:axes] if len(textual) >= axes else others[:axes]
    if len(sheet.columns) <= axes:
        raise LabelError(
            f"{sheet.name}: the table '{name}' needs {'a column' if axes == 1 else f'{axes} columns'} of labels and "
            "one of numbers. Labels are matched by name, never by position, so add them."
        )
    return keys


def _value_column(name: str, sheet: Sheet, numeric: list[Column]) -> Column:
    numeric = [column for column in numeric if fold(column.name) == fold(name)] or numeric
    if not numeric:
        raise LabelError(f"{sheet.name}: no column of numbers was found for '{name}'. Give --table {name}=FILE:COLUMN.")
    if len(numeric) > 1:
        raise LabelError(
            f"{sheet.name}: {listed([quoted(column.name) for column in numeric])} all hold numbers. "
            f"Choose with --table {quoted(f'{name}={sheet.name}:{numeric[0].name}', 300)}."
        )
    return numeric[0]


def _require_distinct(sheet: Sheet, keys: list[Column]) -> None:
    seen: dict[tuple[str, ...], int] = {}
    for row in range(len(sheet.lines)):
        labels = tuple(key.text(row) for key in keys)
        if not all(labels):
            raise LabelError(f"{sheet.place(row)}: the label is blank. Give it one, or remove the row.")
        if seen.setdefault(labels, row) != row:
            rows = sheet.row_list(np.array([seen[labels], row]))
            raise LabelError(f"{sheet.name}, {rows}: {quoted(', '.join(labels))} appears twice. Keep one row for it.")


def _plain_numbers(sheet: Sheet, column: Column, rows: np.ndarray, options: DataOptions) -> np.ndarray:
    lower, upper = Numbers.of(sheet, column, options).at(rows)
    if (lower != upper).any():
        row = rows[np.argmax(lower != upper)]
        raise LabelError(f"{sheet.place(row, column)}: a table needs a plain number in every cell. Write 0 for none.")
    return lower


def _long_table(sheet: Sheet, keys: list[Column], value: Column, options: DataOptions) -> tuple[Labels, np.ndarray]:
    _require_distinct(sheet, keys)
    shape = [len(key.texts) for key in keys]
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise LabelError(f"{sheet.name}: its labels make more than {MAX_CELLS:,} cells, the limit. Merge some of them.")
    values = np.full(shape, np.nan)
    values[tuple(key.codes for key in keys)] = _plain_numbers(sheet, value, np.arange(len(sheet.lines)), options)
    if len(absent := np.argwhere(np.isnan(values))):
        labels = [quoted(key.texts[code]) for key, code in zip(keys, absent[0], strict=True)]
        raise LabelError(
            f"{sheet.name}: no row has {listed(labels)}. Add one for every pair of labels, with 0 for none."
        )
    return tuple(tuple(key.texts) for key in keys), values


def _column_labels(sheet: Sheet, options: DataOptions) -> tuple[list[str], np.ndarray]:
    """The labels across a wide matrix, and the rows that hold its numbers."""
    key, *columns = sheet.columns
    rows = np.arange(len(sheet.lines))
    names, down = [column.name for column in columns], [key.text(row) for row in rows]
    if any(column.named for column in columns):
        lacks_row_labels = len(sheet.columns) == len(rows) and is_numeric(key, options) and names[0] != down[0]
        if not lacks_row_labels:
            return names, rows
    elif columns and down[1:] and (_repeats_labels_across(sheet) or not down[0]):
        return [column.text(0) for column in columns], rows[1:]  # a header of numbers looks like data
    elif len(columns) == len(rows):
        sheet.notes.append("there is no header row, so the columns were taken to be in the order of the rows")
        return down, rows
    raise LabelError(
        f"{sheet.name}: a matrix needs labels down its first column and across its first row. "
        "Labels are matched by name, never by position, so add them."
    )


def _wide_matrix(sheet: Sheet, options: DataOptions) -> tuple[Labels, np.ndarray]:
    key, *columns = sheet.columns
    names, rows = _column_labels(sheet, options)
    if is_total(names[-1]) and len(names) > 1:
        sheet.notes.append(f"left out the column {quoted(names[-1])}")
        names, columns = names[:-1], columns[:-1]
    labels = tuple(key.text(row) for row in rows)
    for axis in (labels, names):
        if len(set(axis)) < len(axis) or not all(axis):
            label = next(label for label in axis if not label or axis.count(label) > 1)
            raise LabelError(f"{sheet.name}: the label {quoted(label)} is blank or repeated. Give each its own label.")
    values = [_plain_numbers(sheet, column, rows, options) for column in columns]
    return (labels, tuple(names)), np.stack(values, axis=1)


def _renamed(table: Table, rename: Renaming) -> Table:
    labels = tuple(tuple(map(rename, axis)) for axis in table.labels)
    merged = [new for axis in labels for new in dict.fromkeys(axis) if axis.count(new) > 1]
    if not merged:
        return replace(table, labels=labels)
    if len(labels) > 1:
        raise LabelError(
            f"{table.source}: --labels merges several labels into {quoted(merged[0])}, but the rows of a matrix may "
            f"need a sum or a weighted mean. Give the table '{table.name}' with the merged labels already in it."
        )
    kept = tuple(dict.fromkeys(labels[0]))
    values = np.bincount([kept.index(label) for label in labels[0]], table.values)
    note = f"summed the labels that merge into {listed([quoted(label) for label in merged])}"
    return replace(table, labels=(kept,), values=values, notes=(*table.notes, note))
