"""How the newest rows of earlier releases were later revised."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epivane.errors import DataError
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
        raise DataError(f"{series.source}: revisions need daily or weekly rows. Give --period week.")
    step, earlier = series.step_days, 0
    if (longest := -(-days // step)) > MAX_STEPS:
        raise DataError(f"{series.source}: revisions may last {MAX_STEPS} rows. Shorten 'max', or use --period week.")
    reports = np.full((_RELEASES + longest + 1, longest + 1, *series.lower.shape[1:]), np.nan)
    if dates is not None and dates.is_release:
        for back, known in {**dict(_earlier(series, dates, release)), 0: series}.items():
            waited = (_newest(known) - known.last) // step
            is_kept = (waited >= 0) & (waited <= longest)
            reports[waited[is_kept] + back, waited[is_kept]] = aligned(
                known.values[is_kept], known.axes, series, np.nan
            )
            earlier += back > 0
    if not earlier:
        return with_note(series, "with no earlier release (--as-of), its newest rows are revised as the prior says")
    note = f"the revision of its newest rows is learned from {plural(earlier, 'earlier release')}"
    return with_note(replace(series, reports=reports), note)


def _newest(series: Series) -> int:
    """The end of the newest row that was published, even if the series was then cut short."""
    return int(series.last[-1] if series.file_end is None else series.file_end)


def _earlier(series: Series, dates: ReportDates, release: Callable[[int], Series]) -> Iterator[tuple[int, Series]]:
    """Releases, each with how many fewer rows it has. Last come those published as promptly as the series was."""
    step, delay, found = series.step_days, dates.now - _newest(series), []
    for day in dates.days[(dates.days < dates.now) & (dates.days >= dates.now - _RELEASES * step)].tolist():
        with suppress(DataError):  # an early release may lack this place
            known = release(day)
            back, misfit = divmod(_newest(series) - _newest(known), step)
            if 0 < back <= _RELEASES and not misfit:
                found.append((abs(day - _newest(known) - delay), back, known))
    for _, back, known in sorted(found, key=lambda each: -each[0]):
        yield back, known
