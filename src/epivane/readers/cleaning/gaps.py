"""Dates that have no row, treated as --gaps says."""

from dataclasses import replace

import numpy as np

from epivane.errors import PeriodError
from epivane.readers.cleaning.cells import absent, filled, has_value, in_any, label_text, spans_text, with_note
from epivane.readers.cleaning.periods import on_full_grid
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series, day_text

_STEPS = {"day": 1, "uneven": 1, "week": 7, "month": 31, "quarter": 92, "year": 366}
_MAX_FIRST_ROW_DAYS = 366  # a row further back than this is a break in reporting, not the start of a period


def with_gaps_filled(series: Series, meaning: str | None, span: tuple[int, int] | None) -> Series:
    """A row for every period. `meaning` is 'missing' or 'zero'; with None, a gap is an error."""
    series = on_full_grid(series, span)
    no_row = absent(series)
    if not no_row.any():
        return series
    rows = in_any(no_row)
    spans = spans_text(series.last[rows], series.dated, _STEPS[series.cadence]).replace("day", series.counted_in)
    count = plural(rows.sum(), series.counted_in if series.cadence in ("day", "uneven") else series.cadence)
    some = " for some labels" if (rows & has_value(series)).any() else ""
    if meaning is None:
        example = f" (first{label_text(series, np.argwhere(no_row)[0])})" if some else ""
        raise PeriodError(
            f"{series.source}: there is no row on {count}{some}{example}: {spans}. Say what "
            "that means: --gaps zero (none occurred), --gaps missing (not known) or --gaps accumulate (they are in "
            f"the next row). If each row is a sample of its own day, give --period {series.name}=day."
        )
    series = filled(series, no_row, 0 if meaning == "zero" else np.nan)
    return with_note(series, f"{count} with no row{some} taken as {meaning}: {spans}")


def accumulated(series: Series, previous_end: int | None, blanks_too: bool) -> Series:
    """Make each row cover the days since the one before. `previous_end` is the last date that --from cut off."""
    if (partial := absent(series) & in_any(~absent(series)).reshape(-1, *[1] * len(series.axes))).any():
        cell = np.argwhere(partial)[0]
        raise PeriodError(
            f"{series.place(cell[0])}: there is no row{label_text(series, cell)}, and all labels must share their "
            "periods. Give --gaps zero or --gaps missing."
        )
    known = has_value(series)
    if blanks_too and known.any():
        between = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
        series = series.rows(known | ~between)
    first = np.r_[series.first[0], series.last[:-1] + 1]
    longer = first < series.first
    if series.cadence in ("day", "uneven"):
        if previous_end is not None and series.last[0] - previous_end <= _MAX_FIRST_ROW_DAYS:
            first[0] = previous_end + 1
        else:
            first[0], note = _first_start(series)
            series = replace(with_note(series, note), open_start=True)
    series = replace(series, first=first)
    if series.cadence == "day" and np.median(series.last - first) > 0:
        series = replace(series, cadence="uneven")
    return with_note(series, covering_note(series, longer)) if longer.any() and series.period != "instant" else series


def _first_start(series: Series) -> tuple[int, str]:
    steps = np.diff(series.last) if len(series.last) > 1 else np.ones(1, int)
    usual_step = int(np.bincount(steps).argmax())
    length = usual_step if np.mean(steps == usual_step) > 0.5 else 1
    note = f"the first row, {day_text(series.last[0], series.dated)}, is taken to cover {plural(length, 'day')}"
    return series.last[0] - length + 1, "" if usual_step == 1 or series.period == "instant" else note


def covering_note(series: Series, longer: np.ndarray) -> str:
    return f"rows that also cover the gap before them: {spans_text(series.last[longer], series.dated, 0)}"
