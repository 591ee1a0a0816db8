"""Data that say when each count was reported: by a column of report dates, or as stacked releases."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epivane.errors import DataError, ReportDateError, warning
from epivane.readers.cleaning.aggregation import Aggregator
from epivane.readers.cleaning.cells import with_note, with_warning
from epivane.readers.cleaning.publication import recorded_days
from epivane.readers.columns.date_column import Timeline
from epivane.readers.columns.selection import Condition, Selector
from epivane.readers.parsing.text import plural, quoted
from epivane.readers.series import MAX_CELLS, Series, day_text, flag_day

Known = Iterator[tuple[int, np.ndarray]]  # so many steps before now, the values of the rows as they then stood
MAX_STEPS = 200  # of a learned delay, each of which is a parameter
_LEARNED_DAYS, _LEARNED_STEPS = 180, 52  # of reports: the longer of the two. Older ones would have little weight.
_FEWEST_REPORTS = 3  # days or weeks on which rows were seen to grow
_RECENT_REPORTS, _WEEKEND = 30, 3  # a longer silence than between any of those, or than this, is unusual
_LATE_SHARE = 0.1  # of the reports, that may come after the longest delay without a warning


@dataclass(frozen=True, eq=False)
class ReportDates:
    """A file's column of report or release dates. `days` are those that it has up to `now`."""

    timeline: Timeline
    is_release: bool
    days: np.ndarray
    now: int

    @classmethod
    def of(cls, selector: Selector, groups: Sequence[Sequence[Condition]], now: int | None) -> "ReportDates | None":
        """A condition that picks one release says what `now` is."""
        name, is_release = selector.options.as_of or selector.options.report_date, bool(selector.options.as_of)
        if not name or (column := selector.sheet.find(name)) is None:
            return None
        timeline = selector.timeline(column)
        timeline.at(np.unique(column.codes, return_index=True)[1])  # raises if one can't be read
        if not len(days := recorded_days(selector, column, [])):
            raise ReportDateError(
                f"{selector.sheet.name}: {quoted(column.name)} is blank in every row. Name another column."
            )
        own = [[x for x in group if selector.sheet.find(x.column) is column] for group in groups]
        chosen = recorded_days(selector, column, own)
        if not len(chosen := chosen[chosen <= (np.inf if now is None else now)]):
            cause = f"{quoted(column.name)} has no date by then: the first is {day_text(days[0], timeline.dated)}"
            raise ReportDateError(f"{selector.sheet.name}: {cause}. Give a later --now.")
        now = int(chosen[-1]) if is_release or now is None else now
        return cls(timeline, is_release, days[days <= now], now)

    def condition(self, day: int | None = None) -> Condition:
        """What picks the data as they were known on that day, or now."""
        day, column = self.now if day is None else day, self.timeline.column
        if self.is_release:
            code = int(np.argmax((self.timeline.days == day) & ~self.timeline.blank))
            return Condition(column.name, "=", column.texts[code])
        return Condition(column.name, "<=", flag_day(day, self.timeline.dated))

    def checked(self, aggregator: Aggregator, rows: np.ndarray, opens_earlier: int) -> Iterator[str]:
        """Warnings about these rows' report dates. A row may begin some days before its own date."""
        sheet, column, events = self.timeline.sheet, self.timeline.column, aggregator.timeline
        if events.dated != self.timeline.dated or events.column is column:
            raise ReportDateError(
                f"{sheet.name}: {quoted(column.name)} and the date of the event must be two columns of dates. "
                "Name the other with --date."
            )
        (days, is_undated), (reported, is_blank) = events.at(rows), self.timeline.at(rows)
        is_early = ~is_undated & ~is_blank & (reported <= self.now) & (reported < days - opens_earlier)
        if len(early := rows[is_early]) and len(early := early[np.nansum(np.abs(aggregator.values(early)[0]), 1) > 0]):
            more = f" In all, {len(early):,} rows are like that." * (len(early) > 1)
            raise ReportDateError(
                f"{sheet.place(early[0], column)}: the report, {column.text(early[0])}, comes before its event, "
                f"{events.column.text(early[0])} in {quoted(events.column.name)}.{more} Correct the dates, or check "
                "that the two columns are the right way round."
            )
        if len(blank := rows[is_blank & ~is_undated]):
            cause = f"left out {plural(len(blank), 'row')} with no {quoted(column.name)}"
            yield warning("rows-left-out", f"{sheet.name}: {cause} ({sheet.row_list(blank)}).")
        if self.now - self.days[-1] > np.diff(self.days[-_RECENT_REPORTS:]).max(initial=_WEEKEND):
            cause = (
                f"the last report is from {day_text(self.days[-1], events.dated)}, so none is taken to have come since"
            )
            yield warning("now-after-last-report", f"{sheet.name}: {cause}. If the file ends there, leave out --now.")

    def with_reports(self, series: Series, aggregator: Aggregator, release: Callable[[int], Series]) -> Series:
        """The series with how its rows grew. `aggregator` has made it, and `release` reads that of a day."""
        if series.origin == "differenced" and not self.is_release:
            raise ReportDateError(
                f"{series.source}: --report-date needs new reports, and not running totals. Use --as-of."
            )
        if series.cadence not in ("day", "week") or (series.last - series.first >= series.step_days).any():
            raise ReportDateError(
                f"{series.source}: a delay can be learned only from daily or weekly rows. Give --period week."
            )
        step, days = series.step_days, aggregator.match.request.max_delay
        longest, waited = -(-days // step), (self.now - series.last) // step
        depth = min(int(waited[0]), longest + max(_LEARNED_DAYS // step, _LEARNED_STEPS)) + 1
        if longest > MAX_STEPS or depth * longest * series.lower[0].size > MAX_CELLS:
            raise ReportDateError(
                f"{series.source}: a learned delay may last {MAX_STEPS} rows. Shorten it, or use --period week."
            )
        reports = np.full((depth, longest + 1, *series.lower.shape[1:]), np.nan)
        history = self._releases(series, depth, release) if self.is_release else self._totals(series, depth, aggregator)
        for back, known in history:
            chosen = (waited < depth) & (waited >= back) & (waited - back <= longest)
            reports[waited[chosen], (waited - back)[chosen]] = known[chosen]
        if (is_too_new := waited < _least_wait(series, reports, days)).any():
            series = with_note(
                series.rows(~is_too_new),
                f"left out {plural(is_too_new.sum(), 'row')} at the end, since no earlier row was seen so soon",
            )
        series = with_note(
            replace(series, reports=reports), f"its reporting delay is learned from {quoted(self.timeline.column.name)}"
        )
        if (span := self.now - int(self.days[0])) < days:
            cause = f"the delay is learned from only {plural(span, 'day')} of reports, so intervals may be too narrow"
            series = with_warning(
                series, warning("short-report-history", f"{series.source}: {cause}. Give earlier ones if you can.")
            )
        return _with_late_warning(series, waited[~is_too_new], days)

    def _totals(self, series: Series, depth: int, aggregator: Aggregator) -> Known:
        rows = aggregator.used
        dates, back = aggregator.timeline.at(rows)[0], (self.now - self.timeline.at(rows)[0]) // series.step_days
        row = np.minimum(np.searchsorted(series.last, dates), len(series.last) - 1)
        is_kept = (series.first[row] <= dates) & (dates <= series.last[row])
        axes, cells = aggregator.cells(rows[is_kept], row[is_kept])
        added = np.zeros((depth + 1, len(series.last), *map(len, axes.values())))
        lower, upper = aggregator.values(rows[is_kept])
        where = np.minimum(back[is_kept], depth)[:, None], cells
        np.add.at(added.reshape(depth + 1, -1), where, np.where(lower == upper, lower, np.nan))
        totals = added[::-1].cumsum(0)[::-1]
        for back in range(min(depth, (self.now - self.days[0]) // series.step_days + 1)):
            yield back, aligned(totals[back], axes, series, 0.0)

    def _releases(self, series: Series, depth: int, release: Callable[[int], Series]) -> Known:
        """A step with no release is unknown, unless there never is one on that day of the week."""
        step, read = series.step_days, dict[int, np.ndarray]()
        is_routine = self.now - self.days[0] >= 14
        for back in range(depth):
            cut = self.now - back * step
            if cut < self.days[0]:
                return
            day = int(self.days[self.days <= cut][-1])
            if day <= cut - step and not (step == 1 and is_routine and cut % 7 not in self.days % 7):
                continue
            if day not in read:
                read[day] = np.full(series.lower.shape, np.nan)
                with suppress(DataError):  # an early release may lack this place
                    earlier = release(day)
                    _, mine, theirs = np.intersect1d(series.last, earlier.last, return_indices=True)
                    read[day][mine] = aligned(earlier.values[theirs], earlier.axes, series, np.nan)
            yield back, read[day]


def aligned(values: np.ndarray, axes: dict[str, tuple[str, ...]], series: Series, lacking: float) -> np.ndarray:
    """Rows of values, with the labels of the series."""
    for dim, (axis, labels) in enumerate(series.axes.items(), 1):
        padded = np.insert(values, values.shape[dim], lacking, dim)
        values = padded.take([axes[axis].index(x) if x in axes[axis] else -1 for x in labels], dim)
    return values


def _least_wait(series: Series, reports: np.ndarray, days: int) -> int:
    """From which rows were seen to grow. Raises if they were seen too seldom, or not for long enough."""
    rows, waits = np.nonzero(~np.isnan(np.diff(reports, axis=1)).reshape(*reports[:, 1:].shape[:2], -1).all(-1))
    start, step = f"{series.source}: there is too little history to learn the reporting delay", series.step_days
    if np.isnan(reports[:, :-1]).all():
        raise ReportDateError(
            f"{series.source}: no row appears until {plural(days, 'day')} after its date. Allow a longer delay."
        )
    if (count := len(set(rows - waits))) < _FEWEST_REPORTS:
        cause = f"Rows were seen to grow on {plural(count, series.cadence)}, and it takes {_FEWEST_REPORTS}"
        raise ReportDateError(f"{start}. {cause}. Give earlier reports or releases, or a later --now.")
    if unseen := sorted(set(range(waits.min(), reports.shape[1] - 1)) - set(waits)):
        seen = unseen[0] * step
        cause = f"No row has been followed past {plural(seen, 'day')}, and the longest delay is {days}"
        raise ReportDateError(f"{start}. {cause}. Give earlier data, or a longest delay of at most {seen}.")
    return int(waits.min())


def _with_late_warning(series: Series, waited: np.ndarray, days: int) -> Series:
    assert series.reports is not None
    is_old = (waited >= series.reports.shape[1]) & (waited < len(series.reports))
    then, since = series.reports[waited[is_old], -1], series.values[is_old]
    total, late = (np.where(np.isnan(then + since), 0, x).sum() for x in (since, since - then))
    if late <= _LATE_SHARE * total or late < 5:
        return series
    cause = f"{late / total:.0%} of the earlier rows' reports came over {plural(days, 'day')} late"
    effect = "The latest rows are completed only up to that delay, so they will seem too low"
    return with_warning(
        series, warning("reports-past-max-delay", f"{series.source}: {cause}. {effect}. Allow a longer one.")
    )
