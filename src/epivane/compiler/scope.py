"""Where an expression stands, and what lowers it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from epivane.compiler.axes import Axes
from epivane.compiler.calendar import Calendar, Decisions
from epivane.compiler.delays import Delays
from epivane.compiler.graph import Graph
from epivane.language.expressions import Expression
from epivane.language.model import Model
from epivane.readers.series import Series


@dataclass(frozen=True)
class Scope:
    """Where an expression stands, which decides how some of its parts are lowered."""

    rate: bool = False
    initial: bool = False  # N is the population, and an input has its first value
    file_end: float | None = None  # of the stream being lowered
    per_unit: bool = False  # a flow is people for each unit of time, as a rate is, and not a period's count
    amount: bool = False  # of an event: the whole is a number of people, and so is another event's name


class Lowers(Protocol):
    """The part of `Lowering` that the functions which it calls may use."""

    model: Model
    graph: Graph
    axes: Axes
    calendar: Calendar
    decided: Decisions
    delays: Delays
    reported: Mapping[str, Series]
    history: Mapping[str, Series]
    file_end: float
    t: int
    day: int

    def node(self, expression: Expression, scope: Scope = ...) -> int: ...

    def in_units(self, node: int) -> int: ...

    def in_periods(self, node: int) -> int: ...
