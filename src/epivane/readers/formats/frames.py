"""Sheets from pandas and polars frames, mappings and Parquet files."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from epivane.errors import FormatError
from epivane.readers.formats.content import Content
from epivane.readers.formats.rows import require_within_limits
from epivane.readers.formats.sheet import Column, Sheet, factorize
from epivane.readers.parsing.text import as_text, clean


def frame_sheet(frame: Any, name: str) -> Sheet:
    """A frame or a Series of pandas or polars, an Arrow table, or a mapping from names to columns."""
    library = type(frame).__module__.partition(".")[0]
    if library == "polars":
        frame = frame.collect() if hasattr(frame, "collect") else frame
        frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
        columns = [_column_from_list(column.name, column.to_list()) for column in frame.get_columns()]
    elif library == "pyarrow" and hasattr(frame, "column_names"):
        columns = _pandas_columns(frame.to_pandas(date_as_object=False, integer_object_nulls=True))
    elif hasattr(frame, "reset_index"):
        columns = _pandas_columns(frame)
    elif isinstance(frame, Mapping) and all(np.ndim(cells) == 1 for cells in frame.values()):
        columns = [_column_from_list(key, list(cells)) for key, cells in frame.items()]
    else:
        raise FormatError(f"Can't read data from a {type(frame).__name__}. Give a path, a URL or a data frame.")
    lengths = {len(column.raw_codes) for column in columns}
    if len(lengths) != 1 or 0 in lengths:
        raise FormatError(
            f"{name} has no rows, or columns of different lengths. Give a table with a row for each date."
        )
    return Sheet(name, columns, np.arange(1, lengths.pop() + 1))


def parquet_sheet(content: Content) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content.data))
        require_within_limits(content.name, cells=file.metadata.num_rows * file.metadata.num_columns)
        return frame_sheet(file.read(), content.name)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise FormatError(f"{content.name} can't be read as Parquet ({error}). Download or save it again.") from None


def _column_from_list(name: Any, cells: list[Any]) -> Column:
    return Column(clean(as_text(name)), *factorize(map(as_text, cells)))


def _pandas_columns(frame: Any) -> list[Column]:
    import pandas as pd

    frame = frame.to_frame("value" if frame.name is None else frame.name) if frame.ndim == 1 else frame
    parts = [(name, frame.iloc[:, index]) for index, name in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        labels = frame.index.get_level_values(level)
        # An unnamed index of integers only numbers the rows.
        if (labels.name is not None or labels.dtype.kind not in "iu") and labels.name not in list(frame.columns):
            parts.insert(0, ("" if labels.name is None else labels.name, labels))
    columns = []
    for index, (name, cells) in enumerate(parts, 1):
        if isinstance(cells.dtype, pd.PeriodDtype) and cells.dtype.name.startswith("period[W"):
            cells = pd.PeriodIndex(cells).end_time
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # cells such as lists can't be hashed
            codes, distinct = pd.factorize(cells.map(str))
        texts = [as_text(cell) for cell in distinct.tolist()] + ([""] if (codes < 0).any() else [])
        label = clean(" ".join(map(as_text, name)) if isinstance(name, tuple) else as_text(name))
        codes = np.where(codes < 0, len(texts) - 1, codes).astype(np.int32)
        columns.append(Column(label or f"column {index}", texts, codes, named=bool(label)))
    return columns
