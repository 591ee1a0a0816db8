"""`--ask`: an expression of the model, with functions over a period of days, evaluated on each draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epivane.compiler.calendar import Rows
from epivane.compiler.draws import Key
from epivane.compiler.graph import PARAMETER, STATE, TIME
from epivane.compiler.lowering import Lowering
from epivane.compiler.problem import Problem
from epivane.compiler.scope import Scope
from epivane.compiler.streams import BoundStream
from epivane.compiler.values import Values
from epivane.diagnostics.derived import DerivedSeries
from epivane.engine.paths import Paths
from epivane.errors import did_you_mean, listed, warning
from epivane.forecasting.period_summaries import BOUNDS, SUMMARIES, summarised, within
from epivane.forecasting.queries import Asked
from epivane.forecasting.scenario_draws import forecast_start
from epivane.forecasting.series_draws import stream_rows
from epivane.forecasting.thresholds import Threshold, series_asked, threshold_of
from epivane.language.expressions import BINDING, Call, Date, Expression, Name, children, rename, rewrite, walk
from epivane.language.functions import BUILT_IN, FUNCTIONS
from epivane.language.kinds import Kinds
from epivane.language.parser import model_faults, read_expression
from epivane.language.scenarios import live_names, with_forecast_start
from epivane.language.signatures import DISTRIBUTIONS
from epivane.language.source import Fault, refuse
from epivane.language.statements import Definition
from epivane.native.backend import Backend

AnswerKind = Literal["probability", "date", "number"]
Step = Callable[[Paths, Key], np.ndarray]

_EXTREMES = {"max": "highest", "min": "lowest"}
_DAYS = ("peak_day", "first_day", "last_day")
_USAGE = {name: f"{name}(I)" for name in (*SUMMARIES, "cumulative")} | {
    "first_day": "first_day(I > 300)",
    "last_day": "last_day(I > 300)",
    "on": "on(I, 2020-04-01)",
}


@dataclass(frozen=True, eq=False)
class AnswerDraws:
    """The answer in each draw. `draws` has the model's axes and then the draws. A date is a value of `t`."""

    question: str
    kind: AnswerKind
    axes: tuple[str, ...]
    draws: np.ndarray
    warnings: tuple[str, ...]
    read_on: int | None  # the day on which it was read, unless it is about the whole period
    name: str = ""
    adds_up: bool = False  # its labels' answers have a sum
    subject: str = ""  # the series that it is about, if there is just one
    threshold: Threshold | None = None


class Question:
    """A question about the days from `first` up to `stop`. If it varies with time, it is read on the last day."""

    def __init__(
        self, problem: Problem, asked: Asked, first: int, stop: int, empty: Mapping[str, tuple[str, ...]]
    ) -> None:
        """Any name in `empty` that the model lacks is 0, with those axes."""
        (self.words, self.name), self._lowering = asked, _QuestionLowering(problem, first, stop, empty)
        start = forecast_start(problem, problem.calendar.origin)
        self._expression = expression = with_forecast_start(problem.model, read_expression(self.words, "--ask"), start)
        refuse(self._lowering.faults(expression))
        self._node = self._lowering.node(rename(expression, live_names(problem.model)))
        self.kind = _kind(expression, Kinds(problem.model))
        self._day = int(self._lowering.days_of(self._node, expression)[-1]) if problem.is_series(self._node) else None

    def read(self, paths: Paths, key: Key) -> np.ndarray:
        with np.errstate(all="ignore"):
            for leaf, step in self._lowering.steps.items():
                paths.values.known[leaf] = step(paths, key)
        value = paths.node(self._node) if self._day is None else paths.node(self._node)[self._day + 1]
        return value - self._lowering.offset if self.kind == "date" else value

    def answer(self, draws: np.ndarray) -> AnswerDraws:
        graph = self._lowering.graph
        leaves = (node for node in graph.dependencies([self._node]) if not graph[node].args)
        changing = {node for node in leaves if TIME in graph[node].depends_on}
        is_dated = not changing <= self._lowering.totals or self._day != self._lowering.stop - 1
        axes, warnings = graph[self._node].axes, tuple(f"{self.words}: {text}" for text in self._lowering.warnings)
        model, expression, read_on = self._lowering.model, self._expression, self._day if is_dated else None
        adds_up = isinstance(expression, Call) and expression.function == "cumulative"
        about = series_asked(model, expression), threshold_of(model, expression)
        return AnswerDraws(self.words, self.kind, axes, draws, warnings, read_on, self.name, adds_up, *about)


def _kind(expression: Expression, kinds: Kinds) -> AnswerKind:
    match expression:
        case Name(name) if kinds.is_date(name):
            return "date"
        case Call(function) if function in _DAYS:
            return "date"
        case Call(function) if function in BINDING and BINDING[function] <= BINDING["<"]:  # a comparison or logic
            return "probability"
        case Call("highest" | "lowest" | "on", args) if _kind(args[0], kinds) == "probability":
            return "probability"
        case Call("min" | "max", args) if any(_kind(arg, kinds) == "date" for arg in args):
            return "date"
        case Call("+" | "-" as sign, args):
            left, right = (_kind(arg, kinds) == "date" or isinstance(arg, Date) for arg in args)
            return "date" if left + (right if sign == "+" else -right) == 1 else "number"
    return "number"


class _QuestionLowering(Lowering):
    """The model's lowering, extended: what the graph can't compute becomes a leaf, with a step that fills it."""

    def __init__(self, problem: Problem, first: int, stop: int, empty: Mapping[str, tuple[str, ...]]) -> None:
        vars(self).update(vars(problem.lowering))
        self.problem, self.first, self.stop, self.derived = problem, first, stop, DerivedSeries(problem)
        self.taken = {*self.model.declared, *self.model.compartments, *BUILT_IN}
        self.streams = {stream.name: stream for stream in problem.streams if stream.name not in self.taken}
        self.empty = {name: axes for name, axes in empty.items() if name not in {*self.taken, *self.streams}}
        self.offset = problem.calendar.origin  # days are numbered as in the data
        self.steps: dict[int, Step] = {}
        self.warnings: list[str] = []
        self.totals: set[int] = set()  # the leaves of cumulative()
        self._rows: dict[int, np.ndarray] = {}  # the days on which a stream's leaf has a value
        self._counts: dict[int, Rows] = {}  # the rows of each stream that is a count
        self._leaves: dict[Expression, int] = {}

    def faults(self, expression: Expression) -> list[Fault]:
        """Faults in the names and functions special to questions, or else the language's, with those replaced."""
        extra = {*self.streams, *self.derived.axes, *self.empty} - self.taken
        if faults := [fault for part in walk(expression) if (fault := self._fault(part, extra))]:
            return faults

        def plain(part: Expression) -> Expression:
            if isinstance(part, Call) and part.function in _USAGE:
                return replace(part, function="min", args=(part.args[0], *children(part)), keywords=())
            return replace(part, name="t") if isinstance(part, Name) and part.name in extra else part

        probe = Definition("the question", rewrite(expression, plain))
        return list(model_faults(replace(self.model, definitions=(*self.model.definitions, probe))))

    def _fault(self, part: Expression, extra: set[str]) -> Fault | None:
        if isinstance(part, Name) and part.name not in (known := sorted(self.taken | extra)):
            series = [name for name in (*self.problem.paths, *extra) if name.isidentifier()]
            hint = did_you_mean(part.name, filter(str.isidentifier, known)) or f" Ask about {listed(series, 20, 'or')}."
            return Fault(part.place, f"'{part.name}' is not in the model.{hint}")
        if not isinstance(part, Call) or part.function in BINDING or part.function in DISTRIBUTIONS:
            return None
        function = part.function
        keywords, usage = () if function == "on" else BOUNDS, _USAGE.get(function, "")
        if usage and (len(part.args) != 1 + (function == "on") or any(key not in keywords for key, _ in part.keywords)):
            period = f", or for some of the days, {usage[:-1]}, from=DAY, to=DAY)" if keywords else ""
            return Fault(part.place, f"Write this as in {usage}{period}.")
        if function in ("max", "min") and len(part.args) == 1:
            return Fault(part.place, f"For the {function}imum over the days, write {_EXTREMES[function]}(...).")
        if function not in _USAGE and function not in FUNCTIONS:
            hint = did_you_mean(function, [*_USAGE, *FUNCTIONS]) or f" Try {listed([*_USAGE], word='or')}."
            return Fault(part.place, f"'{function}' is not a function.{hint}")
        return None

    def node(self, expression: Expression, scope: Scope = Scope()) -> int:  # noqa: B008
        if expression.place.file != "--ask":  # inside one of the model's definitions
            return self.problem.lowering.node(expression, scope)
        if expression not in self._leaves:
            self._leaves[expression] = self._lower(expression, scope)
        return self._leaves[expression]

    def _lower(self, expression: Expression, scope: Scope) -> int:
        match expression:
            case Name("t"):  # A day's values are read at its close, when the model's clock shows the next date.
                return self.in_units(self.graph.add("-", self.t, self.graph.constant(1)))
            case Name(name) if name in self.streams:
                return self._stream(self.streams[name])
            case Name(name) if name in self.empty:
                shape = (self.stop + 1, *self.graph.shape(self.empty[name]), 1)
                return self._leaf(self.empty[name], lambda *_: np.zeros(shape))
            case Name(name) if name not in self.taken:
                times = np.arange(-1, self.stop)
                return self._leaf(self.derived.axes[name], lambda paths, _: self.derived.series(paths, name, times))
            case Name():
                return self.problem.lowering.node(expression, scope)
            case Call("cumulative" | "on" as function):
                return self._cumulative(expression) if function == "cumulative" else self._on(expression)
            case Call(function) if function in SUMMARIES:
                return self._over_days(expression)
            case Call("lag" | "delayed", args) if self._rows.keys() & self.graph.dependencies([self.node(args[0])]):
                refuse([Fault(expression.place, "A question can't look back at a stream. Use the flow behind it.")])
        return super().node(expression, scope)

    def _leaf(self, axes: tuple[str, ...], step: Step, series: bool = True) -> int:
        leaf = self.graph.leaf("asked", len(self.graph.nodes), axes, [TIME, STATE] if series else [PARAMETER])
        self.steps[leaf] = step
        return leaf

    def _stream(self, stream: BoundStream) -> int:
        rows = stream_rows(self.problem, stream, self.first, self.stop)

        def step(paths: Paths, key: Key) -> np.ndarray:
            series = np.full((paths.days + 1, *self.graph.shape(stream.axes), paths.count), np.nan)
            series[rows.last + 1] = paths.predicted(stream, rows, key)
            return series

        self._rows[leaf := self._leaf(stream.axes, step)] = rows.last
        if stream.is_count:
            self._counts[leaf] = rows
        return leaf

    def days_of(self, node: int, expression: Expression) -> np.ndarray:
        """The days of the period on which a node has a value: for a stream, the last day of each row."""
        days = np.arange(self.first, self.stop)
        for leaf in self._rows.keys() & self.graph.dependencies([node]):
            days = np.intersect1d(days, self._rows[leaf])
        if not len(days):
            refuse([Fault(expression.place, "No row of this ends in the period. Ask for more --days.")])
        return days

    def _daily(self, paths: Paths, node: int, days: np.ndarray) -> np.ndarray:
        value = paths.node(node)
        return value[days + 1] if self.problem.is_series(node) else value[None].repeat(len(days), 0)

    def _day(self, expression: Expression) -> tuple[int, np.ndarray | None]:
        """The node of one day and, unless it depends on the draw, its value in days since day 0."""
        node = self.node(expression)
        if self.problem.is_series(node):
            refuse([Fault(expression.place, "This must be one day, such as a date or first_day(I > 300).")])
        return node, None if self.graph[node].depends_on else self._day_at(Values(self.graph, Backend())[node])

    def _day_at(self, time: np.ndarray) -> np.ndarray:
        return self.calendar.period_at(time - self.offset)

    def _period(self, call: Call, node: int, days: np.ndarray) -> tuple[tuple[str, ...], Callable[[Paths], np.ndarray]]:
        """The axes of a summary of `node`, and a function that says which of its days lie between `from=` and `to=`."""
        bounds, fixed, text = {}, {}, self.problem.calendar.text
        for key, expression in call.keywords:
            bounds[key], day = self._day(expression)
            if day is not None and not np.all((self.first <= day) & (day < self.stop)):
                fix = "ask for more --days" if np.all(day >= self.first) else "ask 'epivane simulate' about the past"
                span = f"from {text(self.first, first=True)} to {text(self.stop - 1)}"
                refuse([Fault(expression.place, f"This lies outside the days {span}. Give one of them, or {fix}.")])
            if day is not None and day.size == 1:
                fixed[key] = day.item()
        self._check_rows(call, node, days[within(days, *(BOUNDS | fixed).values()) == 1], fixed)

        def period(paths: Paths) -> np.ndarray:
            ends = BOUNDS | {key: self._day_at(paths.node(bound)) for key, bound in bounds.items()}
            return within(self._column(days), *ends.values())

        return tuple(axis for part in (node, *bounds.values()) for axis in self.graph[part].axes), period

    def _check_rows(self, call: Call, node: int, days: np.ndarray, fixed: dict[str, float]) -> None:
        """Refuse a period with no `days`, and warn if it cuts through a row of a count."""
        if not len(days):
            refuse([Fault(call.place, "No day or row of this ends between from= and to=. Widen the period.")])
        calendar = self.problem.calendar
        for rows in (self._counts[leaf] for leaf in self._counts.keys() & self.graph.dependencies([node])):
            whole = {"from": rows.first[rows.last == days[0]][0], "to": days[-1]}
            if any(whole[key] != day for key, day in fixed.items()):
                span = ", ".join(
                    f"{key}={calendar.value(day, key == 'from') if calendar.dated else calendar.written(day)}"
                    for key, day in whole.items()
                )
                message = f"a row can't be split, so this covers the whole rows that end in the period: '{span}'."
                self.warnings.append(warning("period-splits-row", f"{message} For other days, ask about a flow."))

    def _column(self, days: np.ndarray) -> np.ndarray:
        """The days along the first dimension of (days, axes, draws)."""
        return days.reshape((-1,) + (1,) * (len(self.graph.labels) + 1)).astype(float)

    def _over_days(self, call: Call) -> int:
        node = self.node(call.args[0])
        days = self.days_of(node, call)
        if call.function in ("first_day", "last_day") and _kind(call.args[0], Kinds(self.model)) != "probability":
            refuse([Fault(call.place, f"{call.function} takes a condition, as in {_USAGE[call.function]}.")])
        axes, period = self._period(call, node, days)

        def step(paths: Paths, _: Key) -> np.ndarray:
            numbers = self._column(self.calendar.time_of(days) + self.offset)
            return summarised(call.function, self._daily(paths, node, days), numbers, period(paths))

        return self._leaf(axes, step, series=False)

    def _cumulative(self, call: Call) -> int:
        node = self.node(argument := call.args[0])
        days = self.days_of(node, call)
        if isinstance(argument, Name) and (stream := self.streams.get(argument.name)) and not stream.is_count:
            cause = f"{stream.name} is a level, so this adds up its readings, as for bed-days"
            fix = f"If it is a running total, ask for it alone, with --ask {stream.name}."
            self.warnings.append(warning("level-added-up", f"{cause}. {fix}"))
        axes, period = self._period(call, node, days)
        is_stream = bool(self._rows.keys() & self.graph.dependencies([node]))
        if self.graph[node].kind == "level" and not is_stream:
            node = self.in_units(node)

        def step(paths: Paths, _: Key) -> np.ndarray:
            series = np.zeros((paths.days + 1, *self.graph.shape(axes), paths.count))
            inside = period(paths)
            series[days + 1] = np.where(inside == 0, 0, inside * self._daily(paths, node, days))
            return series.cumsum(0)

        self.totals.add(leaf := self._leaf(axes, step))
        if is_stream:  # between a stream's rows, its total so far is unknown
            self._rows[leaf] = days
        return leaf

    def _on(self, call: Call) -> int:
        node, (when, fixed) = self.node(call.args[0]), self._day(call.args[1])
        days, calendar = self.days_of(node, call), self.problem.calendar
        if fixed is not None and not np.isin(fixed, days).all():
            span = f"from {calendar.text(days[0])} to {calendar.text(days[-1])}"
            refuse([Fault(call.args[1].place, f"There is no value on this day. The days or rows end {span}.")])

        def step(paths: Paths, _: Key) -> np.ndarray:
            x, day = self._daily(paths, node, days), self._day_at(paths.node(when))
            chosen = self._column(days) == day
            return np.where(chosen.any(0), np.where(chosen, x, 0).sum(0), np.nan)

        return self._leaf((*self.graph[node].axes, *self.graph[when].axes), step, series=False)
