"""The kinds of plot that each result has, and what a user asked to be drawn."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from epivane.errors import EpivaneError, did_you_mean, listed

# The first of each is the default.
TIME_KINDS = ("streams", "compartments", "flows", "rt", "trajectories")
DECISION_KINDS = ("averted", "sweep")
PROJECTION_KINDS = (*TIME_KINDS, *DECISION_KINDS)
FIT_KINDS = (*TIME_KINDS, "prior-predictive", "parameters", "pairs", "traces", "ranks")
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
            raise EpivaneError(f"'{unused[0]}' doesn't apply to this plot of {self.kind}. Leave it out.")


def known_kind(kind: str | None, kinds: Sequence[str]) -> str:
    if (word := kinds[0] if kind is None else str(kind).lower()) in kinds:
        return word
    hint = did_you_mean(word, kinds) or (" A file's name goes after --out, or out= in Python." if "." in word else "")
    raise EpivaneError(f"There is no plot of the kind '{kind}' here.{hint} Choose {listed(kinds, len(kinds), 'or')}.")


def days_ahead(days: Any) -> int | None:
    if days is not None and (isinstance(days, bool) or not isinstance(days, numbers.Integral) or int(days) < 0):
        raise EpivaneError(f"--days is {days!r}. Give a whole number, or 0 for no forecast.")
    return None if days is None else int(days)
