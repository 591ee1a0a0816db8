"""The series that a question is about, and the level that it compares that with, so that a chart can show both."""

from typing import NamedTuple

from epivane.language.arithmetic import constant
from epivane.language.expressions import Call, Expression, Name
from epivane.language.model import Model

_SAME_SCALE = ("highest", "lowest", "average", "on")  # their value is on the scale of the series itself


class Threshold(NamedTuple):
    name: str
    value: float
    is_total: bool  # it applies to the sum over all labels


def threshold_of(model: Model, question: Expression) -> Threshold | None:
    """That of a question such as `highest(H) > 300` or `first_day(total(H) > capacity)`."""
    match question:
        case Call("first_day" | "last_day" | "cumulative" | "highest" | "lowest" | "on", (inner, *_)):
            return threshold_of(model, inner)
        case Call("<" | "<=" | ">" | ">=", sides):
            for side, level in (sides, sides[::-1]):
                if (series := _series(side)) and (value := constant(model, level)) is not None:
                    return Threshold(series[0], value, series[1])
    return None


def series_asked(model: Model, question: Expression) -> str:
    """The name whose unit a numeric answer has, or that a threshold applies to. It is empty if there is none."""
    if threshold := threshold_of(model, question):
        return threshold.name
    return (_series(question) or ("",))[0]


def _series(expression: Expression, is_total: bool = False) -> tuple[str, bool] | None:
    match expression:
        case Name(name):
            return name, is_total
        case Call("total", (inner,)):
            return _series(inner, True)
        case Call(function, (inner, *_)) if function in _SAME_SCALE:
            return _series(inner, is_total)
    return None
