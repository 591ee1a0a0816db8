"""Inputs whose rows cover other days than those of the stream that reads them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.errors import PeriodError, warning
from epivane.readers.cleaning.cells import has_value
from epivane.readers.series import Series


def mismatched_periods(problem: Problem, series: Mapping[str, Series]) -> Iterator[str]:
    """Warnings of an input that is read once for a row, but whose own rows cover other days than the stream's.

    That suits a level such as a temperature. It never suits the tests done behind a count, which is an error.
    """
    graph = problem.graph
    for stream in problem.observed:
        read_once = graph.dependencies(stream.args, lambda node: graph[node].kind != "count")
        trials = graph.dependencies(stream.args[:1]) if stream.family.has_trials else []
        for name, declared in problem.inputs.items():
            node = problem.paths[name]
            if node not in read_once:
                continue
            given = _spread_days(series[name]) if declared.declared.fill == "spread" else series[name]
            if not (mismatch := _other_period(stream, given, problem.calendar)):
                continue
            place, row_days, input_days = mismatch
            cause = f"this row of '{stream.name}' covers {_days(row_days)}, but '{name}' has a value for"
            message = (
                f"{place}: {cause} {_days(input_days)} there, and is read on the row's last day alone. If both are "
                "counts, give them the same rows; 'epivane data FILE --period week' adds days up into weeks."
            )
            if node in trials and stream.is_count:
                raise PeriodError(message)
            if node in trials or not declared.drives:
                yield warning("input-period-differs", message)


def _spread_days(series: Series) -> Series:
    """A row for each day among which the totals are shared."""
    days = np.arange(series.first[0], series.last[-1] + 1) if len(series.last) else series.last
    return replace(series.rows(np.searchsorted(series.last, days)), first=days, last=days)


def _other_period(stream: BoundStream, given: Series, calendar: Calendar) -> tuple[str, int, int] | None:
    """The place of the first row that holds several of the input's values, or part of one; and both rows' lengths."""
    series, valued = stream.series, given.rows(has_value(given))
    if series is None or not len(valued.last):
        return None
    rows = stream.observed_rows
    last, lengths = calendar.last_day(stream.rows.last[rows]), (series.last - series.first + 1)[rows]
    at = np.minimum(np.searchsorted(valued.last, last), len(valued.last) - 1)
    theirs = (valued.last - valued.first + 1)[at]
    several = np.searchsorted(valued.last, last - lengths, side="right") < at
    wrong = np.flatnonzero((valued.first[at] <= last) & (last <= valued.last[at]) & (several | (lengths < theirs)))
    return (series.place(rows[wrong[0]]), int(lengths[wrong[0]]), int(theirs[wrong[0]])) if len(wrong) else None


def _days(count: int) -> str:
    return "one day" if count == 1 else f"{count} days"
