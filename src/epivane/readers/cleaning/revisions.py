"""How the newest rows of earlier releases were later revised."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epivane.errors import DataError, ReportDateError
from epivane.readers.cleaning.cells import with_note
from epivane.readers.cleaning.report_dates import MAX_STEPS, ReportDates, aligned
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series

_RELEASES = 26  # rows' worth of them; older ones would have little weight


def with_revisions(series: Series, days: int, dates: ReportDates | None, release: Callable[[int], Series]) -> Series:
    """The series with its `reports`, in which a row waits from the release whose newest row it was.

    Rows are followed for `days`. `release` reads the series as it was published on a day.
    """
    if series.cadence not in ("day", "week") or (series.last - series.first >= series.step_days).any():
        raise ReportDateError(f"{series.source}: revisions need daily or weekly rows. Give --period week.")
    step = series.step_days
    if (longest := -(-days // step)) > MAX_STEPS:
        raise ReportDateError(
            f"{series.source}: revisions may last {MAX_STEPS} rows. Shorten 'max', or use --period week."
        )
    earlier, errors = _earlier(series, dates, release) if dates and dates.is_release else ({}, [])
    if errors:
        series = with_note(series, f"left out {plural(len(errors), 'earlier release')}; the first: {errors[0]}")
    if not earlier:
        return with_note(series, "with no earlier release (--as-of), its newest rows are revised as the prior says")
    reports = np.full((_RELEASES + longest + 1, longest + 1, *series.lower.shape[1:]), np.nan)
    for back, known in (earlier | {0: series}).items():
        waited = (_newest(known) - known.last) // step
        is_kept = (waited >= 0) & (waited <= longest)
        reports[waited[is_kept] + back, waited[is_kept]] = aligned(known.values[is_kept], known.axes, series, np.nan)
    note = f"the revision of its newest rows is learned from {plural(len(earlier), 'earlier release')}"
    return with_note(replace(series, reports=reports), note)


def _newest(series: Series) -> int:
    """The end of the newest row that was published, even if the series was then cut short."""
    return int(series.last[-1] if series.file_end is None else series.file_end)


def _earlier(
    series: Series, dates: ReportDates, release: Callable[[int], Series]
) -> tuple[dict[int, Series], list[str]]:
    """Releases by how many fewer rows they have, and why any others can't be read, as when one lacks this place.

    Of two with the same newest row, it takes the one that was published as promptly as the series was.
    """
    step, delay, found, errors = series.step_days, dates.now - _newest(series), [], []
    for day in dates.days[(dates.days < dates.now) & (dates.days >= dates.now - _RELEASES * step)].tolist():
        try:
            known = release(day)
        except DataError as error:
            errors.append(str(error))
            continue
        back, misfit = divmod(_newest(series) - _newest(known), step)
        if 0 < back <= _RELEASES and not misfit:
            found.append((abs(day - _newest(known) - delay), back, known))
    return {back: known for _, back, known in sorted(found, key=lambda each: -each[0])}, errors
