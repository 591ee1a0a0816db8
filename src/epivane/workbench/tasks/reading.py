"""The data as they are written, and as they are understood."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import epivane
from epivane.errors import EpivaneError
from epivane.output.html.page import parts_html
from epivane.output.plots.data import plot_series
from epivane.output.text.blocks import Table
from epivane.readers.formats.detection import read_sheets
from epivane.readers.formats.sheet import Sheet
from epivane.readers.formats.wide import to_long_form
from epivane.readers.options import DataOptions
from epivane.workbench.flags import DATA_FLAGS, among
from epivane.workbench.state import Inputs
from epivane.workbench.tasks.views import picture

_ROWS, _COLUMNS, _LETTERS, _SERIES, _LABELS = 6, 10, 40, 6, 1000  # the most that are shown


@dataclass(frozen=True)
class Reading:
    notes: list[str]
    warnings: list[str]
    picture: str
    table: str


def _sheets(inputs: Inputs) -> list[Sheet]:
    """No sheet of a file that can't be parsed, since reading its series reports that."""
    sheets = []
    for file in inputs.data:
        with suppress(EpivaneError):
            sheets += read_sheets(file, DataOptions.of(**among(inputs.checked().flags, DATA_FLAGS)))
    return sheets


def as_written(inputs: Inputs) -> tuple[dict[str, list[str]], str]:
    """The values of each column, where they are few enough to choose from, and a table of each file's first rows."""
    sheets, tables = _sheets(inputs), []
    for sheet in sheets:
        shown, count = sheet.columns[:_COLUMNS], len(sheet.lines)
        rows = [[column.text(row)[:_LETTERS] for column in shown] for row in range(min(count, _ROWS))]
        title = f"{sheet.name} as it is written: {count:,} rows and {len(sheet.columns):,} columns, which begin"
        tables.append(Table([column.name[:_LETTERS] for column in shown], rows, title, left=_COLUMNS))
    columns = (column for sheet in sheets for column in to_long_form(sheet).columns[:_LABELS])
    return {x.name: sorted(filter(None, x.texts)) if len(x.texts) <= _LABELS else [] for x in columns}, parts_html(
        tables
    )


def as_understood(inputs: Inputs) -> Reading:
    data = epivane.data(inputs.checked().data, **among(inputs.flags, DATA_FLAGS))
    document, series = data.to_dict(), list(data.series.values())
    rows = [[_cell(value) for value in row[:_COLUMNS]] for row in document["rows"][-_ROWS:]]
    more = [f"The first {_SERIES} of {len(series)} series are drawn."] * (len(series) > _SERIES)
    table = parts_html([Table(document["columns"][:_COLUMNS], rows, "The last rows, as they are understood")])
    return Reading([*data.notes[:_LABELS], *more], data.warnings, picture(plot_series(series[:_SERIES], None)), table)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:,.10g}" if isinstance(value, float) else str(value)
