"""An expression's value for single numbers, for the checks that run before there are data."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from epivane.language.expressions import ByLabel, Call, Date, Expression, HasLabel, Name, Number, Pick, children
from epivane.language.functions import ELEMENTWISE, FUNCTIONS
from epivane.language.model import Model
from epivane.language.statements import Definition

_MAX_FACTORS = 200  # definitions that each square the last would otherwise expand without end


def _apply(function: str, values: list[float]) -> float:
    """By the engine's own formulas. NaN for a wrong number of arguments, which is reported elsewhere."""
    entry, evaluate = FUNCTIONS.get(function), ELEMENTWISE[function]
    if entry and not entry.takes(len(values)):
        return math.nan
    with np.errstate(all="ignore"):
        if entry and entry.variadic:
            return float(reduce(lambda x, y: evaluate(x, y), values))
        return float(evaluate(*map(np.float64, values)))


def calculate(
    model: Model,
    expression: Expression,
    other: Callable[[Expression], float],
    one_group: bool = False,
    opaque: Callable[[Call], bool] = lambda _: False,
) -> float:
    """An expression's value, asking `other` for the value of any part that is not arithmetic or a definition.

    With `one_group`, every axis is taken to have a single label, so that totals and mixing are products.
    Calls that are `opaque` go to `other` as well.
    """
    known: dict[str, float] = {"pi": math.pi}

    def value(part: Expression) -> float:
        match part:
            case Number(number):
                return number
            case Name(name):
                if name not in known:
                    statement = model.declared.get(name)
                    known[name] = value(statement.value) if isinstance(statement, Definition) else other(part)
                return known[name]
            case Call(function, args) if function in ELEMENTWISE and not opaque(part):
                return _apply(function, [value(arg) for arg in args])
            case ByLabel():
                return sum(map(value, children(part)))
            case Call("allocate", (doses, eligible, _)):
                return min(max(value(doses), 0.0), value(eligible))
            case Pick() | Call("mix" | "total" | "transpose") if one_group:
                return math.prod(map(value, children(part)))
        return other(part)

    return value(expression)


def constant(model: Model, expression: Expression) -> float | None:
    """The value of an expression of numbers alone; None if it holds anything else."""
    for part in model.reached(expression):
        if isinstance(part, Date | Pick | HasLabel | ByLabel):
            return None
        if isinstance(part, Call) and part.function not in ELEMENTWISE:
            return None
        if isinstance(part, Name) and part.name != "pi" and not isinstance(model.declared.get(part.name), Definition):
            return None
    return calculate(model, expression, lambda _: math.nan)


def factors(model: Model, expression: Expression) -> list[tuple[Expression, int]]:
    """An expression as a product, through definitions: each factor with its power, 1 or -1."""
    expanded: list[tuple[Expression, int]] = []
    stack = [(expression, 1)]
    while stack and len(expanded) < _MAX_FACTORS:
        part, power = stack.pop()
        statement = model.declared.get(part.name) if isinstance(part, Name) else None
        if isinstance(statement, Definition):
            stack.append((statement.value, power))
        elif isinstance(part, Call) and part.function in ("*", "/"):
            left, right = children(part)
            stack += [(right, power if part.function == "*" else -power), (left, power)]
        else:
            expanded.append((part, power))
    return expanded + stack
