"""epivane.data"""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epivane.api.base import add_warning_codes
from epivane.api.guard import Guarded
from epivane.api.keywords import takes
from epivane.errors import DataError, printable, readable, unaccepted
from epivane.flags import File
from epivane.readers.options import DataOptions

if TYPE_CHECKING:
    from epivane.readers.series import Series


_MAX_LINES, _HEAD_LINES, _TAIL_LINES = 21, 11, 5  # of a printed table, so that it fits on a screen


@dataclass(frozen=True, repr=False)
class Data(Guarded):
    """Series by name. In a table of them, each value stands at the last day of its period."""

    series: dict[str, "Series"]
    _accepted: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """For each series, its extent, how it was read, and what was dropped, summed or changed."""
        from epivane.readers.wide_table import series_note

        return [series_note(name, series) for name, series in self.series.items()]

    @property
    def warnings(self) -> list[str]:
        """What was probably not meant, each with its code."""
        texts = (text for series in self.series.values() for text in series.warnings)
        return unaccepted(dict.fromkeys(texts), self._accepted)

    def _table(self) -> list[list[Any]]:
        from epivane.readers.wide_table import wide_table

        return wide_table(self.series)

    @property
    def frame(self) -> Any:
        """A pandas frame with a `date` (or `day`) column, then a column for each series."""
        import pandas as pd

        header, *rows = self._table()
        if header[0] == "date":
            rows = [[pd.Timestamp(day), *cells] for day, *cells in rows]
        return pd.DataFrame(rows, columns=header)

    def to_csv(self) -> str:
        """The table, as `epivane data` prints it."""
        from epivane.readers.csv_output import rows_text

        return rows_text(self._table())

    def to_dict(self) -> dict[str, Any]:
        """The same table, with the notes and warnings, in types that JSON holds. A missing value is None."""
        header, *rows = self._table()
        rows = [[None if cell != cell else cell for cell in row] for row in rows]
        return add_warning_codes({"columns": header, "rows": rows, "notes": self.notes, "warnings": self.warnings})

    def plot(self, path: File | None = None) -> Any:
        """A matplotlib figure with a panel for each series, which is also saved if `path` is given."""
        from epivane.output.plots.data import plot_series

        self._guard(path)
        return plot_series(list(self.series.values()), path)

    def __repr__(self) -> str:
        lines = self.to_csv().splitlines()
        shown = lines if len(lines) <= _MAX_LINES else [*lines[:_HEAD_LINES], "...", *lines[-_TAIL_LINES:]]
        messages = map(readable, [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)])
        return printable("\n".join([*messages, "", *shown]))

    def _repr_html_(self) -> str:
        lines = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        items = "".join(f"<li>{html.escape(line)}</li>" for line in lines)
        return f"<ul>{items}</ul>{self.frame.to_html(index=False, max_rows=20, max_cols=20, na_rep='')}"


@takes(DataOptions)
def data(sources: Any, **options: Any) -> Data:
    """Read a path, a URL, '-', a pandas or polars frame, or a list of them, as a fit would.

    For example: `data("cases.csv", where={"region": "North"}, gaps="zero")`.
    With no `column`, every numeric column becomes a series.
    """
    from epivane.readers.loading import load_series

    flags = DataOptions.of(**options)
    series = load_series(sources, flags, None)
    if not series:
        raise DataError("There are no data to read. Give at least one file.")
    return Data(series, flags.accept)
