"""An input's rows as a value for each day."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epivane.binding.cells import has_value
from epivane.binding.labels import Labels, arranged
from epivane.binding.problem import BoundStream, Calendar, Problem
from epivane.data.series import Series
from epivane.errors import DataError
from epivane.model.model import Input, Model


@dataclass(frozen=True, eq=False)
class BoundInput:
    declared: Input
    days: np.ndarray  # those that have a row
    values: np.ndarray
    drives: bool  # a rate uses it

    def through(self, days: int) -> np.ndarray:
        """The series for a run of `days`, filled as the model says."""
        wanted = np.maximum(np.arange(-1, days), 0)
        columns = self.values.reshape(len(self.values), int(np.prod(self.values.shape[1:]))).T
        filled = [self._filled(wanted, self.days[~np.isnan(each)], each[~np.isnan(each)]) for each in columns]
        return np.stack(filled, axis=1).reshape((days + 1, *self.values.shape[1:]))

    def _filled(self, wanted: np.ndarray, days: np.ndarray, values: np.ndarray) -> np.ndarray:
        fill = self.declared.fill
        absent = 0.0 if fill == "zero" else np.nan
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
            name, more = self.declared.name, f" or for {len(missing) - 1} other days" * (len(missing) > 1)
            message = (
                f"The input '{name}' has no value for {calendar.text(missing[0])}{more}. Give it in the data (for a "
                f"forecast, with --inputs FILE), or say what such days hold: 'input {name} fill=hold', linear or zero."
            )
            raise DataError(self.declared.place.point(message))


def bind_input(model: Model, declared: Input, series: Series | None, start: int, labels: Labels) -> BoundInput:
    drives = any(declared.name in model.names_reached(flow.rate) for flow in model.flows)
    if series is None:
        hint = f"Give a file with that column, or name its column with --column {declared.name}=COLUMN."
        raise DataError(declared.place.point(f"The input '{declared.name}' is not in the data. {hint}"))
    if (censored := np.argwhere(series.lower < series.upper)).size:
        raise DataError(f"{series.place(censored[0][0])}: an input can't be a range. Give one number, or a blank.")
    values = arranged(series.lower, series.axes, labels)
    if drives:
        return BoundInput(declared, series.last - start, values, drives)
    # What only an observation uses belongs to its row, and so to every day of the row's period.
    lengths = series.last - series.first + 1
    days = np.concatenate([np.arange(a, z + 1) for a, z in zip(series.first, series.last, strict=True)] or [lengths])
    return BoundInput(declared, days - start, values.repeat(lengths, axis=0), drives)


def mismatched_periods(problem: Problem, series: Mapping[str, Series]) -> Iterator[str]:
    """Warnings of an input that is read once for a row, but whose own rows cover other days than the stream's.

    That suits a level such as a temperature. It never suits the tests done behind a count, which is an error.
    """
    graph = problem.graph
    for stream in problem.observed:
        read_once = graph.reach(stream.args, lambda node: graph[node].kind != "count")
        trials = graph.reach(stream.args[:1]) if stream.family in ("Binomial", "BetaBinomial") else []
        for name, each in problem.inputs.items():
            node = problem.paths[name]
            if node not in read_once or not (found := _other_period(stream, series[name], problem.calendar)):
                continue
            cause = f"this row of '{stream.name}' covers {_days(found[1])}, but '{name}' has a value for"
            message = (
                f"{found[0]}: {cause} {_days(found[2])} there, and is read on the row's last day alone. If both are "
                "counts, give them the same rows; 'epivane data FILE --period week' adds days up into weeks."
            )
            if node in trials and stream.is_count:
                raise DataError(message)
            if node in trials or not each.drives:
                yield message


def _other_period(stream: BoundStream, given: Series, calendar: Calendar) -> tuple[str, int, int] | None:
    """The place of the first row that holds several of the input's values, or part of one; and both rows' lengths."""
    own, valued = stream.series, given.rows(has_value(given))
    if own is None or not len(valued.last):
        return None
    rows = stream.seen_rows
    last, lengths = stream.rows.last[rows] + calendar.start, (own.last - own.first + 1)[rows]
    at = np.minimum(np.searchsorted(valued.last, last), len(valued.last) - 1)
    theirs = (valued.last - valued.first + 1)[at]
    several = np.searchsorted(valued.last, last - lengths, side="right") < at
    wrong = np.flatnonzero((valued.first[at] <= last) & (last <= valued.last[at]) & (several | (lengths < theirs)))
    return (own.place(rows[wrong[0]]), int(lengths[wrong[0]]), int(theirs[wrong[0]])) if len(wrong) else None


def _days(count: int) -> str:
    return "one day" if count == 1 else f"{count} days"
