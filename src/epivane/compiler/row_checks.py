"""Rows that a model would read otherwise than their author meant, and the first row of data timed by instants."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.periods import start_day
from epivane.compiler.problem import Problem
from epivane.compiler.requests import stream_kind
from epivane.compiler.streams import BoundStream
from epivane.errors import PeriodError, listed, warning
from epivane.language.expressions import Name, text
from epivane.language.model import Model
from epivane.language.statements import Stream
from epivane.readers.cleaning.cells import with_note, with_warning
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series, flag_day

_TIME_NAME = re.compile(r"t|ts|times?", re.IGNORECASE)  # what Stan, pomp and odin call their column of times
_MAX_FIRST_ROW_RATIO = 2  # a first row over twice as long as any other was probably not counted since the start


def from_start(model: Model, stream: Stream, series: Series, start: int) -> Series:
    """Under --period instant, the first count covers the time since the start, and a row at the start covers none."""
    is_count = stream_kind(model, stream) == "count"
    if series.last[0] == start - 1 and len(series.last) > 1:
        place, held, series = series.place(0), np.any(series.upper[0] > 0), series.rows(np.arange(1, len(series.last)))
        if not held:
            return with_note(series, "the row at the start itself was left out")
        cause = "a count there covers no time" if is_count else "the sizes there are those that 'initial' gives"
        later = flag_day(series.last[0] + 1, series.dated)
        message = f"{place}: this row is at the model's start, and was left out, since {cause}."
        return with_warning(
            series, warning("row-at-start", f"{message} To confirm that, give --from {series.name}={later}.")
        )
    if not (is_count and series.open_start and series.last[0] >= start):
        return series
    series = replace(series, first=np.r_[start, series.first[1:]])
    length, *others = series.last - series.first + 1
    covered = f"the {plural(length, series.counted_in)} since the model's start"
    if others and length > _MAX_FIRST_ROW_RATIO * max(others):
        fix = f"If it doesn't, leave it out with --from {series.name}={flag_day(series.last[1] + 1, series.dated)}."
        return with_warning(series, warning("long-first-row", f"{series.place(0)}: this count covers {covered}. {fix}"))
    return with_note(series, f"the first count covers {covered}")


def refuse_sums_as_levels(problem: Problem) -> None:
    """Refuse rows that add up several days, where the stream would be read on their last day alone."""
    for stream, bound in zip(problem.model.streams, problem.streams, strict=True):
        series = bound.series
        if series is None or bound.is_count or not np.any(series.last > series.first):
            continue
        is_prevalence = any(map(problem.uses_state, bound.args))
        if series.origin == "counted" or (series.origin == "coarsened" and not is_prevalence):
            cause = f"the rows of '{stream.name}' add up several days, but its likelihood uses no flow"
            daily = " Or leave out the period, to fit each day." if series.period else ""
            fix = _as_daily_count(problem.model, stream, is_prevalence)
            message = f"{series.source}: {cause}, so it is a level, read on one day of each row. {fix}{daily}"
            raise PeriodError(message)


def _as_daily_count(model: Model, stream: Stream, is_prevalence: bool) -> str:
    likelihood, flow = stream.likelihood, f"new_{stream.name}"
    uses_n = any("N" in model.names_reached(expression) for expression in model.expressions())
    # A further compartment would add to N.
    if is_prevalence or uses_n or likelihood.function not in ("Poisson", "NegativeBinomial") or not likelihood.args:
        return f"Write its mean with the flow that they count: {listed([x.name for x in model.flows], word='or')}."
    axes = f"[{', '.join(stream.axes)}]" if stream.axes else ""
    counted = text(replace(likelihood, args=(Name(flow), *likelihood.args[1:])))
    lines = f"'{flow}: -> All_{stream.name} @ {text(likelihood.args[0])}' and 'observe {stream.name}{axes} ~ {counted}'"
    return f"To make its mean a daily count, write {lines}."


def doubtful_periods(problem: Problem, given: Mapping[str, Series]) -> Iterator[str]:
    """Warnings on rows whose meaning no flag states. `given` are the series before day numbers were dated."""
    for stream in problem.observed:
        if (series := given[stream.name]).period is None:
            yield from _times_as_days(problem, stream, series)
            yield from _samples_as_totals(stream, series, problem.calendar.period)


def _stated(series: Series) -> str:
    """The --period that says what was assumed."""
    period = "week-starting" if series.cadence == "week" and series.dated_by == "first" else series.cadence
    return f"--period {series.name}={series.counted_in if period == 'day' else period}"


def _times_as_days(problem: Problem, stream: BoundStream, series: Series) -> Iterator[str]:
    if series.dated or problem.model.start is None or not series.date_column or series.dated_by == "first":
        return
    numbers = series.last - start_day(problem.model, series.counted_in) * (not problem.calendar.dated)
    times, unit = numbers[stream.observed_rows], series.counted_in
    step = np.gcd.reduce(times)
    # Rows that count days from the start end on 6, 13, 20 or on 0, 1, 2, and not on 7, 14, 21 or on 1, 2, 3.
    like_times = len(times) > 1 and (step > 1 or (numbers[0] == 1 and np.median(np.diff(times)) == 1))
    if series.origin != "counted" and (like_times or _TIME_NAME.fullmatch(series.date_column)):
        row, number = stream.observed_rows[0], series.last[stream.observed_rows[0]]
        end = (stream.rows.last[row] + 1) / problem.calendar.per_unit
        message = (
            f"{series.place(row)}: {number} is read as a whole {unit}, which ends at t = {end:.6g}. If the numbers "
            f"are times of measurement, as in Stan, pomp and odin, give --period {series.name}=instant. If they "
            f"number the {unit}s, give {_stated(series)}."
        )
        yield warning("times-read-as-days", message)


def _samples_as_totals(stream: BoundStream, series: Series, period: str) -> Iterator[str]:
    lengths = (stream.rows.last - stream.rows.first + 1)[stream.observed_rows]
    if not stream.family.discrete and not series.origin and series.date_column and np.median(lengths) > 1:
        message = (
            f"{series.source}: each row is compared with a total over {np.median(lengths):.0f} {period}s, but the "
            f"likelihood of '{stream.name}' is continuous. If a row is a sample, such as a concentration, read it on "
            f"its day with --period {series.name}=day. If it is a total, give {_stated(series)}."
        )
        yield warning("sample-read-as-total", message)
