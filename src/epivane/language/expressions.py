"""Expression trees. Operators and distributions are calls, like functions."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from epivane.errors import Place
from epivane.language.functions import OF_STREAM


@dataclass(frozen=True)
class Number:
    value: float
    place: Place = field(default=Place(), compare=False, repr=False)


@dataclass(frozen=True)
class Date:
    day: int  # since 1970-01-01
    place: Place = field(default=Place(), compare=False, repr=False)


@dataclass(frozen=True)
class Name:
    name: str
    place: Place = field(default=Place(), compare=False, repr=False)


@dataclass(frozen=True)
class Call:
    function: str
    args: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...] = ()
    place: Place = field(default=Place(), compare=False, repr=False)

    def keyword(self, name: str) -> Expression | None:
        return dict(self.keywords).get(name)


@dataclass(frozen=True)
class Pick:
    """`value["label"]`."""

    value: Expression
    labels: tuple[str, ...]
    place: Place = field(default=Place(), compare=False, repr=False)


@dataclass(frozen=True)
class HasLabel:
    """`axis == "label"`."""

    axis: str
    label: str
    place: Place = field(default=Place(), compare=False, repr=False)


@dataclass(frozen=True)
class ByLabel:
    """The lines of a definition that has a value at each label: their labels, and their values."""

    lines: tuple[tuple[tuple[str, ...], Expression], ...]
    place: Place = field(default=Place(), compare=False, repr=False)


Expression = Number | Date | Name | Call | Pick | HasLabel | ByLabel

# The precedence of each operator.
BINDING = {"or": 1, "and": 2, "<": 3, "<=": 3, ">": 3, ">=": 3, "==": 3, "!=": 3}
BINDING |= {"+": 4, "-": 4, "*": 5, "/": 5, "neg": 6, "^": 7}


def children(expression: Expression) -> tuple[Expression, ...]:
    """The values that an expression is made of. The axes in `total(x, age)` are not values, nor is a stream."""
    match expression:
        case Call("total", args):
            return args[:1]
        case Call(function, args) if function in OF_STREAM:
            return args[1:]
        case Call(_, args, keywords):
            return (*args, *(value for _, value in keywords))
        case Pick(value):
            return (value,)
        case ByLabel(lines):
            return tuple(value for _, value in lines)
    return ()


def walk(expression: Expression) -> Iterator[Expression]:
    """An expression and everything in it, in reading order."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        stack.extend(reversed(children(part)))


def names_in(expression: Expression) -> list[Name]:
    return [part for part in walk(expression) if isinstance(part, Name)]


def rewrite(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Apply `change` to every part, from the leaves up."""
    match expression:
        case Call("total", (first, *axes)):
            expression = replace(expression, args=(rewrite(first, change), *axes))
        case Call(function, (stream, *args)) if function in OF_STREAM:
            expression = replace(expression, args=(stream, *(rewrite(arg, change) for arg in args)))
        case Call(_, args, keywords):
            changed = tuple((key, rewrite(value, change)) for key, value in keywords)
            expression = replace(expression, args=tuple(rewrite(arg, change) for arg in args), keywords=changed)
        case Pick(value):
            expression = replace(expression, value=rewrite(value, change))
        case ByLabel(lines):
            expression = replace(expression, lines=tuple((labels, rewrite(x, change)) for labels, x in lines))
    return change(expression)


def rename(expression: Expression, names: Mapping[str, str]) -> Expression:
    return rewrite(expression, lambda e: replace(e, name=names.get(e.name, e.name)) if isinstance(e, Name) else e)


def labelled(name: str, labels: Sequence[str], *words: str) -> str:
    """A name with any labels, and any other words, in brackets."""
    parts = [*(f'"{label}"' for label in labels), *words]
    return f"{name}[{', '.join(parts)}]" if parts else name


def text(expression: Expression, within: int = 0) -> str:
    """The expression as a model file would have it, with only the brackets that it needs."""
    match expression:
        case Number(value):
            return f"{value:.12g}" if value >= 0 or not within else f"({value:.12g})"
        case Date(day):
            return (dt.date(1970, 1, 1) + dt.timedelta(day)).isoformat()
        case Name(name):
            return name
        case Pick(value, labels):
            return labelled(text(value, 9), labels)
        case HasLabel(axis, label):
            return f'({axis} == "{label}")' if within >= BINDING["=="] else f'{axis} == "{label}"'
        case ByLabel(lines):
            return "(" + "; ".join(text(x) + (labelled(" at ", labels) if labels else "") for labels, x in lines) + ")"
    function, args = expression.function, expression.args
    if function not in BINDING:
        parts = [text(arg) for arg in args] + [f"{key}={text(value)}" for key, value in expression.keywords]
        return f"{function}({', '.join(parts)})"
    binding = BINDING[function]
    if function == "neg":
        written = "-" + text(args[0], binding)
    else:
        left, right = (binding + 1, binding) if function == "^" else (binding + (binding == 3), binding + 1)
        written = f"{text(args[0], left)} {function} {text(args[1], right)}"
    return f"({written})" if binding < within else written
