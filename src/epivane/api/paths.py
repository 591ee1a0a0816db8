"""Checks that an output's name, and any file that has it already, suit what is written to it."""

import os
import re
import shlex
from contextlib import suppress
from pathlib import Path

from epivane.errors import WriteError, warning
from epivane.flags import File

_HDF5 = b"\x89HDF"  # how a saved fit begins
# Endings that promise another format. Any other, such as that of fit.v2, promises nothing.
_NOT_A_FIT = {
    **dict.fromkeys([".html", ".htm", ".md", ".docx"], "For a page, run: epivane report {} --out report.html"),
    **dict.fromkeys([".png", ".svg", ".pdf", ".jpg", ".jpeg"], "For a plot, run: epivane plot {} --out plot.png"),
    **dict.fromkeys(
        [".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".feather", ".rds", ".rdata", ".dta"],
        "For a table, run: epivane forecast {} --out forecast.csv",
    ),
    **dict.fromkeys([".json", ".epi", ".pkl", ".zip", ".gz"], "For the estimates, run: epivane summary {} --json"),
}
# Columns of a forecast's long table, of a hub's and of a backtest's scores.
_OWN_COLUMNS = (
    {"scenario", "kind", "name", "value"},
    {"output_type", "output_type_id", "value"},
    {"model", "stream", "round", "horizon"},
)
_OWN_TEXT = re.compile(rb'"converged": | median +95% interval')  # in a forecast as JSON, or as it is printed
_HEAD_BYTES = 2**16
_MAX_PLACEHOLDER = 80  # bytes


def _head(path: File) -> bytes:
    """How a file begins. A device or a pipe is not read."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def is_hdf5(path: File) -> bool:
    return _head(path).startswith(_HDF5)


def _may_hold_data(head: bytes) -> bool:
    """Nothing, or one short line, is no table."""
    return len(head) > _MAX_PLACEHOLDER or len(head.strip().splitlines()) > 1


def _columns(path: File, head: bytes) -> set[str]:
    if head.startswith(b"PAR1"):
        from pyarrow.parquet import read_schema

        with suppress(OSError, ValueError):
            return set(read_schema(path).names)
    return set(re.findall(r"\w+", head.partition(b"\n")[0].decode(errors="replace")))


def require_own_table(path: File) -> None:
    """Forecasts and scores may replace earlier ones, in any format, but never another file, which may be data."""
    if _may_hold_data(head := _head(path)) and not _OWN_TEXT.search(head):
        columns = _columns(path, head)
        if not any(own <= columns for own in _OWN_COLUMNS):
            cause = f"This would replace {path}, which holds no forecast or scores, and may be data"
            raise WriteError(f"{cause}. Choose another name, or delete that file first.")


def fit_name_warnings(path: File) -> list[str]:
    """A warning if a fit's name promises another format. An error if another kind of file is there already."""
    suffix = Path(path).suffix.lower()
    fix = f"End the name in .nc, as in --out {shlex.quote(os.fspath(Path(path).with_suffix('.nc')))}."
    if suffix != ".nc" and _may_hold_data(_head(path)) and not is_hdf5(path):  # a damaged fit may be made again
        raise WriteError(f"The fit would replace {path}, which is another kind of file. {fix}")
    if suffix not in _NOT_A_FIT:
        return []
    cause = f"A fit is saved as netCDF, whatever its name, so {path} will not open as {suffix}"
    other = _NOT_A_FIT[suffix].format(shlex.quote(os.fspath(path)))
    return [warning("misleading-file-name", f"{cause}. {fix} {other}")]


def require_page_file(path: File) -> None:
    if not os.fspath(path).lower().endswith((".html", ".htm")) and (os.path.isfile(path) or not os.path.exists(path)):
        raise WriteError(f"{path}: a report's name must end in .html.")


def require_data_file(out: File) -> None:
    if Path(out).suffix.lower() in (".nc", ".epi", ".json", ".parquet", ".xlsx"):
        raise WriteError(f"--out writes simulated data as CSV, and {out} names another kind of file. End it in .csv.")
