"""The kinds of plot that each result has, and what a user asked to be drawn."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from epivane.errors import PlotError, did_you_mean, listed
from epivane.flags import Flag, Options

_PER_INCH = {None: 1, "in": 1, "cm": 2.54, "mm": 25.4}
_SIDES = (1.5, 40)  # inches
# The first of each is the default.
TIME_KINDS = ("streams", "compartments", "flows", "rt", "trajectories")
DECISION_KINDS = ("averted", "sweep")
PROJECTION_KINDS = (*TIME_KINDS, *DECISION_KINDS)
FIT_KINDS = (*TIME_KINDS, "prior-predictive", "parameters", "pairs", "traces", "ranks")
SEVERAL_FIT_KINDS = ("streams", "compartments", "flows", "rt", "parameters")
SENSITIVITY_KINDS = ("sensitivity",)
TRACK_KINDS = ("projections", "peaks", "rt", "parameters")
PLACE_KINDS = ("streams", "rt")
COMPARISON_KINDS = ("comparison",)
CALIBRATION_KINDS = ("ranks",)
RT_KINDS, NOWCAST_KINDS = ("rt",), ("nowcast",)
LOGLIK_KINDS, OPTIMIZE_KINDS, PROFILE_KINDS = ("rows",), ("starts",), ("profile",)


@dataclass(frozen=True)
class PlotRequest:
    kind: str
    show: tuple[str, ...]
    days: int | None
    log: bool
    truth: Any

    def refuse(self, *names: str) -> None:
        """Raise if one of these options was given, since this plot would ignore it."""
        given = {"show": self.show, "days": self.days is not None, "log": self.log, "truth": self.truth is not None}
        if unused := [name for name in names if given[name]]:
            raise PlotError(f"'{unused[0]}' doesn't apply to this plot of {self.kind}. Leave it out.")


@dataclass(frozen=True)
class FigureOptions(Options):
    size: Annotated[Any, Flag("In inches: a width such as 3.35, or 3.35x2.5. Add cm or mm for those.", "SIZE")] = None
    dpi: Annotated[int | None, Flag("Dots to the inch. Default: 130.", "N", limits=(30, 1200))] = None
    no_title: Annotated[bool, Flag("Leave out the title and the caption, as a journal wants.")] = False
    xlabel: Annotated[str | None, Flag("The label of the horizontal axes.", "TEXT")] = None
    ylabel: Annotated[str | None, Flag("The label of the vertical axes.", "TEXT")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            object.__setattr__(self, "size", _inches(self.size))


def _inches(size: Any) -> tuple[float, ...]:
    """The width, and the height if it is given."""
    words = "x".join(map(str, size)) if isinstance(size, list | tuple) else str(size).lower().replace(" ", "")
    parts = re.fullmatch(r"(\d+\.?\d*)(?:[x×](\d+\.?\d*))?(in|cm|mm)?", words)
    inches = tuple(float(x) / _PER_INCH[parts[3]] for x in parts.groups()[:2] if x) if parts else ()
    if not inches or not all(_SIDES[0] <= side <= _SIDES[1] for side in inches):
        raise PlotError(
            f"--size is {size!r}. Give {_SIDES[0]} to {_SIDES[1]} inches each way, as in 3.35, 7x4 or 85mm."
        )
    return inches


def known_kind(kind: str | None, kinds: Sequence[str]) -> str:
    if (word := kinds[0] if kind is None else str(kind).lower()) in kinds:
        return word
    hint = did_you_mean(word, kinds) or (" A file's name goes after --out, or out= in Python." if "." in word else "")
    raise PlotError(f"There is no plot of the kind '{kind}' here.{hint} Choose {listed(kinds, len(kinds), 'or')}.")


def days_ahead(days: Any) -> int | None:
    if days is not None and (isinstance(days, bool) or not isinstance(days, numbers.Integral) or int(days) < 0):
        raise PlotError(f"--days is {days!r}. Give a whole number, or 0 for no forecast.")
    return None if days is None else int(days)
