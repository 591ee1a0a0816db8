"""A model's output file: its name, and its content as CSV, Parquet or Arrow."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import compute, csv, feather, parquet

from epivane.errors import HubError
from epivane.flags import File
from epivane.hubs.faults import Refusal
from epivane.hubs.rules import NA, id_text
from epivane.readers.csv_output import rows_text
from epivane.readers.formats.sources import fetch

ROUND = "{round}"  # in a file's name, it stands for the round's date
FORMATS = ("csv", "parquet", "arrow")
MODEL_ID = r"[A-Za-z0-9_]+-[A-Za-z0-9_]+"
_CODECS = "snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2"
_NAME = re.compile(rf"([0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}|[A-Za-z0-9_]+)-({MODEL_ID})(?:\.(?:{_CODECS}))?\.(\w+)")
_ARROW_TYPES = {"integer": pa.int32(), "double": pa.float64(), "logical": pa.bool_(), "Date": pa.date32()}
_TYPE_TESTS = {
    "character": lambda kind: pa.types.is_string(kind) or pa.types.is_large_string(kind),
    "integer": pa.types.is_integer,
    "double": pa.types.is_floating,
    "logical": pa.types.is_boolean,
    "Date": pa.types.is_date32,
}


class FileName(NamedTuple):
    round: str
    model_id: str
    format: str


class Unreadable(HubError):
    """The hub could not read this file."""


def parse_name(path: File) -> FileName | None:
    """The parts of ROUND-TEAM-MODEL.csv, or None for a name of another form."""
    match = _NAME.fullmatch(Path(path).name)
    return FileName(*match.groups()) if match else None


def path_for(pattern: File, date: str) -> Path:
    return Path(os.fspath(pattern).replace(ROUND, date))


def format_of(path: File | None) -> str:
    """The ending picks the format, as it does for the hub. Any other is CSV."""
    ending = "" if path is None else Path(path).suffix.lower().lstrip(".")
    return ending if ending in FORMATS else "csv"


def text_frame(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Any:
    """Rows as the checks take them."""
    import pandas as pd

    frame = pd.DataFrame(rows, columns=list(header), dtype=object)
    frame = frame.assign(output_type_id=frame["output_type_id"].map(id_text))
    return frame.astype({name: float if name == "value" else str for name in header})


def file_bytes(header: Sequence[str], rows: Sequence[Sequence[Any]], types: Mapping[str, str], format: str) -> bytes:
    """`types` has the hubverse's name for each column's type."""
    if format == "csv":
        return rows_text([header, *rows]).encode()
    frame, columns = text_frame(header, rows), {}
    for name in header:
        cells = pa.array(frame[name] if name == "value" else frame[name].mask(frame[name] == NA), from_pandas=True)
        columns[name] = cells.cast(_ARROW_TYPES.get(types[name], pa.string()))
    (parquet.write_table if format == "parquet" else feather.write_feather)(pa.table(columns), out := io.BytesIO())
    return out.getvalue()


def read_table(path: File) -> Any:
    """An Arrow table, read as strictly as the hub reads it. A CSV file's columns are text."""
    data, format = fetch(path, lambda content: content.data), format_of(path)
    try:
        if format != "csv":
            return (parquet.read_table if format == "parquet" else feather.read_table)(pa.BufferReader(data))
        names = csv.open_csv(pa.BufferReader(data)).schema.names
        options = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), null_values=["", NA])
        options.strings_can_be_null = True
        return csv.read_csv(pa.BufferReader(data), convert_options=options)
    except (pa.ArrowException, ValueError, OSError) as error:
        fix = ". Save it as UTF-8, with commas, and with the header in its first row" if format == "csv" else ""
        raise Unreadable(f"it can't be read as {format} ({str(error)[:200].rstrip('.')}){fix}") from None


def checked_frame(table: Any) -> Any:
    """A table as the checks take it."""
    import pandas as pd

    if twice := [name for name in table.column_names if table.column_names.count(name) > 1]:
        raise Unreadable(f"two columns are named '{twice[0]}'. The first row must be the header, with each name once")
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        try:
            if name == "value":
                is_text = _TYPE_TESTS["character"](column.type)
                columns[name] = (compute.utf8_trim_whitespace(column) if is_text else column).cast(pa.float64())
            else:
                is_time = pa.types.is_timestamp(column.type)
                columns[name] = (column.cast(pa.date32()) if is_time else column).cast(pa.string()).fill_null(NA)
        except pa.ArrowException as error:
            raise Unreadable(f"its column '{name}' can't be read ({str(error)[:200]})") from None
    return pd.DataFrame({name: column.to_pandas() for name, column in columns.items()})


def type_faults(table: Any, types: Mapping[str, str]) -> list[Refusal]:
    """Of a Parquet or Arrow file."""
    return [
        Refusal("col_types", f"the column '{field.name}' must be {types[field.name]}, and it is {field.type}")
        for field in table.schema
        if field.name in types and not _TYPE_TESTS.get(types[field.name], bool)(field.type)
    ]
