"""Sheets of xlsx, xls and ods workbooks."""

import io
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from epivane.errors import DataError, FormatError, did_you_mean, listed
from epivane.readers.formats.content import Content
from epivane.readers.formats.layout_error import LayoutError
from epivane.readers.formats.rows import build_sheet, require_within_limits
from epivane.readers.formats.sheet import Sheet
from epivane.readers.formats.workbook_scan import SheetScan, WorkbookScan, cell_name
from epivane.readers.parsing.dates import is_date
from epivane.readers.parsing.numbers import is_number
from epivane.readers.parsing.text import as_text, fold, is_error, is_missing, quoted

_MIN_DATA_SHARE = 0.6  # of numbers and dates in a column; a sheet of notes has a few, but mostly words
_SMALL_AREA = 5_000_000  # cells between a sheet's corners that are read in a second or so, however few are filled
_MAX_AREA_PER_CELL = 20  # of a larger area; no table is emptier
_DAMAGE = (OSError, ValueError, OverflowError, KeyError, RuntimeError, BadZipFile, ParseError, zlib.error)


class _StrayCell(FormatError):
    """A sheet may well hold the data, but can't be read."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(content: Content, wanted: tuple[str, ...]) -> list[Sheet]:
    """The sheets that `wanted` names or numbers from 1; with none, the only sheet that holds a table."""
    import python_calamine

    try:
        scan = WorkbookScan(content.data)
        for name, cells in scan.ods_sheets.items():  # these are all read when the file is opened
            _require_compact(f"{content.name}, sheet {quoted(name)}", cells)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content.data))
        read = partial(_read_sheet, book, scan, content.name)
        if wanted:
            return list(map(read, _sheet_names(book.sheet_names, wanted, content.name)))
        visible = python_calamine.SheetVisibleEnum.Visible
        return [_only_table(read, content.name, [s.name for s in book.sheets_metadata if s.visible == visible])]
    except (python_calamine.CalamineError, *_DAMAGE) as error:
        raise FormatError(
            f"{content.name} can't be opened as a workbook ({error}). Save it again, without a password, or as CSV."
        ) from None


def _sheet_names(names: list[str], wanted: tuple[str, ...], file: str) -> list[str]:
    known = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
    for choice in wanted:
        if fold(choice) not in known:
            raise FormatError(
                f"{file}: --sheet names {quoted(choice)}, but there is no such sheet.{did_you_mean(choice, names)} "
                f"The sheets are {listed([quoted(name) for name in names], 20)}."
            )
    return list(dict.fromkeys(known[fold(choice)] for choice in wanted))


def _require_compact(label: str, cells: SheetScan) -> None:
    height, width = cells.lowest[0] + 1, cells.rightmost[1] + 1
    if height * width > max(_SMALL_AREA, _MAX_AREA_PER_CELL * cells.filled):
        corners = list(dict.fromkeys(cell_name(*cell) for cell in (cells.lowest, cells.rightmost)))
        raise _StrayCell(
            f"{label} has {cells.filled:,} filled cells, but they reach as far as {listed(corners)}, which is too "
            "large an area to read. Delete the stray cells, or copy the table to a new workbook."
        )
    require_within_limits(label, height, height * width)


def _read_sheet(book: Any, scan: WorkbookScan, file: str, name: str) -> Sheet:
    label, cells = f"{file}, sheet {quoted(name)}" if len(book.sheet_names) > 1 else file, scan.sheet(name)
    _require_compact(label, cells)
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python(skip_empty_area=False)
    if cells.errors:
        rows += [[] for _ in range(cells.lowest[0] + 1 - len(rows))]
        rows = [row + [""] * (cells.rightmost[1] + 1 - len(row)) for row in rows]
    for lines, columns, error in cells.errors:
        for line in lines:
            rows[line][columns.start : columns.stop] = [error] * len(columns)
    # A date or a label merged down several rows belongs to each. A number would be counted several times.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        if left == right and top < len(rows) and left < len(rows[top]) and not is_number(as_text(rows[top][left])):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    table = build_sheet(label, ([as_text(cell) for cell in row] for row in rows))
    table.counts_from_1904 = scan.counts_from_1904
    return table


def _only_table(read: Callable[[str], Sheet], file: str, names: list[str]) -> Sheet:
    sheets, errors = {}, []
    for name in names:
        try:
            sheets[name] = read(name)
        except _StrayCell:
            raise
        except DataError as error:
            errors.append(error)
    if not sheets:
        raise errors[0] if errors else LayoutError(f"{file} has no visible sheet.", "Name one with --sheet.")
    tables = [name for name, sheet in sheets.items() if holds_data(sheet)] or list(sheets)
    if len(tables) > 1:
        raise LayoutError(
            f"{file} has data on several sheets: {listed([quoted(name) for name in tables], 20)}.",
            f"Choose with --sheet {quoted(tables[0])}.",
        )
    return sheets[tables[0]]


def holds_data(sheet: Sheet) -> bool:
    shares = (
        column.share(lambda text: is_number(text) or is_date(text) or is_error(text), is_missing)
        for column in sheet.columns
    )
    return any(share > _MIN_DATA_SHARE for share in shares)
