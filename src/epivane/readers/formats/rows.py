"""Rows of cells to a Sheet, a batch at a time so that a long file takes little memory."""

import gc
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import compress, count, islice, tee
from operator import itemgetter

import numpy as np

from epivane.errors import FormatError, listed, warning
from epivane.readers.formats.header import Row, find_header, footer_length
from epivane.readers.formats.layout_error import LayoutError
from epivane.readers.formats.sheet import Column, Sheet
from epivane.readers.parsing.text import clean, plural, quoted

MAX_COLUMNS = 20_000
MAX_ROWS = 20_000_000  # about a minute's reading
MAX_FILE_CELLS = 250_000_000  # each takes a 4-byte code
_BATCH_ROWS = 1_000  # rows held as Python lists at a time
_MAX_DISTINCT = 50_000  # a column with more distinct texts holds identifiers, and looking them up saves nothing
_EDGE_ROWS = 80  # rows searched for the header, and for footnotes


def require_within_limits(name: str, rows: int = 0, cells: int = 0) -> None:
    for size, limit, noun in ((rows, MAX_ROWS, "rows"), (cells, MAX_FILE_CELLS, "cells")):
        if size > limit:
            raise FormatError(
                f"{name} holds more than {limit:,} {noun}, which is the limit for a data file. "
                "Keep only the rows and columns that the model needs."
            )


def build_sheet(name: str, rows: Iterable[Row]) -> Sheet:
    """The table in these rows, with a note of the titles and footnotes that were skipped."""
    rows, copies = tee(rows)
    nonempty = compress(enumerate(rows, 1), map(str.strip, map("".join, copies)))
    pending = list(islice(nonempty, _EDGE_ROWS))
    if not pending:
        raise FormatError(f"{name} is empty. Save or download it again.")
    if max(len(row) for _, row in pending) > MAX_COLUMNS:
        raise FormatError(f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit. Keep only those needed.")
    top, start = find_header([row for _, row in pending])
    header = pending[top][1] if top is not None else [""] * max(len(row) for _, row in pending[start:] or pending)
    skipped = [pending[index] for index in range(min(start, len(pending))) if index != top]
    builder = _SheetBuilder(name, header)
    pending = pending[start:]
    with _gc_paused():
        while batch := list(islice(nonempty, _BATCH_ROWS)):
            pending += batch
            builder.add(pending[:-_EDGE_ROWS])
            pending = pending[-_EDGE_ROWS:]
    end = len(pending) - footer_length([row for _, row in pending], len(header))
    builder.add(pending[:end])
    return builder.sheet(skipped + pending[end:])


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause garbage collection. Rows hold no cycles, and scanning millions of cells takes longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _ColumnBuilder:
    """Collects one column's cells as codes into its distinct texts."""

    def __init__(self) -> None:
        self.code_of: dict[str, int] = defaultdict(count().__next__)
        self.codes: list[np.ndarray] = []
        self.overflow: list[str] = []

    def add(self, cells: tuple[str, ...]) -> None:
        if len(self.code_of) > _MAX_DISTINCT:
            self.overflow += cells
        else:
            self.codes.append(np.fromiter(map(self.code_of.__getitem__, cells), np.int32, len(cells)))

    def column(self, name: str, number: int) -> Column:
        texts = [*self.code_of, *self.overflow]
        codes = np.concatenate([*self.codes, np.arange(len(self.code_of), len(texts), dtype=np.int32)])
        return Column(name or f"column {number}", texts, codes, named=bool(name))


class _SheetBuilder:
    def __init__(self, name: str, header: Row) -> None:
        self.name, self.header = name, header
        self.builders = [_ColumnBuilder() for _ in header]
        self.lines: list[np.ndarray] = []
        self.skipped: list[tuple[int, Row]] = []
        self.short_lines: list[int] = []

    def add(self, numbered: list[tuple[int, Row]]) -> None:
        rows = list(map(itemgetter(1), numbered))
        if set(map(len, rows)) != {len(self.header)} or self.header in rows:
            numbered = [(line, fitted) for line, row in numbered if (fitted := self._to_header_width(line, row))]
            rows = list(map(itemgetter(1), numbered))
        if rows:
            self.lines.append(np.fromiter(map(itemgetter(0), numbered), np.int32, len(rows)))
            for builder, texts in zip(self.builders, zip(*rows, strict=True), strict=True):
                builder.add(texts)

    def _to_header_width(self, line: int, row: Row) -> Row | None:
        width = len(self.header)
        if row == self.header or (len(row) != width and row[0].startswith("#")):
            self.skipped.append((line, row))
            return None
        if "".join(row[width:]).strip():
            raise LayoutError(
                f"{self.name}, row {line}: {len(row)} cells, but the header has {width}.",
                'Put quotation marks around a cell that holds the separator, as in "1,234", or give --separator.',
            )
        if "".join(self.header[len(row) :]).strip():
            self.short_lines.append(line)
        return [*row[:width], *[""] * (width - len(row))]

    def sheet(self, skipped: list[tuple[int, Row]]) -> Sheet:
        if not self.lines:
            raise FormatError(f"{self.name} has no rows of data. It needs a row of column names, and rows below it.")
        columns = [builder.column(clean(self.header[i]), i + 1) for i, builder in enumerate(self.builders)]
        columns = [column for column in columns if column.named or any(map(str.strip, column.raw_texts))]
        sheet = Sheet(self.name, columns, np.concatenate(self.lines))
        if left_out := sorted(skipped + self.skipped):
            shown = [f"{line} ({quoted(clean(' '.join(row)), 30)})" for line, row in left_out]
            sheet.notes.append(f"skipped {plural(len(shown), 'row')} of titles, notes or totals: {listed(shown, 4)}")
        if self.short_lines:
            message = (
                f"{self.name}, row {listed(self.short_lines, 5)}: fewer cells than the header has, so the last ones "
                "were read as blank. Check that the file is not cut short."
            )
            sheet.warnings.append(warning("short-rows", message))
        return sheet
