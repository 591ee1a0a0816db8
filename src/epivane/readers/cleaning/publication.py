"""The day on which the data were published, which is the "now" of `reported_by_now`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epivane.errors import ReportDateError, warning
from epivane.readers.cleaning.cells import has_value, with_note, with_warning
from epivane.readers.cleaning.date_window import outlying_dates
from epivane.readers.columns.date_detection import holds_dates
from epivane.readers.columns.selection import Condition, Selector
from epivane.readers.formats.sheet import Column
from epivane.readers.parsing.dates import read_date
from epivane.readers.parsing.text import plural, quoted
from epivane.readers.series import Series, day_text, flag_day

_REPORT_NAME = re.compile(r"report|notif|publi|releas|as.?of|issue|vintage|version|updat|receiv|enter|meld", re.I)


def recorded_days(selector: Selector, column: Column, groups: Sequence[Sequence[Condition]]) -> np.ndarray:
    """A column's distinct days in any region. Conditions on dates still apply, since they pick a release."""
    sheet, timeline = selector.sheet, selector.timeline(column)
    on_dates = [[c for c in group if (named := sheet.find(c.column)) and holds_dates(named)] for group in groups]
    codes = np.unique(column.codes[selector.rows(*on_dates)])
    days = np.unique(timeline.days[codes[~(timeline.blank | timeline.unreadable)[codes]]])
    return days[~outlying_dates(days)] if len(days) else days


def known_on(selector: Selector, conditions: Sequence[Condition]) -> list[tuple[Column, int]]:
    """Each condition like 'reported<=D', which gives a file as it stood on a day: its column, and that day."""
    return [
        (column, date.day - (c.sign == "<"))
        for c in conditions
        if c.sign in ("<=", "<") and (column := selector.sheet.find(c.column)) and (date := read_date(c.value))
    ]


def latest_report(
    selector: Selector, events: Column, groups: Sequence[Sequence[Condition]]
) -> tuple[Column, int] | None:
    """The column of report dates with the latest of them, if the file has one beside the dates of its `events`."""
    cuts, latest = dict(known_on(selector, groups[0])), {}
    # A release, as --as-of picks it, may come well after its data were closed.
    releases = [selector.sheet.find(c.column) for group in groups for c in group if c.sign == "="]
    for column in selector.sheet.columns:
        is_report = column in cuts or _REPORT_NAME.search(column.name)
        if column in (events, *releases) or not is_report or not holds_dates(column):
            continue
        if len(days := recorded_days(selector, column, [] if column in cuts else groups)):
            latest[column] = int(min(days[-1], cuts.get(column, days[-1])))
    return max(latest.items(), key=lambda item: item[1], default=None)


def last_filled(selector: Selector, columns: Sequence[Column], rows: np.ndarray, days: np.ndarray) -> int:
    """The last of these rows' days that has a value in any of the columns. With none, each row is a value."""
    filled = np.zeros(len(rows), bool)
    for column in columns:
        filled |= ~np.isnan(selector.numbers(column).ends[column.codes[rows], 0])
    distinct = np.unique(days[filled] if filled.any() else days)
    return int(distinct[~outlying_dates(distinct)][-1])


def as_published_on(series: Series, now: int, report: tuple[Column, int] | None, dropped: int) -> Series:
    """The series with the day that --now gives. `dropped` rows were already cut by --drop-last."""
    day = flag_day(now, series.dated)
    if report and report[1] > now:
        raise ReportDateError(
            f"{series.source}: --now is {day}, but {quoted(report[0].name)} has reports until {day_text(report[1])}. "
            f"For the data as they stood then, add --where {quoted(f'{report[0].name}<={day}')}."
        )
    if (later := series.last > now).any() and has_value(series)[later].any():
        fix = "" if later.all() else f", or give --drop-last {series.name}={later.sum() + dropped}"
        raise ReportDateError(
            f"{series.place(int(later.argmax()))}: this row ends after {day_text(now, series.dated)}, when the data "
            f"were published. Correct that date{fix}."
        )
    return with_note(replace(series, file_end=now), f"published on {day_text(now, series.dated)}")


def with_now_explained(series: Series, report: tuple[Column, int] | None, is_line_list: bool) -> Series:
    """Say which day is taken for "now" when no flag gives it, and warn where that day is in doubt."""
    assert series.file_end is not None
    now, day = day_text(series.file_end, series.dated), flag_day(series.file_end, series.dated)
    if report and report[1] == series.file_end:
        return with_note(series, f"taken as published on {now}, the latest date in {quoted(report[0].name)}")
    start = f"{series.source}: reported_by_now takes {now} for the day on which the data were published"
    if blank := int((series.last > series.file_end).sum()):
        fix = f"If that is right, give --now {day}; if not, give the true date instead."
        return with_warning(
            series, warning("now-before-blank-rows", f"{start}, ignoring {plural(blank, 'blank row')}. {fix}")
        )
    if is_line_list:
        cause = "since it is the last one with a case. The latest cases are seldom reported yet, so that is too early"
        fix = "Give the true date with --now DATE, or add a column of report dates."
        return with_warning(series, warning("now-from-last-case", f"{start}, {cause}. {fix}"))
    return with_note(series, f"taken as published on {now}, since --now is not given")
