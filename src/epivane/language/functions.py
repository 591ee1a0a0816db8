"""The language's operators and functions. A new function of numbers is one entry in FUNCTIONS."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from epivane.distributions.signature import NON_NEGATIVE, PROBABILITY, Range
from epivane.native import special
from epivane.native.backend import Array

BUILT_IN = ("t", "pi", "N")


@dataclass(frozen=True)
class Function:
    """`evaluate` acts on each element. The compiler lowers the functions that have none."""

    evaluate: Callable[..., Array] | None = None
    usage: str = "x"  # the arguments, as messages show them
    arity: int = 1
    variadic: bool = False  # it takes any number of further arguments
    keywords: tuple[str, ...] = ()
    ranges: Mapping[int, tuple[Range, str]] = field(default_factory=dict)  # by position, with what the argument is
    delay_at: int | None = None  # the position of a delay, which can't change with time
    of_time: bool = False  # its value changes with time whatever its arguments
    looks_back: bool = False  # it reads earlier days of its first argument
    of_stream: bool = False  # its first argument names a stream, from whose whole history it is learned

    def takes(self, count: int) -> bool:
        return count == self.arity or (self.variadic and count > self.arity)


def _condition(test: Callable[..., Array]) -> Function:
    """1 or 0, and NaN if either side is."""
    return Function(lambda x, y: np.where(np.isnan(x) | np.isnan(y), math.nan, 1.0 * test(x, y)), arity=2)


OPERATORS = {
    "+": Function(operator.add, arity=2),
    "-": Function(operator.sub, arity=2),
    "*": Function(operator.mul, arity=2),
    "neg": Function(operator.neg),
    "/": Function(special.divide, arity=2),
    "^": Function(special.power, arity=2),
    "<": _condition(operator.lt),
    "<=": _condition(operator.le),
    ">": _condition(operator.gt),
    ">=": _condition(operator.ge),
    "==": _condition(operator.eq),
    "!=": _condition(operator.ne),
    "and": _condition(lambda x, y: (x != 0) & (y != 0)),
    "or": _condition(lambda x, y: (x != 0) | (y != 0)),
}
_DELAY, _GAMMA = {1: (NON_NEGATIVE, "a delay")}, "Gamma(mean=6, sd=3)"
FUNCTIONS = {
    "exp": Function(np.exp),
    "log": Function(special.log, ranges={0: (NON_NEGATIVE, "the argument of log")}),
    "sqrt": Function(special.sqrt, ranges={0: (NON_NEGATIVE, "the argument of sqrt")}),
    "abs": Function(np.abs),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tanh": Function(np.tanh),
    "floor": Function(np.floor),
    "round": Function(lambda x: np.floor(x + 0.5)),
    "if": Function(lambda test, x, y: np.where(np.isnan(test), math.nan, np.where(test != 0, x, y)), "test, x, y", 3),
    "logit": Function(special.logit, ranges={0: (PROBABILITY, "the argument of logit")}),
    "inv_logit": Function(special.inv_logit),
    "mod": Function(np.mod, "x, y", 2),
    "min": Function(np.minimum, "x, y", 2, variadic=True),
    "max": Function(np.maximum, "x, y", 2, variadic=True),
    "step": Function(usage="time", of_time=True),
    "ramp": Function(usage="start, length", arity=2, ranges={1: (NON_NEGATIVE, "the length of a ramp")}, of_time=True),
    "reported_by_now": Function(usage=_GAMMA, delay_at=0, of_time=True),
    "cumulative": Function(looks_back=True),
    "lag": Function(usage="x, days", arity=2, ranges=_DELAY, delay_at=1, looks_back=True),
    "delayed": Function(
        usage=f"x, {_GAMMA}, max=30", arity=2, keywords=("max",), ranges=_DELAY, delay_at=1, looks_back=True
    ),
    "renewal": Function(
        usage="Rt, Gamma(mean=4, sd=2), first=10",
        arity=2,
        keywords=("first", "imports", "population", "noise", "max"),
        ranges={0: (NON_NEGATIVE, "the reproduction number")},
        delay_at=1,
        of_time=True,
    ),
    "switch": Function(usage="H > 300, H < 100", arity=2, looks_back=True),
    "average": Function(usage="x, from=DATE, to=DATE", keywords=("from", "to")),
    "on": Function(usage="x, DATE", arity=2),
    "usual_growth": Function(usage="stream", of_time=True, of_stream=True),
    "usual_rate": Function(usage="stream, people", arity=2, of_time=True, of_stream=True),
    "holiday_effect": Function(usage="stream, DATE, width", arity=3, of_time=True, of_stream=True),
    "growth_sd": Function(usage="stream, guess", arity=2, of_stream=True),
    "noise_sd": Function(usage="stream, guess", arity=2, of_stream=True),
    "total": Function(variadic=True),
    "mix": Function(usage="matrix, x", arity=2),
    "reciprocal": Function(usage="matrix, people", arity=2),
    "transpose": Function(usage="matrix"),
    "allocate": Function(usage="doses, eligible, priority", arity=3),
}
ELEMENTWISE = {name: entry.evaluate for name, entry in (OPERATORS | FUNCTIONS).items() if entry.evaluate}
LOOKING_BACK = tuple(name for name, entry in FUNCTIONS.items() if entry.looks_back)
ACROSS_DAYS = (*LOOKING_BACK, "renewal")  # their value on one day needs their arguments' on others
OVER_DAYS = ("average", "on")  # they turn a series into one number
OF_STREAM = tuple(name for name, entry in FUNCTIONS.items() if entry.of_stream)
OF_TIME = tuple(name for name, entry in FUNCTIONS.items() if entry.of_time or entry.looks_back)
