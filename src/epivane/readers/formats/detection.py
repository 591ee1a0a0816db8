"""Any source to sheets. The format is detected from the content, never from the file name."""

import os
from typing import Any

from epivane.errors import FormatError
from epivane.readers.formats.content import Content
from epivane.readers.formats.delimited import text_rows
from epivane.readers.formats.frames import frame_sheet, parquet_sheet
from epivane.readers.formats.rows import build_sheet
from epivane.readers.formats.sheet import Sheet
from epivane.readers.formats.sources import fetch, is_url
from epivane.readers.formats.workbooks import holds_data, is_workbook, workbook_sheets
from epivane.readers.options import DataOptions


def read_sheets(source: Any, options: DataOptions, frame_name: str = "the data frame") -> list[Sheet]:
    """One sheet, or one for each `--sheet` of a workbook."""
    if not isinstance(source, str | os.PathLike) and not callable(getattr(type(source), "read", None)):
        return [frame_sheet(source, frame_name)]
    parse = downloaded_sheets if isinstance(source, str) and is_url(source) else _sheets
    return fetch(source, lambda content: parse(content, options))


def downloaded_sheets(content: Content, options: DataOptions) -> list[Sheet]:
    """Refuses text with no data in it, such as a notice that a site is down, which must not replace a good copy."""
    sheets = _sheets(content, options)
    if not any(map(holds_data, sheets)):
        raise FormatError(f"{content.name} has no column of numbers or dates. Check the address in a browser.")
    return sheets


def _sheets(content: Content, options: DataOptions) -> list[Sheet]:
    if is_workbook(content.data):
        sheets = workbook_sheets(content, options.sheet)
    elif content.data.startswith(b"PAR1"):
        sheets = [parquet_sheet(content)]
    else:
        rows, separator = text_rows(content, options)
        sheets = [build_sheet(content.name, rows)]
        sheets[0].separator = separator
    for sheet in sheets:
        sheet.notes += content.notes
        sheet.warnings += content.warnings
    return sheets
