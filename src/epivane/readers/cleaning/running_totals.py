"""Running totals to counts, and what to do when a count is negative."""

from dataclasses import replace

import numpy as np

from epivane.errors import FallingTotalError, warning
from epivane.readers.cleaning import cells
from epivane.readers.cleaning.gaps import covering_note
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series, day_text

_MIN_STEPS, _MIN_RISES = 6, 4  # shorter or flatter runs of real counts often never fall by chance


def differenced(totals: Series) -> Series:
    """Each row's rise since the last known total, over all the days since then. The first total is only a baseline."""
    totals = cells.filled(totals, cells.absent(totals), np.nan)
    known = np.flatnonzero(cells.has_value(totals))
    if len(known) < 2:
        raise FallingTotalError(
            f"{totals.source}: counts need at least two running totals, since the first is only a baseline. "
            "Give more rows, or a later --to."
        )
    totals = totals.rows(np.r_[known, known[-1] + 1 : len(totals.last)])
    lower, upper = cells.summable_bounds(totals.lower, totals.upper)
    least, most = _rounded(lower[1:] - upper[:-1]), _rounded(upper[1:] - lower[:-1])
    least = np.where((least < most) & (most >= 0), np.maximum(least, 0), least)
    counts = totals.rows(np.arange(1, len(totals.last)))
    baseline = f"{np.nansum(totals.values[0]):,.10g} on {day_text(totals.last[0], totals.dated)}"
    counts = replace(counts, first=totals.last[:-1] + 1, lower=least, upper=most, origin="differenced")
    return cells.with_note(counts, f"running totals were differenced; the first, {baseline}, is only a baseline")


def _rounded(values: np.ndarray) -> np.ndarray:
    """Keep 0.3 - 0.1 from showing as 0.19999999999999998. Values over a million have too few decimals to round."""
    return np.where(np.abs(values) < 1e6, np.round(np.clip(values, -1e6, 1e6), 9), values)


def with_covered_gaps(counts: Series, period_first: np.ndarray, meaning: str | None) -> Series:
    """Keep a rise over a gap as one long row, unless --gaps assigns it to the last day or makes it missing."""
    longer = counts.first < period_first
    if not longer.any():
        return counts
    if meaning == "missing":
        counts = cells.filled(counts, longer.reshape(-1, *[1] * len(counts.axes)), np.nan)
        counts = cells.with_note(counts, f"the rise over a gap was left missing on {plural(longer.sum(), 'row')}")
    if meaning in ("zero", "missing"):
        return replace(counts, first=period_first)
    return counts if counts.cadence == "uneven" else cells.with_note(counts, covering_note(counts, longer))


def without_negatives(counts: Series, remedy: str | None, start: int, from_totals: bool) -> Series:
    """Apply --negative. Rows before `start` will be cut, so they raise no error, but they share in a redistribution."""
    negative = (counts.upper < 0) & ~cells.absent(counts)
    kept = negative & (counts.last >= start).reshape(-1, *[1] * len(counts.axes))
    if not kept.any():
        return counts
    cell, rows = np.argwhere(kept)[0], cells.in_any(kept)
    days = cells.spans_text(counts.last[rows], counts.dated, 0)
    if remedy is None:
        size = counts.upper[tuple(cell)]
        cause = f"the running total falls by {-size:,.10g}" if from_totals else f"the count is {size:,.10g}"
        message = (
            f"{counts.place(cell[0])}: {cause}{cells.label_text(counts, cell)}"
            f"{f', and there are {kept.sum() - 1} more like it' if kept.sum() > 1 else ''}. Give --negative missing to "
            "leave such counts out, or --negative redistribute to take them off the earlier days."
        )
        if from_totals:
            raise FallingTotalError(message)
        return cells.with_warning(
            counts, warning("negative-count", message)
        )  # only a count likelihood will refuse them
    summary = f"{plural(kept.sum(), 'negative count')} ({counts.upper[kept].sum():,.10g} in all, on {days})"
    if remedy == "missing":
        return cells.with_note(cells.filled(counts, negative, np.nan), f"{summary} left missing")
    values, unplaced = counts.values, 0.0
    for row, *labels in np.argwhere(negative):
        unplaced += _subtract_in_proportion(values[(slice(0, row), *labels)], -counts.upper[(row, *labels)])
        values[(row, *labels)] = 0
    plain = ~np.isnan(values)
    changed = cells.in_any(plain & ~negative & (values != counts.lower)).sum()
    counts = replace(counts, lower=np.where(plain, values, counts.lower), upper=np.where(plain, values, counts.upper))
    rest = f"; {unplaced:,.10g} of that exceeds the earlier counts and was dropped" if unplaced else ""
    note = f"{summary} set to zero and taken off {plural(changed, 'earlier row')} in proportion{rest}"
    return cells.with_note(counts, note)


def _subtract_in_proportion(earlier: np.ndarray, excess: float) -> float:
    """Lower `earlier` in place and in proportion, keeping whole numbers whole. Returns what could not be taken."""
    positive = np.flatnonzero(earlier > 0)
    values = earlier[positive]
    if values.sum() <= excess:
        earlier[positive] = 0
        return excess - values.sum()
    scaled = values * (1 - excess / values.sum())
    if not (values % 1).any() and not excess % 1:
        rounded = np.floor(scaled)
        spare = round(values.sum() - excess - rounded.sum())
        rounded[np.argsort(rounded - scaled, kind="stable")[:spare]] += 1
        scaled = rounded
    earlier[positive] = scaled
    return 0


def never_falls(series: Series) -> bool:
    """Whether these look like running totals: enough rows, mostly rising, and none lower than the one before."""
    values = series.values.reshape(len(series.last), -1)
    steps = np.diff(values[~np.isnan(values).any(axis=1)], axis=0)
    return len(steps) >= _MIN_STEPS and bool((steps >= 0).all()) and (steps > 0).any(axis=1).sum() >= _MIN_RISES
