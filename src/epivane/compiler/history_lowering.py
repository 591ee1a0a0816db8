"""The functions that learn from a stream's whole history, turned into constants of the graph."""

import math

import numpy as np

from epivane.compiler.axes import refuse
from epivane.compiler.history_learning import YEAR, History
from epivane.compiler.labels import arranged
from epivane.compiler.scope import Lowers
from epivane.compiler.values import Values
from epivane.errors import DataError
from epivane.language.expressions import Call, Expression, text
from epivane.native.backend import Backend
from epivane.readers.series import Series

_WEEKS = 53 * 8  # of history; earlier ones would have little weight


def from_history(lowering: Lowers, call: Call) -> int:
    graph, stream = lowering.graph, next(x for x in lowering.model.streams if x.name == text(call.args[0]))
    axes, shape = graph.ordered(stream.axes), graph.shape(stream.axes)
    history = _history(lowering, call, lowering.history.get(stream.name), math.prod(shape))
    units = lowering.calendar.per_day * 7 / lowering.calendar.per_unit  # of the model's time in a week
    if call.function == "growth_sd":
        return graph.constant(history.growth_sd(_fixed(lowering, call.args[1], ()).item() * units) / units)
    if call.function == "noise_sd":
        return graph.constant(history.noise_sd(_by_label(lowering, call.args[1], axes)).reshape(shape), axes)
    # The others repeat yearly, so they are a table of one year's days, from half a year before the data end.
    first = math.floor(history.days[-1] - YEAR / 2)
    days = first + np.arange(math.ceil(YEAR))
    if call.function == "usual_rate":
        values = history.usual_rate(days, _by_label(lowering, call.args[1], axes)) / units
    elif call.function == "usual_growth":
        values = history.usual_growth(days) / units
    else:
        values = _holiday(lowering, call, history, days)
    table = graph.constant(values.reshape(-1, *graph.shape(())))
    add, number, calendar = graph.add, graph.constant, lowering.calendar
    middle = add("/", add("+", lowering.day, number(0.5)), number(calendar.per_day))
    day_of_year = add("mod", add("+", middle, number(calendar.start - first)), number(YEAR))
    return add("row_at", table, add("floor", day_of_year))


def _holiday(lowering: Lowers, call: Call, history: History, days: np.ndarray) -> np.ndarray:
    calendar, width = lowering.calendar, _fixed(lowering, call.args[2], ()).item()
    holiday = calendar.day_at(_fixed(lowering, call.args[1], (), positive=False).item() * calendar.per_unit)
    return history.holiday_effect(days, holiday + 0.5, width * calendar.per_unit / calendar.per_day)


def _by_label(lowering: Lowers, argument: Expression, axes: tuple[str, ...]) -> np.ndarray:
    return np.broadcast_to(_fixed(lowering, argument, axes), lowering.graph.shape(axes)).ravel()


def _fixed(lowering: Lowers, argument: Expression, axes: tuple[str, ...], positive: bool = True) -> np.ndarray:
    lowering.axes.require(node := lowering.node(argument), axes, "This value", argument.place)
    if lowering.graph[node].depends_on:
        raise refuse(argument.place, "This is needed before the fit, so it can't be unknown or change. Give a number.")
    value = Values(lowering.graph, Backend(batch=0))[node]
    if not (np.isfinite(value) & ((value > 0) | (not positive))).all():
        raise refuse(argument.place, f"This must be a number{' above 0' * positive}. Correct it.")
    return value


def _history(lowering: Lowers, call: Call, series: Series | None, labels: int) -> History:
    """Without data, it has one week, in which nothing is known."""
    if series is None:
        return History(np.array([float(lowering.calendar.start)]), np.full((1, labels), np.nan))
    if (
        series.counted_in != "day"
        or (series.last - series.first != 6).any()
        or ((series.last - series.last[-1]) % 7).any()
    ):
        fix = "Give --period week." if series.counted_in == "day" else "Give the rows dates."
        raise DataError(f"{series.source}: {call.function} learns from rows that each cover seven days. {fix}")
    age = (series.last[-1] - series.last) // 7
    counts, is_kept = np.full((min(age[0] + 1, _WEEKS), labels), np.nan), age < _WEEKS
    values = arranged(series.values, series.axes, lowering.graph.labels).reshape(len(age), -1)
    counts[-1 - age[is_kept]] = np.where(values >= 0, values, np.nan)[is_kept]
    return History(series.last[-1] - 2.5 - 7 * np.arange(len(counts))[::-1], counts)
