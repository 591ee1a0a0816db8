"""The steps from a file's rows to one finished series, and which flags apply to each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from epivane.errors import DataError, warning
from epivane.readers.cleaning import date_window, gaps, periods, publication
from epivane.readers.cleaning import running_totals as totals
from epivane.readers.cleaning.aggregation import Aggregator
from epivane.readers.cleaning.cells import absent, filled, has_value, in_any, with_note, with_warning
from epivane.readers.cleaning.date_window import Window, WindowOverride, outlying_dates
from epivane.readers.cleaning.report_dates import ReportDates
from epivane.readers.cleaning.revisions import with_revisions
from epivane.readers.columns.date_agreement import DateAgreement
from epivane.readers.columns.matching import ColumnMatch
from epivane.readers.columns.selection import Condition
from epivane.readers.parsing.text import plural
from epivane.readers.series import CALENDAR_UNITS, Cadence, Series, day_text, period_end, period_start
from epivane.units import ADJECTIVE, DAYS_IN

_MAX_DAILY_STEP = 5  # days; rows usually closer than this are daily with gaps, even under --period week
_MIN_DAILY_SHARE = 1 / 3  # of steps; running totals that are one day apart less often are uneven


class SeriesBuilder:
    """Builds one series. `streams` are the observed streams that its file holds, and `now` replaces --now."""

    def __init__(
        self,
        match: ColumnMatch,
        conditions: list[Condition],
        where: list[Condition],
        override: WindowOverride | None = None,
        streams: Sequence[ColumnMatch] = (),
        now: int | None = None,
        drops_last: bool = True,
    ) -> None:
        self.match, self.options, self.selector = match, match.layout.options, match.layout.selector
        self.name, self.groups = match.request.name, (conditions, where, list(match.conditions))
        self.timeline = self.selector.timeline(match.counted or match.layout.dates).for_model(match.request.unit)
        self.window = Window.of(self.options, self.name, self.timeline)
        self.window = override(self.name, self.window) if override else self.window
        self.kind, self.streams, self.drops_last = match.request.kind, streams, drops_last
        self.is_sum = self.kind == "count" or match.request.spread
        cumulative = self._setting("cumulative", self.kind != "input") is not None
        self.is_total = not match.counted and (self.selector.sheet.country is not None or cumulative)
        self.differences = self.is_total and self.kind != "level" and not self.options.keep_totals
        period = self._setting("period", self.kind != "input")
        period = "day" if period == self.timeline.counted_in else period  # each number is one row
        # A file's dates mean one thing for all its columns.
        meaning = period or next(filter(None, (self.options.setting("period", x.request.name) for x in streams)), None)
        self.is_instant = meaning == "instant"
        self.stated_period = "instant" if self.is_instant else period
        self.period = cast(Cadence, period.partition("-")[0]) if period and not self.is_instant else None
        if self.is_instant and self.timeline.unit == "year":  # as a time, 1950 is when that year begins
            self.timeline = replace(self.timeline, days=period_start(self.timeline.days, "year"), unit="day")
        named_first = self.timeline.names_first_day and meaning not in ("week-ending", "instant")
        self.names_first_day = meaning == "week-starting" or named_first
        self.now = date_window.day_of_flag("now", self._setting("now", self.kind != "input"), self.timeline)
        self.report, self._given = None, (conditions, where, override, streams)
        self.reports = ReportDates.of(self.selector, self.groups, self.now if now is None else now)
        if self.reports:
            self._as_known(self.reports)
        elif match.request.max_delay:
            raise DataError(
                f"{match.source}: the model learns its reporting delay. Name the column of report dates with "
                "--report-date, or that of releases with --as-of."
            )
        elif match.request.needs_now and self.timeline.dated:
            self.report = publication.latest_report(self.selector, self.timeline.column, self.groups)
        is_listed = match.counted or (self.reports and not self.reports.is_release and self.kind == "count")
        self.gaps = self._setting("gaps", self.kind == "count") or ("zero" if is_listed else None)

    def _as_known(self, reports: ReportDates) -> None:
        """Keep only what had been reported by now. A release may come well after its data were closed."""
        conditions, where, own = self.groups
        self.groups = (
            ([*conditions, reports.condition()], where, own)
            if not reports.is_release
            else (conditions, where, [*own, reports.condition()])
        )
        if self.kind != "input":
            self.window = Window(self.window.start, min(self.window.end, reports.now))
            if reports.is_release and self.match.request.revised_days:
                self.now = None  # revisions count from the release's newest row, whatever its date
            elif not reports.is_release or self.match.request.max_delay or self.now is not None:
                self.now = reports.now

    def _setting(self, name: str, unnamed_applies: bool) -> str | None:
        """A flag's value for this series. One that names no stream may not apply: '--gaps zero' is not for levels."""
        return self.options.setting(name, self.name) if unnamed_applies or self._names_stream(name) else None

    def _names_stream(self, name: str) -> bool:
        return any(stream.casefold() == self.name.casefold() for stream, _ in self.options.pairs(name))

    def _aggregator(self) -> Aggregator:
        limit = self._setting("detection_limit", self.kind != "input" and not self.match.counted)
        kept_from, needs_all_parts = self.window.start if self.differences else None, self.is_total or not self.is_sum
        return Aggregator(self.match, self.timeline, needs_all_parts, kept_from, float(limit) if limit else None)

    def series(self) -> Series:
        series, days = self._as_reported(), self.match.request.revised_days
        return with_revisions(series, days, self.reports, self._release) if days else series

    def _as_reported(self) -> Series:
        aggregator = self._aggregator()
        if self.reports is None or self.kind == "input":
            return self._cleaned(aggregator)
        rows = self.selector.rows(*self._given[:2], self.match.conditions)
        aggregator.warnings += self.reports.checked(
            aggregator, rows, 0 if self.names_first_day else self._days_in_row(rows) - 1
        )
        series = self._cleaned(aggregator)
        return self.reports.with_reports(series, aggregator, self._release) if self.match.request.max_delay else series

    def _days_in_row(self, rows: np.ndarray) -> int:
        days, is_blank = self.timeline.at(rows)
        unit = (
            self.timeline.unit
            if self.timeline.unit != "day"
            else periods.spacing(np.unique(days[~is_blank]), self.timeline.dated)
        )
        return math.ceil(DAYS_IN.get(unit, 1))

    def _release(self, day: int) -> Series:
        assert self.reports is not None
        conditions, where, override, streams = self._given
        conditions, where = (
            [x for x in group if self.selector.sheet.find(x.column) is not self.reports.timeline.column]
            for group in (conditions, where)
        )
        match = replace(self.match, request=replace(self.match.request, max_delay=0))
        builder = SeriesBuilder(match, conditions, where, override, streams, day)
        return builder._cleaned(builder._aggregator())

    def _cleaned(self, aggregator: Aggregator) -> Series:
        series, dates, filled_until = self._aggregated(aggregator)
        series = self._with_periods(
            replace(series, period=self.stated_period, counted_in=self.timeline.counted_in), dates
        )
        file_end = self._period_end(series, filled_until)
        series = self._differenced(series) if self.differences else self._filled(series, dates)
        if self.is_instant:
            days_after = 7 if self.timeline.unit == "week" else 1  # a numbered week is given by its last day
            series, file_end = periods.at_instants(series, days_after), file_end - days_after
        series = self._with_warnings(series)
        if self.period in ("week", *CALENDAR_UNITS) and series.cadence == "day":
            series = periods.coarsened(series, self.period, self.options.weeks, self.is_sum)
        dropped = self._setting("drop_last", self.kind != "input") if self.drops_last else None
        series = date_window.without_last(series, dropped)
        if self.now is not None:
            return self._with_notes(publication.as_published_on(series, self.now, self.report, int(dropped or 0)))
        ends = [file_end, *series.last[has_value(series)][-1:], *([self.report[1]] if self.report else [])]
        series = replace(series, file_end=int(max(ends)))
        if self.match.request.needs_now:
            series = publication.with_now_explained(series, self.report, bool(self.match.counted))
        return self._with_notes(series)

    def _period_end(self, series: Series, date: int) -> int:
        """The last day of the period that a row with this date covers."""
        if series.cadence in CALENDAR_UNITS:
            return int(period_end(np.array(date), series.cadence))
        return date + self._days_to_week_end(series)

    def _aggregated(self, aggregator: Aggregator) -> tuple[Series, np.ndarray, int]:
        """The series within --from and --to; and before that cut, the selection's dates and the last with a value."""
        rows = self.selector.rows(*self.groups)
        days, undated = self.timeline.at(rows)
        if undated.all():
            raise DataError(f"{self.selector.sheet.place(rows[0], self.timeline.column)}: no row has a date. Add them.")
        if undated.any():
            aggregator.leave_out_undated(rows[undated])
        rows, days = rows[~undated], days[~undated]
        dates, inside = np.unique(days), self.window.holds(days)
        if not inside.any():
            start, end = (day_text(day, self.timeline.dated) for day in dates[[0, -1]])
            raise DataError(f"{self.match.source}: --from and --to leave no row. The data run from {start} to {end}.")
        if cut := int((~inside).sum()):
            aggregator.notes.append(f"--from and --to leave out {plural(cut, 'row')}")
        date_window.require_plausible(rows[inside], days[inside], self.timeline)
        self._compare_dates(rows[inside], aggregator)
        dates = dates[~outlying_dates(dates)]
        if self.differences:  # totals are differenced before --from cuts them
            inside |= (days < self.window.start) & np.isin(days, dates)
        columns = [column for match in (self.match, *self.streams) for column in match.columns]
        filled_until = publication.last_filled(self.selector, columns if self.match.columns else [], rows, days)
        return aggregator.series(rows[inside], days[inside]), dates, filled_until

    def _compare_dates(self, rows: np.ndarray, aggregator: Aggregator) -> None:
        aggregator.warnings += self.timeline.warnings
        if not self.match.counted:
            is_open = self.options.setting("period", self.name) in (None, "week") and not self.is_instant
            is_sum = is_open and self.is_sum and not self.is_total
            agreement = DateAgreement(self.selector, self.timeline, rows, is_sum)
            aggregator.warnings += agreement.warnings
            if is_open and agreement.start_evidence and not self.names_first_day:
                self.names_first_day = True
                aggregator.notes.append(agreement.start_evidence)

    def _with_periods(self, series: Series, dates: np.ndarray) -> Series:
        unit, dated = self.timeline.unit, series.dated
        if self.period in CALENDAR_UNITS and not dated:
            raise DataError(f"{series.source}: {self.period}s need dates, not day numbers. Use --period uneven.")
        if self.is_instant and (self.match.counted or (dated and unit != "day")):
            what = "is one person" if self.match.counted else f"names a {unit}"
            raise DataError(f"{series.source}: each row {what}, and is not measured at an instant. Leave out --period.")
        if self.is_instant:
            return replace(series, cadence="uneven")
        if unit != "day" and self.period == "day" and self._names_stream("period") and not self.match.counted:
            return with_note(series, f"each row is read on the last day of its {unit}")
        if unit != "day":
            if self.period not in (None, unit):
                raise DataError(f"{series.source}: each row names a {unit}. Leave out --period, or name its stream.")
            return replace(periods.with_periods(series, unit, False), dated_by="first")
        inside = self.window.holds(series.last)
        sample = series.last[inside] if inside.sum() >= periods.MIN_DATES_FOR_CADENCE else dates
        if self.differences and (known := inside & has_value(series)).sum() >= periods.MIN_VALUES_FOR_CADENCE:
            sample = series.last[known]
        elif self.is_sum and not self.match.counted and periods.spacing(sample, dated) == "day":
            padded, series = len(series.last), periods.without_padding(series, self.period)
            sample = series.last if len(series.last) < padded else sample
        cadence = self._cadence(sample, dated)
        if self.differences and cadence == "week":  # daily totals from before the window, or blanks between weeks
            series = series.rows(((series.last - sample[0]) % 7 == 0) | (inside & has_value(series)))
        elif self.differences and cadence in CALENDAR_UNITS:
            series = series.rows(has_value(series))
        return periods.with_periods(series, cadence, self.names_first_day)

    def _cadence(self, dates: np.ndarray, dated: bool) -> Cadence:
        spacing = periods.spacing(dates, dated)
        median_step = np.median(np.diff(dates)) if len(dates) > 1 else np.inf
        if self.match.counted:
            is_clear = self.period is None and len(dates) >= periods.MIN_DATES_FOR_CADENCE
            return spacing if is_clear or self.period == spacing else "day"
        if self.period in ("week", *CALENDAR_UNITS):
            return "day" if median_step < _MAX_DAILY_STEP else cast(Cadence, self.period)
        if self.period:
            return self.period if self.is_sum else "day"
        if self.is_total and spacing in CALENDAR_UNITS and dates[0] == period_start(dates[0], spacing):
            spacing = "day"  # a total dated the first of a month is the total on that day
        if self.kind == "count" and dated and not (self.gaps or self.is_total) and periods.is_quarterly(dates):
            spacing = "quarter"
        if spacing == "year" and not self.is_sum:
            spacing = "day"  # such as a census on each 1 January
        seldom_daily = len(dates) > 1 and np.mean(np.diff(dates) == 1) < _MIN_DAILY_SHARE
        return "uneven" if self.differences and spacing == "day" and seldom_daily else spacing

    def _days_to_week_end(self, series: Series) -> int:
        """From a row's date to the last day of its week, where the date is the week's first day."""
        return 6 if series.cadence == "week" and self.names_first_day else 0

    def _differenced(self, series: Series) -> Series:
        start = self.window.start + self._days_to_week_end(series)
        counts = totals.without_negatives(totals.differenced(series), self._setting("negative", True), start, True)
        counts = counts.rows(counts.last >= start)
        if not len(counts.last):
            raise DataError(f"{series.source}: no running total follows the baseline. Widen --from and --to.")
        counts = totals.with_covered_gaps(counts, series.first[np.searchsorted(series.last, counts.last)], self.gaps)
        if self.gaps in ("zero", "missing"):
            cadence = "day" if counts.cadence == "uneven" else counts.cadence
            return gaps.with_gaps_filled(replace(counts, cadence=cadence), self.gaps, None)
        return counts

    def _filled(self, series: Series, dates: np.ndarray) -> Series:
        if self.kind == "count":
            series = totals.without_negatives(series, self._setting("negative", True), self.window.start, False)
        elif self.is_instant and not self.is_sum:
            series = filled(series, absent(series), np.nan)
        if series.cadence == "uneven" or self.gaps == "accumulate":
            if self.names_first_day and series.cadence != "week":
                raise DataError(
                    f"{series.source}: an uneven row covers the days up to its date, but the name of the column "
                    f"'{self.timeline.column.name}' says that it begins there. Give each row's last day, with --date."
                )
            earlier = dates[dates < self.window.start]
            return gaps.accumulated(series, int(earlier[-1]) if len(earlier) else None, self.gaps == "accumulate")
        must_ask = self.kind == "count" and series.cadence == "day" and self.period != "day"
        meaning = self.gaps or (None if must_ask else "missing")
        is_shifted = series.cadence in CALENDAR_UNITS or self._days_to_week_end(series) > 0
        start, end = self._recorded_span() if meaning == "zero" else (dates[0], dates[-1])
        span = max(start, self.window.start), min(end, self.window.end)
        return gaps.with_gaps_filled(series, meaning, span if self.gaps and not is_shifted else None)

    def _recorded_span(self) -> tuple[int, int]:
        """The first and last days that the file covers in any region, to which --gaps zero extends."""
        dates = publication.recorded_days(self.selector, self.timeline.column, self.groups)
        # A line list as it stood on a day may have no cases yet on its last days.
        known_on = [day for _, day in publication.known_on(self.selector, self.groups[0])]
        latest = self.timeline.days.max() if self.match.counted and known_on else dates[-1]
        published = self.now if self.now is not None else self.report[1] if self.report else dates[-1]
        runs_to_now = self.match.counted or self.now is not None
        return int(dates[0]), int(max(dates[-1], min([*known_on, latest]), published if runs_to_now else dates[-1]))

    def _with_notes(self, series: Series) -> Series:
        series, sheet = filled(series, absent(series), np.nan), self.selector.sheet
        notes = [periods.cadence_text(series, self.kind), *self.match.notes, self.timeline.note, *sheet.notes]
        if series.counted_in != "day":
            notes[0] = notes[0].replace("daily", ADJECTIVE[series.counted_in]).replace("days", f"{series.counted_in}s")
        if self.match.counted:
            notes.insert(1, "each row of the file counts as one")
        if sheet.country is not None:
            notes.insert(1, "the JHU layout, which holds running totals")
        if applied := [str(condition) for group in self.groups for condition in group if sheet.find(condition.column)]:
            notes.append(f"kept the rows with {', '.join(applied)}")
        notes += series.notes
        if self.is_total and not self.differences:
            notes.append("running totals were kept as they are")
        for word, cells in (("missing", np.isnan(series.lower)), ("censored", series.lower < series.upper)):
            notes += [plural(cells.sum(), f"{word} value")] if cells.any() else []
        return replace(series, notes=tuple(filter(None, notes)), warnings=(*sheet.warnings, *series.warnings))

    def _with_warnings(self, series: Series) -> Series:
        """Warnings on the values as the file has them, before days are added up."""
        series = filled(series, absent(series), np.nan)
        suspect = self.is_sum or (self.kind == "input" and bool(self.options.cumulative))
        if suspect and not self.is_total and not self.match.counted and totals.never_falls(series):
            fix = f"If they are running totals, give --cumulative={self.name}. If not, give --accept values-never-fall."
            message = f"the values never fall. {fix}"
            return with_warning(series, warning("values-never-fall", f"{series.source}: {message}"))
        if self.is_total and not self.differences and (falls := in_any(np.diff(series.values, axis=0) < 0)).any():
            place = series.place(int(falls.argmax()) + 1)
            return with_warning(
                series, warning("running-total-falls", f"{place}: the running total falls. Check that row.")
            )
        if not has_value(series).any():
            message = "every value is blank. Check --column, --where, --from and --to."
            return with_warning(series, warning("all-values-blank", f"{series.source}: {message}"))
        return series
