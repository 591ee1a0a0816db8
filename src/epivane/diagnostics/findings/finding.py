"""A finding, and the formatting of the numbers in its message."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.diagnostics.estimates import estimate


class Concern(IntEnum):
    """What a finding is about, from the most likely to mislead a decision to the least."""

    REMOTE_MODE = 0
    MODES = 1
    LOW_TAIL = 2
    DELAY = 3
    RUNNING_TOTALS = 4
    AUTOCORRELATION = 5
    TOO_NARROW = 6
    OUTLIERS = 7
    WEEKDAY = 8
    PRIOR_CONFLICT = 9
    HEADLINE_FROM_PRIOR = 10
    RIDGE = 11
    PARAMETER_FROM_PRIOR = 12
    TOO_WIDE = 13


@dataclass(frozen=True)
class Finding:
    kind: str
    concern: Concern
    names: Sequence[str]
    message: str
    fix: Sequence[str] = ()  # lines of model, or flags
    details: dict[str, Any] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        document = {"kind": self.kind, "names": list(self.names), "message": self.message}
        return document | ({"fix": "\n".join(self.fix)} if self.fix else {}) | self.details


def figure(value: Any, spread: float = 0.0) -> str:
    """Two significant figures, or as many as show `spread`. Dates pass through."""
    if not isinstance(value, float) or value == 0 or not math.isfinite(value):
        return "?" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
    exponent = math.floor(math.log10(abs(value)))
    last = exponent - 1  # the power of ten of the last digit shown
    if spread > 0:
        last = min(last, max(exponent - 6, math.floor(math.log10(spread / 3))))
    return f"{round(value, -last):,.{max(0, -last)}f}" if -5 <= exponent <= 12 else f"{value:.{exponent - last}e}"


def span(draws: np.ndarray, calendar: Calendar | None = None) -> str:
    """A 95% interval as text, such as '1.2 to 3.4'."""
    interval = estimate(draws, calendar)
    low, high = interval["lower"], interval["upper"]
    spread = high - low if isinstance(low, float) and isinstance(high, float) else 0.0
    return f"{figure(low, spread)} to {figure(high, spread)}"
