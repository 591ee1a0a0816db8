"""Data as the rest of the package sees them: series of periods, and labelled tables."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np

EPOCH = dt.date(1970, 1, 1)
MAX_CELLS = 25_000_000  # in one series or table: 200 MB an array
Kind = Literal["count", "level", "input"]
Cadence = Literal["day", "week", "month", "quarter", "year", "uneven"]
# The cadences whose rows differ in length.
CALENDAR_UNITS = {"month": "datetime64[M]", "quarter": "datetime64[3M]", "year": "datetime64[Y]"}


def day_text(day: float, dated: bool = True) -> str:
    """An ISO date for a count of days since 1970, or 'day N' when the data only number their days."""
    return str(np.datetime64(int(np.floor(day)), "D")) if dated else f"day {int(np.floor(day))}"


def period_start(days: np.ndarray, cadence: str, later: np.ndarray | int = 0) -> np.ndarray:
    """The first day of each day's calendar month, quarter or year, or of the one that comes so many `later`."""
    periods = days.astype("datetime64[D]").astype(CALENDAR_UNITS[cadence])
    return (periods + later).astype("datetime64[D]").astype(np.int64)


def period_end(days: np.ndarray, cadence: str) -> np.ndarray:
    return period_start(days, cadence, 1) - 1


def flag_day(day: float, dated: bool) -> str:
    """A day as a flag takes it."""
    return day_text(day, dated).removeprefix("day ")


@dataclass(frozen=True)
class Request:
    """A series that a model needs. A `count` is summed over its row's period; the others are read at its end."""

    name: str
    kind: Kind = "count"
    axes: tuple[str, ...] = ()
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)  # those known already, by axis
    spread: bool = False  # an input whose rows are totals over their periods
    needs_now: bool = False  # it depends on the day on which the data were published
    max_delay: int = 0  # in days, if its reporting delay is to be learned
    unit: str = "day"  # of the model's time, which numbered rows count unless their column names another
    revised_days: int = 0  # for which its rows are revised, if that is to be learned from any earlier releases


@dataclass(frozen=True, eq=False)
class Series:
    """One stream or input. Rows are sorted and their periods don't overlap.

    Days count from 1970-01-01 when `dated`, and are the file's own day numbers otherwise. `lower` and `upper` have
    shape (rows, *labels of each axis). They are equal for a plain value and both NaN for a missing one. A censored
    cell lies between them, both ends included, with an infinite end where it is open: `<500` has `upper` just
    under 500, so that its floor is 499.
    """

    name: str
    first: np.ndarray
    last: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cadence: Cadence = "day"
    dated: bool = True
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    file_end: int | None = None  # the day of publication: by default the file's last with a value, before any cut
    source: str = ""  # the file and column, for messages
    lines: np.ndarray | None = None  # each row's line in the file, or 0
    notes: tuple[str, ...] = ()  # how it was read, and what was dropped, summed or changed
    warnings: tuple[str, ...] = ()
    period: str | None = None  # what --period said. For "instant", each row was measured as the day after `last` began.
    dated_by: Literal["first", "last"] = "last"  # the day of its period that a row's date gives
    date_column: str = ""  # its name, if the rows come from a file
    origin: Literal["", "counted", "differenced", "coarsened"] = ""  # how the values were made from the file's
    open_start: bool = False  # nothing in the file says when the first row's period began
    counted_in: str = "day"  # what its days are, if they are numbers
    # At [i, w], the row that closed i steps before `file_end`, as it was known after w steps. It has the rows' axes.
    reports: np.ndarray | None = None

    @property
    def step_days(self) -> int:
        """Of daily or weekly rows."""
        return 7 if self.cadence == "week" else 1

    @property
    def dates(self) -> np.ndarray:
        """The date that each row gives: for a named week or month, its first day."""
        return self.first if self.dated_by == "first" else self.last + (self.period == "instant")

    @property
    def values(self) -> np.ndarray:
        """The plain values, with NaN for missing and censored cells."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    def place(self, row: int) -> str:
        """Where a row came from, to begin a message with."""
        line = f", row {self.lines[row]}" if self.lines is not None and self.lines[row] else ""
        day = self.last[row] + (self.period == "instant")
        return f"{self.source or self.name}{line} ({day_text(day, self.dated).replace('day', self.counted_in)})"

    def rows(self, keep: np.ndarray) -> Series:
        """The rows that a mask or an index array picks."""
        lines = None if self.lines is None else self.lines[keep]
        picked = {name: getattr(self, name)[keep] for name in ("first", "last", "lower", "upper")}
        open_start = self.open_start and self.last[0] in picked["last"][:1]
        return replace(self, lines=lines, open_start=open_start, **picked)

    def to_dict(self) -> dict[str, Any]:
        return _as_dict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Series:
        kinds = {"first": int, "last": int, "lower": float, "upper": float, "lines": int, "reports": float}
        parts: dict[str, Any] = {n: np.array(saved[n], kind) for n, kind in kinds.items() if saved.get(n) is not None}
        parts["axes"] = {axis: tuple(labels) for axis, labels in saved["axes"].items()}
        return cls(**{**saved, **parts, "notes": tuple(saved["notes"]), "warnings": tuple(saved["warnings"])})


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers with a label for each position of each axis. A matrix's first axis is the file's rows."""

    name: str
    labels: tuple[tuple[str, ...], ...]
    values: np.ndarray
    source: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return _as_dict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Table:
        labels = tuple(tuple(axis) for axis in saved["labels"])
        notes, warnings = tuple(saved["notes"]), tuple(saved.get("warnings", ()))
        return cls(saved["name"], labels, np.array(saved["values"], float), saved["source"], notes, warnings)


def _as_dict(record: Series | Table) -> dict[str, Any]:
    parts = {attribute.name: getattr(record, attribute.name) for attribute in fields(record)}
    return {name: part.tolist() if isinstance(part, np.ndarray | np.generic) else part for name, part in parts.items()}
