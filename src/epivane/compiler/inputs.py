"""An input's rows as a value for each day."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.compiler.labels import Labels, arranged
from epivane.errors import InputError
from epivane.language.model import Model
from epivane.language.statements import Input
from epivane.readers.cleaning.cells import has_value
from epivane.readers.series import Series


@dataclass(frozen=True, eq=False)
class BoundInput:
    declared: Input
    days: np.ndarray  # those that have a row
    values: np.ndarray
    drives: bool  # a rate uses it
    fills_rows: bool  # a value belongs to every day of its row, and not to its date

    def through(self, days: int) -> np.ndarray:
        """The series for a run of `days`, filled as the model says."""
        wanted = np.maximum(np.arange(-1, days), 0)
        columns = self.values.reshape(len(self.values), int(np.prod(self.values.shape[1:]))).T
        filled = [self._filled(wanted, self.days[~np.isnan(column)], column[~np.isnan(column)]) for column in columns]
        return np.stack(filled, axis=1).reshape((days + 1, *self.values.shape[1:]))

    def _filled(self, wanted: np.ndarray, days: np.ndarray, values: np.ndarray) -> np.ndarray:
        fill = self.declared.fill
        absent = 0.0 if fill in ("zero", "spread") else np.nan
        if not len(days):
            return np.full(len(wanted), absent)
        if fill == "linear":
            return np.interp(wanted, days, values)
        latest = np.maximum(np.searchsorted(days, wanted, side="right") - 1, 0)
        return values[latest] if fill == "hold" else np.where(days[latest] == wanted, values[latest], absent)

    def _missing(self, days: int) -> np.ndarray:
        return np.isnan(self.through(days)[1:]).any(tuple(range(1, self.values.ndim)))

    def first_missing(self, days: int) -> int | None:
        missing = np.flatnonzero(self._missing(days))
        return int(missing[0]) if len(missing) else None

    def require(self, days: np.ndarray, calendar: Calendar) -> None:
        if len(days) and len(missing := days[self._missing(int(days.max()) + 1)[days]]):
            name, periods = self.declared.name, f"{calendar.period}s"
            more = f" or for {len(missing) - 1} other {periods}" if len(missing) > 1 else ""
            message = (
                f"The input '{name}' has no value for {calendar.text(missing[0])}{more}. Give it in the data (for a "
                f"forecast, with --inputs FILE), or say what such {periods} hold: 'input {name} fill=hold', linear or "
                f"zero. If each row is a total over its days, write 'input {name} fill=spread'."
            )
            raise InputError(self.declared.place.point(message))


def bind_input(
    model: Model, declared: Input, series: Series | None, calendar: Calendar, labels: Labels, streams: Iterable[Series]
) -> BoundInput:
    if series is None:
        hint = f"Give a file with that column, or name its column with --column {declared.name}=COLUMN."
        raise InputError(declared.place.point(f"The input '{declared.name}' is not in the data. {hint}"))
    drives, fills = _drives(model, declared), fills_rows(model, declared, series, streams)
    return with_rows(BoundInput(declared, np.empty(0, int), np.empty(0), drives, fills), series, calendar, labels)


def _drives(model: Model, declared: Input) -> bool:
    return any(declared.name in model.names_reached(flow.rate) for flow in model.transitions)


def fills_rows(model: Model, declared: Input, series: Series, streams: Iterable[Series]) -> bool:
    # What only an observation uses, such as the tests behind a count, belongs to the row that it shares with it.
    # A result saved with no column of dates was fitted as if that were so of any rows.
    is_apart = series.date_column and not any(_same_rows(series, stream) for stream in streams)
    by_date = is_apart and declared.fill in ("hold", "linear")
    return declared.fill == "spread" or not (_drives(model, declared) or by_date)


def value_at_start(bound: BoundInput, calendar: Calendar) -> np.ndarray:
    bound.require(np.arange(1), calendar)
    return bound.through(0)[0]


def _same_rows(series: Series, stream: Series) -> bool:
    return series.cadence == stream.cadence and bool(np.isin(series.last, stream.last).any())


def with_rows(bound: BoundInput, series: Series, calendar: Calendar, labels: Labels) -> BoundInput:
    """The input with these rows in place of its own."""
    if (censored := np.argwhere(series.lower < series.upper)).size:
        raise InputError(f"{series.place(censored[0][0])}: an input can't be a range. Give one number, or a blank.")
    edges = [series.first, series.last + 1] if bound.fills_rows else [series.dates]
    if (split := calendar.splits(edges)).any():
        if len(wrong := np.flatnonzero(split & has_value(series))):
            cause = f"the fit's paths are kept by {calendar.period}, and this row lies within one"
            raise InputError(f"{series.place(wrong[0])}: {cause}. Give rows that begin as a {calendar.period} does.")
        series = series.rows(~split)
    values, rows = arranged(series.lower, series.axes, labels), calendar.rows(series.first, series.last)
    if not bound.fills_rows:
        return replace(bound, days=calendar.rows(series.dates, series.dates).first, values=values)
    lengths = rows.last - rows.first + 1
    if bound.declared.fill == "spread":
        values = values * calendar.per_unit / lengths.reshape(-1, *[1] * len(labels))
    days = np.concatenate([np.arange(a, z + 1) for a, z in zip(rows.first, rows.last, strict=True)] or [lengths])
    return replace(bound, days=days, values=values.repeat(lengths, axis=0))
