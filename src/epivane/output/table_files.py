"""Data frames as a workbook, or as CSV and Parquet files. Text stays text in each."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epivane.errors import EpivaneError, listed, printable
from epivane.files import keeping_edits, write_bytes
from epivane.flags import File
from epivane.output.forecast_formats import frame_bytes

TABLE_ENDINGS = (".csv", ".parquet", ".xlsx")
_MAX_ROWS, _MAX_COLUMNS, _MAX_NAME = 1_048_575, 16_384, 31  # Excel's limits
_MAX_CELLS = 10_000_000  # of a workbook, which then takes a minute to write
_WIDTHS = (10, 70)  # of a column, in characters


def require_table_file(path: File) -> None:
    if Path(path).suffix.lower() not in TABLE_ENDINGS:
        raise EpivaneError(f"{path}: a table's name must end in {listed(TABLE_ENDINGS, word='or')}.")


def write_tables(path: File, frames: Mapping[str, Any]) -> list[str]:
    """A workbook has a sheet for each. CSV and Parquet hold the first. Returns the warning of any file kept aside."""
    require_table_file(path)
    if not frames:
        raise EpivaneError(f"This answer has no table to write to {path}.")
    format = Path(path).suffix.lower()[1:]
    content = workbook_bytes(frames) if format == "xlsx" else frame_bytes(next(iter(frames.values())), format)
    with keeping_edits(Path(path)) as kept:
        write_bytes(path, content)
    return kept


def workbook_bytes(frames: Mapping[str, Any]) -> bytes:
    from xlsxwriter import Workbook

    _require_within_limits(frames)
    options = {"strings_to_formulas": False, "strings_to_urls": False, "default_date_format": "yyyy-mm-dd"}
    with Workbook(content := io.BytesIO(), options | {"in_memory": True}) as book:
        bold, taken = book.add_format({"bold": True}), set[str]()
        for title, frame in frames.items():
            sheet = book.add_worksheet(_sheet_name(title, taken))
            sheet.add_write_handler(
                str, lambda sheet, row, column, text, *rest: sheet.write_string(row, column, printable(text), *rest)
            )
            sheet.write_row(0, 0, list(map(str, frame.columns)), bold)
            sheet.freeze_panes(1, 0)
            for i, (name, column) in enumerate(frame.items()):
                values = column.astype(object).where(column.notna(), None).tolist()
                sheet.write_column(1, i, [_storable(value) for value in values])
                longest = max(len(text) for text in (str(name), *values[:200]) if isinstance(text, str))
                sheet.set_column(i, i, min(max(longest + 2, _WIDTHS[0] + 2), _WIDTHS[1]))
    return content.getvalue()


def _storable(value: Any) -> Any:
    """A workbook has no infinity, and no date before March 1900 that every program reads alike."""
    if hasattr(value, "isoformat"):
        return value.isoformat()[:10] if (value.year, value.month) < (1900, 3) else value
    return str(value) if isinstance(value, float) and abs(value) == float("inf") else value


def _sheet_name(title: str, taken: set[str]) -> str:
    plain = " ".join(re.sub(r"[\[\]:*?/\\']", " ", printable(title)).split()) or "table"
    names = (plain[:_MAX_NAME].strip(), *(f"{plain[: _MAX_NAME - 4]} {i}" for i in range(2, len(taken) + 3)))
    taken.add((name := next(name for name in names if name.casefold() not in taken)).casefold())
    return name


def _require_within_limits(frames: Mapping[str, Any]) -> None:
    fix = "Write CSV or Parquet files instead"
    for title, frame in frames.items():
        if len(frame) > _MAX_ROWS or frame.shape[1] > _MAX_COLUMNS:
            size = f"{len(frame):,} rows and {frame.shape[1]:,} columns"
            raise EpivaneError(f"The table '{title}' has {size}, which is more than a sheet can hold. {fix}.")
    if (cells := sum(frame.size for frame in frames.values())) > _MAX_CELLS:
        raise EpivaneError(f"The workbook would have {cells:,} cells, and the limit is {_MAX_CELLS:,}. {fix}.")
