"""The statements of a model file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from epivane.distributions.families import EXACT
from epivane.errors import Place
from epivane.language.expressions import Call, Expression, labelled, text
from epivane.language.signatures import role_of


@dataclass(frozen=True)
class Statement:
    place: Place = field(default=Place(), compare=False, repr=False, kw_only=True)

    def expressions(self) -> dict[str, Expression]:
        """By the names of their fields."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Expression)}

    def rewritten(self, change: Callable[[Expression], Expression]) -> Self:
        """With this change made to each of its expressions."""
        changed: dict[str, Any] = {name: change(value) for name, value in self.expressions().items()}
        return replace(self, **changed)


@dataclass(frozen=True)
class Flow(Statement):
    name: str
    source: str | None
    target: str | None
    rate: Expression
    source_labels: tuple[str, ...] = ()
    target_labels: tuple[str, ...] = ()
    to_next: tuple[str, ...] = ()  # the axes along which people go to the next label
    to_each: tuple[str, ...] = ()  # the axis, if any, along which they go to each other label
    family: str = field(default="", kw_only=True)  # the name that it shares with the other flows of a `for` line

    @property
    def changes_label(self) -> bool:
        return bool(self.source and (self.target_labels or self.to_next or self.to_each))

    @property
    def is_label_move(self) -> bool:
        """Whether people stay in their compartment, and so in their stage."""
        return self.source == self.target

    @property
    def ends(self) -> str:
        steps = [*(f"next {axis}" for axis in self.to_next), *(f"to {axis}" for axis in self.to_each)]
        source, target = labelled(self.source or "", self.source_labels), self.target or ""
        return f"{source} -> {labelled(target, self.target_labels, *steps)}".strip()

    @property
    def line(self) -> str:
        """As a model file has it."""
        return f"{self.name}: {self.ends} @ {text(self.rate)}"


@dataclass(frozen=True, kw_only=True)
class Event(Flow):
    """People who move at an instant. `rate` is their number."""

    at: Expression
    every: Expression | None = None
    until: Expression | None = None

    @property
    def timing(self) -> str:
        return " ".join(f"{word} {text(value)}" for word, value in self.expressions().items() if word != "rate")

    @property
    def line(self) -> str:
        return f"{super().line} {self.timing}"


@dataclass(frozen=True)
class OwnStrata(Statement):
    """Axes that only some compartments have."""

    axes: tuple[str, ...]
    compartments: tuple[str, ...]


@dataclass(frozen=True)
class Initial(Statement):
    compartment: str
    value: Expression | None  # None takes the rest
    labels: tuple[str, ...] = ()
    at: Expression | None = None


@dataclass(frozen=True)
class Stages(Statement):
    compartment: str
    count: int
    by: tuple[str, ...] = ()  # the exits that set the stay, if the model names them


@dataclass(frozen=True)
class Prior(Statement):
    names: tuple[str, ...]
    distribution: Call
    axes: tuple[str, ...] = ()

    @property
    def is_process(self) -> bool:
        """Whether this is an unknown function of time."""
        return role_of(self.distribution) in ("process", "noise")

    @property
    def is_noise(self) -> bool:
        """Whether it is drawn at each step of the dynamics, and so is part of the state."""
        return role_of(self.distribution) == "noise"


@dataclass(frozen=True)
class Definition(Statement):
    name: str
    value: Expression
    axes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Input(Statement):
    name: str
    fill: str | None = None
    axes: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableName(Statement):
    name: str
    axes: tuple[str, ...]


@dataclass(frozen=True)
class Labels(Statement):
    axis: str
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Title(Statement):
    """What readers are shown in place of a name."""

    name: str
    title: str
    unit: str = ""


@dataclass(frozen=True)
class Stream(Statement):
    name: str
    likelihood: Call
    axes: tuple[str, ...] = ()

    @property
    def is_exact(self) -> bool:
        return self.likelihood.function == EXACT


@dataclass(frozen=True, kw_only=True)
class Figure(Stream):
    """One observed number, which the model file holds."""

    value: Expression
