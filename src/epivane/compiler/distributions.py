"""Distributions as written, turned into nodes for their standard arguments, and priors into Parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.compiler.graph import PARAMETER, Graph
from epivane.distributions.families import FAMILIES
from epivane.distributions.parameter import ContinuousParameter, Parameter, Process
from epivane.distributions.priors import PRIORS
from epivane.distributions.priors.revisions import Revisions
from epivane.distributions.priors.smooth import Seasonal
from epivane.errors import ModelError
from epivane.language.arithmetic import constant
from epivane.language.expressions import Call, Expression, Number
from epivane.language.model import Model
from epivane.language.signatures import arguments
from epivane.language.statements import Prior
from epivane.readers.series import Series
from epivane.units import DAYS_IN

Lower = Callable[[Expression], int]
_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}  # by the names of NumPy's ufuncs


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A node that stands in for an array, so that a formula written for NumPy adds its steps to the graph."""

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> "_Symbol":
        nodes = [x.node if isinstance(x, _Symbol) else self.graph.constant(x) for x in inputs]
        return _Symbol(self.graph, self.graph.add(_OPERATORS.get(ufunc.__name__, ufunc.__name__), *nodes))


def standard_arguments(graph: Graph, call: Call, lower: Lower) -> list[int]:
    """The nodes of a distribution's standard arguments, whichever form was written."""
    given = {name: lower(value) for name, value in (arguments(call) or {}).items()}
    family = FAMILIES.get(call.function)
    if family is None or list(given) != list(family.signature.alternative):
        return list(given.values())
    return [symbol.node for symbol in family.from_alternative(*(_Symbol(graph, node) for node in given.values()))]


def is_truncated(call: Call) -> bool:
    return call.keyword("lower") is not None or call.keyword("upper") is not None


def support_ends(graph: Graph, call: Call, args: list[int], lower: Lower) -> tuple[list[int], tuple[bool, bool]]:
    """The nodes of the two ends of a distribution's support, and whether each is finite."""
    family = FAMILIES[call.function]
    nodes, finite = [], []
    for i, (keyword, tighter) in enumerate((("lower", "max"), ("upper", "min"))):
        node = args[i] if family.arguments_are_support else graph.constant(family.support[i])
        if (bound := call.keyword(keyword)) is not None:
            node = graph.add(tighter, node, lower(bound))
        nodes.append(node)
        finite.append(family.arguments_are_support or bound is not None or bool(np.isfinite(family.support[i])))
    return nodes, (finite[0], finite[1])


def _block_days(model: Model, call: Call, calendar: Calendar) -> float:
    if PRIORS[call.function] is Seasonal:
        return DAYS_IN["year"] / DAYS_IN[calendar.period]
    if (every := call.keyword("every")) is None:
        return PRIORS[call.function].usual_every
    if (days := round((constant(model, every) or 0) * calendar.per_unit, 9)) < 1:
        raise ModelError(every.place.point(f"'every' must be at least one {calendar.period}, by which paths are kept."))
    return days


def parameter_of(
    model: Model, graph: Graph, prior: Prior, lower: Lower, calendar: Calendar, reported: Series | None
) -> Parameter:
    call, axes = prior.distribution, graph.ordered(prior.axes)
    nodes = tuple(graph.leaf("parameter", name, axes, [PARAMETER]) for name in prior.names)
    args = tuple(standard_arguments(graph, call, lower))
    if call.function in PRIORS and issubclass(process := PRIORS[call.function], Process):
        count = 1 if reported is None or reported.reports is None else 1 + reported.reports.shape[1]
        if process is Revisions:
            count = Revisions.uncertain_rows
        if process is Seasonal:
            count = 2 * int(constant(model, call.keyword("harmonics") or Number(2)) or 0)
        return process(prior.names, nodes, axes, args, _block_days(model, call, calendar), calendar.per_unit, count)
    if call.function in PRIORS:
        return PRIORS[call.function](prior.names, nodes, axes, args)
    family, truncated = FAMILIES[call.function], is_truncated(call)
    ends, bounded = support_ends(graph, call, list(args), lower)
    normaliser = graph.add("log_normaliser", *args, *(ends if truncated else ()), setting=(family, truncated))
    pooled = any(PARAMETER in graph[arg].depends_on for arg in args)
    return ContinuousParameter(prior.names, nodes, axes, (*args, *ends, normaliser), family, bounded, truncated, pooled)
