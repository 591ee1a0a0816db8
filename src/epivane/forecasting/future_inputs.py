"""`--inputs`: a fitted model's inputs on the days after its data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.inputs import BoundInput, with_rows
from epivane.compiler.periods import with_dates
from epivane.compiler.problem import Problem
from epivane.errors import InputError, listed
from epivane.readers.series import Series


def with_future_inputs(problem: Problem, given: Mapping[str, Series], stop: int) -> tuple[Problem, list[str]]:
    """The problem with these rows added to its inputs, and notes on the days up to `stop` that `fill` supplies."""
    inputs, notes = dict(problem.inputs), []
    for name, bound in problem.inputs.items():
        if name in given:
            inputs[name] = bound = _joined(problem, bound, given[name])
        known = bound.days[~np.isnan(bound.values).all(tuple(range(1, bound.values.ndim)))]
        if bound.declared.fill and (filled := np.setdiff1d(np.arange(problem.days, stop), known)).size:
            span = f"{len(filled)} of the {problem.calendar.period}s, from {problem.calendar.text(filled[0])}"
            notes.append(f"The input {name} has no row for {span}, so fill={bound.declared.fill} gives its value.")
    return replace(problem, inputs=inputs), notes


def on_calendar(problem: Problem, series: Series) -> Series:
    """The series, dated like the problem. Day numbers count from a dated `start`, as they do in a fit's data."""
    series = with_dates(problem.model, series)
    if (series.dated, series.counted_in) == (problem.calendar.dated, problem.calendar.counted_in):
        return series
    has, needs = ("dates" if x.dated else f"{x.counted_in} numbers" for x in (series, problem.calendar))
    raise InputError(f"{series.source} has {has}, but the fit's data have {needs}. Give it {needs}.")


def _joined(problem: Problem, old: BoundInput, series: Series) -> BoundInput:
    """The input with new rows. Past days keep their values, which a new row would move under fill=linear."""
    calendar, name = problem.calendar, old.declared.name
    for axis, labels in series.axes.items():
        if unshared := sorted(set(labels) ^ set(problem.labels[axis])):
            cause = f"its labels of {axis} differ from the fit's in {listed(unshared)}"
            raise InputError(f"{series.source}: {cause}. Give a value for each of {listed(problem.labels[axis])}.")
    new = with_rows(old, on_calendar(problem, series), calendar, problem.labels)
    given_days = [day for bound in (old, new) for day in bound.days if day >= 0]
    days = np.union1d(np.arange(problem.days), given_days).astype(int)
    values = np.full((len(days), *old.values.shape[1:]), np.nan)
    values[np.searchsorted(days, old.days[old.days >= 0])] = old.values[old.days >= 0]
    values[: problem.days] = old.through(problem.days)[1:]
    rows, new_values = np.searchsorted(days, new.days[new.days >= 0]), new.values[new.days >= 0]
    differs = np.abs(new_values - values[rows]) > 1e-9 * np.abs(new_values)  # by more than rounding error
    first_new = calendar.text(problem.days, first=True)
    if len(past := rows[(rows < problem.days) & differs.any(tuple(range(1, new_values.ndim)))]):
        cause = f"'{name}' on {calendar.text(past[0])} is not what the fit used, and a forecast can't alter the past"
        raise InputError(f"{series.source}: {cause}. Keep only the rows from {first_new}, or fit again.")
    if not np.any(new.days >= problem.days):
        raise InputError(f"{series.source} has no row after the fit's data. Add rows from {first_new}.")
    values[rows] = np.where(np.isnan(new_values), values[rows], new_values)
    return replace(old, days=days, values=values)
