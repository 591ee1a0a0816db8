"""Statements and expressions, built from the trees of the grammar."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from lark import Token, Transformer, v_args

from epivane.distributions.families import EXACT
from epivane.errors import Place, listed
from epivane.language import statements as m
from epivane.language.checks.dates import arithmetic_date_fault
from epivane.language.dynamics import DYNAMICS
from epivane.language.expressions import BINDING, ByLabel, Call, Date, Expression, HasLabel, Name, Number, Pick
from epivane.language.source import Fault, Line
from epivane.units import USUAL_PERIOD

MAX_STEPS, MAX_STAGES = 1000, 50  # the work of a run is proportional to each
MAX_TITLE = 80  # characters, which fit above a plot


@dataclass(frozen=True)
class Setting(m.Statement):
    """A statement that a model has at most once, as the fields of Model that it sets."""

    word: str
    fields: dict[str, Any]


@dataclass(frozen=True)
class ForEach(m.Statement):
    """A flow that stands for one in each of some compartments."""

    flow: m.Flow
    placeholder: str
    compartments: tuple[str, ...]

    def rewritten(self, change: Callable[[Expression], Expression]) -> Self:
        return replace(self, flow=self.flow.rewritten(change))


@v_args(inline=True)
class Builder(Transformer):
    def __init__(self, line: Line) -> None:
        super().__init__()
        self.line = line

    def at(self, token: Token) -> Place:
        return self.line.place(token.start_pos or 0, len(token))

    def number(self, token: Token) -> Number:
        if not math.isfinite(value := float(token)):
            raise Fault(self.at(token), "This number is too large. Use one under 1e308.")
        return Number(value, self.at(token))

    def date(self, token: Token) -> Date:
        try:
            day = dt.date(*map(int, token.split("-")))
        except ValueError:
            raise Fault(self.at(token), f"{token} is no date. Write year-month-day, as in 2020-03-18.") from None
        return Date((day - dt.date(1970, 1, 1)).days, self.at(token))

    def name(self, token: Token) -> Name:
        return Name(str(token), self.at(token))

    def binary(self, left: Expression, sign: Token, right: Expression) -> Call:
        call = Call("^" if sign == "**" else str(sign), (left, right), place=self.at(sign))
        if fault := arithmetic_date_fault(call):
            raise fault
        return call

    def has_label(self, axis: Expression, sign: Token, label: Token) -> Expression:
        if not isinstance(axis, Name) or sign not in ("==", "!="):
            raise Fault(self.at(label), 'A label is compared with its axis, by == or !=, as in age == "75+".')
        test = HasLabel(axis.name, self.labels(label)[0], self.at(label))
        return test if sign == "==" else Call("-", (Number(1), test), place=self.at(sign))

    def negative(self, sign: Token, value: Expression) -> Call:
        return Call("neg", (value,), place=self.at(sign))

    def positive(self, _: Token, value: Expression) -> Expression:
        return value

    def keyword(self, name: Token, value: Expression) -> tuple[Token, Expression]:
        return name, value

    def call(self, function: Token, *given: Any) -> Call:
        if function in BINDING:
            raise Fault(self.at(function), f"'{function}' is not a function. Write -x, 'x and y' or 'x or y'.")
        keywords: dict[str, Expression] = {}
        for argument in given:
            if not isinstance(argument, tuple):
                if keywords:
                    raise Fault(argument.place, "This follows a named argument. Put it first, or name it too.")
            elif argument[0] in keywords:
                raise Fault(self.at(argument[0]), f"'{argument[0]}' is given twice. Remove one.")
            else:
                keywords[str(argument[0])] = argument[1]
        plain = tuple(argument for argument in given if not isinstance(argument, tuple))
        return Call(str(function), plain, tuple(keywords.items()), self.at(function))

    def pick(self, value: Expression, labels: tuple[str, ...]) -> Pick:
        return Pick(value, labels, value.place)

    def labels(self, *tokens: Token) -> tuple[str, ...]:
        return tuple(token[1:-1].strip() for token in tokens)

    def names(self, *tokens: Token) -> tuple[str, ...]:
        return tuple(map(str, tokens))

    def options(self, *tokens: Token) -> dict[Token, Token]:
        return dict(zip(tokens[::2], tokens[1::2], strict=True))

    def _option(self, options: dict[Token, Token], allowed: str) -> Token | None:
        for key in options:
            if key != allowed:
                raise Fault(self.at(key), f"'{key}' is not an option here. The only one is '{allowed}'.")
        return next(iter(options.values()), None)

    def _whole(self, value: Expression, what: str, most: int) -> int:
        if not (isinstance(value, Number) and value.value.is_integer() and 1 <= value.value <= most):
            raise Fault(value.place, f"{what} must be a whole number from 1 to {most}.")
        return int(value.value)

    def population(self, value: Expression) -> Setting:
        return Setting("population", {"population": value}, place=self.line.place())

    def start(self, value: Expression) -> Setting:
        if isinstance(value, Call) and value.function == "neg" and isinstance(value.args[0], Number):
            value = Number(-value.args[0].value, value.place)
        if not (isinstance(value, Date) or (isinstance(value, Number) and value.value.is_integer())):
            raise Fault(value.place, "'start' takes a date, as in 'start 2020-02-18', or a day's number.")
        return Setting("start", {"start": value}, place=self.line.place())

    def window(self, value: Expression) -> Setting:
        if not (isinstance(value, Number) and value.value > 0):
            raise Fault(value.place, "'window' takes a length of time above 0, as in 'window 63'.")
        return Setting("window", {"window": value}, place=self.line.place())

    def time(self, word: Token) -> Setting:
        if (unit := word.removesuffix("s")) not in USUAL_PERIOD:
            raise Fault(self.at(word), f"'{word}' is not a unit of time. Choose days, weeks, months or years.")
        return Setting("time", {"unit": unit}, place=self.line.place())

    def dynamics(self, kind: Token, options: dict[Token, Token]) -> Setting:
        if kind not in DYNAMICS:
            raise Fault(self.at(kind), f"'{kind}' is not a dynamics. Choose {listed(list(DYNAMICS), word='or')}.")
        steps = None
        if (given := self._option(options, "steps")) is not None:
            steps = self._whole(self.number(given) if given.type == "NUMBER" else self.name(given), "steps", MAX_STEPS)
        return Setting("dynamics", {"dynamics": DYNAMICS[kind], "steps": steps}, place=self.line.place())

    def strata(self, axes: tuple[str, ...], compartments: tuple[str, ...] | None) -> Setting | m.OwnStrata:
        if compartments:
            return m.OwnStrata(tuple(dict.fromkeys(axes)), compartments, place=self.line.place())
        return Setting("strata", {"strata": tuple(dict.fromkeys(axes))}, place=self.line.place())

    def infections(self, flows: tuple[str, ...]) -> Setting:
        place = self.line.place()
        return Setting("infections", {"infections": flows, "infections_place": place}, place=place)

    def equilibrium(self) -> Setting:
        place = self.line.place()
        return Setting("initial equilibrium", {"equilibrium": True, "equilibrium_place": place}, place=place)

    def label_list(self, axis: Token, labels: tuple[str, ...]) -> m.Labels:
        return m.Labels(str(axis), labels, place=self.at(axis))

    def title(self, name: Token, title: Token, unit: Token | None) -> m.Title:
        words = self.labels(*filter(None, (title, unit)))
        if not 0 < len(words[0]) <= MAX_TITLE or len(words[-1]) > MAX_TITLE:
            raise Fault(self.at(title), f"A title or a unit has from 1 to {MAX_TITLE} characters.")
        return m.Title(str(name), *words, place=self.at(name))

    def table(self, name: Token, axes: tuple[str, ...]) -> m.TableName:
        return m.TableName(str(name), axes, place=self.at(name))

    def input(self, name: Token, axes: tuple[str, ...] | None, options: dict[Token, Token]) -> m.Input:
        fill = self._option(options, "fill")
        if fill is not None and fill not in ("hold", "linear", "spread", "zero"):
            raise Fault(self.at(fill), f"'{fill}' is not a way to fill. Choose hold, linear, spread or zero.")
        return m.Input(str(name), fill and str(fill), axes or (), place=self.at(name))

    def stages(self, name: Token, count: Expression, by: tuple[str, ...] | None) -> m.Stages:
        return m.Stages(
            str(name), self._whole(count, "The number of stages", MAX_STAGES), by or (), place=self.at(name)
        )

    def initial(self, name: Token, labels: tuple[str, ...] | None, value: Expression, at: Any) -> m.Initial:
        is_rest = value == Name("rest")
        if is_rest and at is not None:
            raise Fault(value.place, f"'rest' goes with no time. Write 'initial {name} = rest'.")
        return m.Initial(str(name), None if is_rest else value, labels or (), at, place=self.at(name))

    def _distribution(self, value: Expression) -> Call:
        if not (isinstance(value, Call) and value.function not in BINDING):
            raise Fault(value.place, "'~' must be followed by one distribution, as in Normal(0, 1). Use '=' to define.")
        return value

    def noisy(self, name: Token, axes: tuple[str, ...] | None, value: Expression) -> m.Stream:
        return m.Stream(str(name), self._distribution(value), axes or (), place=self.at(name))

    def exact(self, name: Token, axes: tuple[str, ...] | None, value: Expression) -> m.Stream:
        return m.Stream(str(name), Call(EXACT, (value,), place=value.place), axes or (), place=self.at(name))

    def figure(self, name: Token, axes: tuple[str, ...] | None, value: Expression, likelihood: Expression) -> m.Figure:
        if axes:
            raise Fault(
                self.at(name), 'A figure is one number. Write a line for each label, and read it as x["label"].'
            )
        return m.Figure(str(name), self._distribution(likelihood), value=value, place=self.at(name))

    def selector(self, first: Token, axis: Token | None = None) -> tuple[str, str]:
        """How an end of a flow chooses its labels, and the label or the axis."""
        if first.type == "STRING":
            return "label", self.labels(first)[0]
        if axis is None or first not in ("next", "to"):
            advice = 'A compartment has its axes by itself. Write S, S["label"], S[next age] or S[to region].'
            raise Fault(self.at(first), advice)
        return str(first), str(axis)

    def end(self, name: Token, *selectors: tuple[str, str]) -> tuple[str, dict[str, tuple[str, ...]]]:
        return str(name), {word: tuple(x for how, x in selectors if how == word) for word, _ in selectors}

    def timing(self, at: Expression, every: Expression | None, until: Expression | None) -> dict[str, Any]:
        if until is not None and every is None:
            raise Fault(
                until.place,
                "'until' ends a repeated event. Put 'every' and the time between them before it, or remove it.",
            )
        return {"at": at, "every": every, "until": until}

    def each(self, placeholder: Token, compartments: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
        return str(placeholder), compartments

    def flow(self, name: Token, source: Any, target: Any, rate: Expression, timing: Any, each: Any) -> m.Statement:
        outside: tuple[None, dict[str, tuple[str, ...]]] = (None, {})
        (source, leaving), (target, entering), place = source or outside, target or outside, self.at(name)
        if set(leaving) - {"label"} or (source is None and set(entering) - {"label"}):
            raise Fault(place, "'next' and 'to' say where people go from a compartment, as in 'S -> S[next age]'.")
        if source == target and not entering:
            raise Fault(place, f"'{name}' goes nowhere. Give it two different ends, or one, as in 'S -> I'.")
        if len(entering.get("to", ())) > 1:
            raise Fault(place, "A flow can go 'to' each label of only one axis. Write a flow for each axis.")
        labels = (leaving.get("label", ()), *(entering.get(word, ()) for word in ("label", "next", "to")))
        flow = (m.Event if timing else m.Flow)(str(name), source, target, rate, *labels, place=place, **timing or {})
        if each and each[0] not in (source, target):
            raise Fault(place, f"Neither end of '{name}' is {each[0]}. Write 'death: X -> @ mu * X for X in S, I'.")
        return ForEach(flow, *each, place=place) if each else flow

    def prior(self, name: Token, axes: tuple[str, ...] | None, value: Expression) -> m.Prior:
        return m.Prior((str(name),), self._distribution(value), axes or (), place=self.at(name))

    def shares(self, names: tuple[str, ...], axes: tuple[str, ...] | None, value: Expression) -> m.Prior:
        return m.Prior(names, self._distribution(value), axes or (), place=self.line.place())

    def definition(self, name: Token, axes: tuple[str, ...] | None, value: Expression) -> m.Definition:
        return m.Definition(str(name), value, axes or (), place=self.at(name))

    def labelled_definition(self, name: Token, labels: tuple[str, ...], value: Expression) -> m.Definition:
        return m.Definition(str(name), ByLabel(((labels, value),), self.at(name)), place=self.at(name))
