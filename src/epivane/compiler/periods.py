"""The period by which a model's paths are kept: the longest, up to its unit's usual one, that splits no row."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.compiler.inputs import fills_rows
from epivane.compiler.requests import stream_kind
from epivane.errors import ModelError, PeriodError
from epivane.language.expressions import Date
from epivane.language.model import Model
from epivane.readers.cleaning.cells import has_value, with_note
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series, period_start
from epivane.units import DAYS_IN, USUAL_PERIOD


def with_dates(model: Model, series: Series) -> Series:
    """With a dated `start`, the data's numbers count from it."""
    if series.dated or not isinstance(model.start, Date):
        return series
    start, counted_in = model.start.day, series.counted_in
    if counted_in in ("month", "year") and period_start(np.array(start), "month") != start:
        fix = "Begin the model on the first day of a month, or give the rows dates."
        raise PeriodError(f"{series.source} numbers its {counted_in}s from a start that lies within a month. {fix}")

    def opening(numbers: np.ndarray) -> np.ndarray:
        if counted_in in ("day", "week"):
            return start + numbers * int(DAYS_IN[counted_in])
        return period_start(np.array(start), "month", numbers * (12 if counted_in == "year" else 1))

    first, last, cadence = opening(series.first), opening(series.last + 1) - 1, series.cadence
    if counted_in != "day":
        is_calendar = cadence == "day" and (counted_in != "year" or period_start(np.array(start), "year") == start)
        series = replace(series, cadence=counted_in if is_calendar else "uneven")  # type: ignore[arg-type]
        series = series if series.period == "instant" else replace(series, dated_by="first")
    end = None if series.file_end is None else int(opening(np.array(series.file_end + 1))) - 1
    return replace(series, first=first, last=last, dated=True, counted_in="day", file_end=end)


def in_window(model: Model, series: Mapping[str, Series]) -> dict[str, Series]:
    """The streams cut to the model's `window`, which ends with their latest value. Inputs keep their earlier rows."""
    streams = {x.name: series[x.name] for x in model.streams if x.name in series and len(series[x.name].last)}
    ends = [end for read in streams.values() for end in read.last[has_value(read)][-1:]]
    if model.window is None or not ends:
        return dict(series)
    kept = dict(series)
    for name, read in streams.items():
        is_kept = read.first > max(ends) - model.window.value * DAYS_IN[model.unit] / DAYS_IN[read.counted_in]
        if not is_kept.all():
            note = f"the model's window leaves out the first {plural(int((~is_kept).sum()), 'row')}"
            kept[name] = with_note(read.rows(is_kept), note)
    if not any(len(kept[name].last) for name in streams):
        raise ModelError(model.window.place.point(f"This window holds no whole row. It counts {model.unit}s."))
    return kept


def counting_unit(model: Model, series: Mapping[str, Series]) -> str:
    """What the data's numbers count. Dates count days."""
    sources = {read.counted_in: read.source for read in series.values()}
    if len(sources) > 1:
        (one, first), (other, second), *_ = sources.items()
        fix = "Give both the same column of times, or give the model a date as its 'start'."
        raise PeriodError(f"{first} numbers its {one}s, but {second} its {other}s. {fix}")
    return next(iter(sources), "day" if isinstance(model.start, Date) else USUAL_PERIOD[model.unit])


def start_day(model: Model, counted_in: str) -> int:
    """The model's own `start`, as the data count their days."""
    assert model.start is not None
    if isinstance(model.start, Date):
        return model.start.day
    if (day := model.start.value * DAYS_IN[model.unit] / DAYS_IN[counted_in]) % 1:
        cause = f"The data number their {counted_in}s, and this {model.unit} doesn't begin with one"
        raise ModelError(model.start.place.point(f"{cause}. Write 'start 0', or use dates."))
    return int(day)


def _edges(model: Model, name: str, series: Mapping[str, Series]) -> list[np.ndarray]:
    """For each row of a series, the days with which a period must open."""
    read, streams = series[name], {stream.name: stream for stream in model.streams}
    if name in streams:
        return [read.last + 1, read.first][: 1 + (stream_kind(model, streams[name]) == "count")]
    declared = next(declared for declared in model.inputs if declared.name == name)
    beside = [series[stream] for stream in streams if stream in series]
    return [read.first, read.last + 1] if fills_rows(model, declared, read, beside) else [read.dates]


def _read(model: Model, series: Mapping[str, Series]) -> list[str]:
    names = [*(stream.name for stream in model.streams), *(declared.name for declared in model.inputs)]
    return [name for name in names if name in series and len(series[name].last)]


def _misfit(model: Model, series: Mapping[str, Series], calendar: Calendar) -> str | None:
    """The first row with a value, that doesn't lie on the edges of these periods."""
    for name in _read(model, series):
        valued = has_value(series[name])  # rows that are all blank are those of a simulation
        if len(rows := np.flatnonzero(calendar.splits(_edges(model, name, series)) & (valued | ~valued.any()))):
            return series[name].place(rows[0])
    return None


def _trials(model: Model, start: int, dated: bool, counted_in: str) -> Iterator[Calendar]:
    """From the usual period down to a day. A start that the model doesn't give goes back to its period's opening."""
    periods = ["month", "week", "day"]
    for period in periods[periods.index(USUAL_PERIOD[model.unit]) :]:
        opening = start
        if period == "month" and dated:
            opening = int(period_start(np.array(start), "month"))
        elif period == "month" and counted_in == "day":
            continue
        elif period == "week" and counted_in == "day" and not dated:
            opening = start - start % 7
        if opening == start or model.start is None:
            yield Calendar(opening, dated, model.unit, period, counted_in)


def chosen_calendar(model: Model, series: Mapping[str, Series], start: int, dated: bool) -> Calendar:
    trials = _trials(model, start, dated, counting_unit(model, series))
    return next(trial for trial in trials if trial.period == "day" or _misfit(model, series, trial) is None)


def on_periods(model: Model, series: Mapping[str, Series], calendar: Calendar) -> dict[str, Series]:
    """The series without the blank rows that would split a period."""
    kept = dict(series)
    for name in _read(model, series):
        if calendar.period != "day" and (split := calendar.splits(_edges(model, name, series))).any():
            kept[name] = series[name].rows(~split | has_value(series[name]))
    return kept


def period_notes(model: Model, series: Mapping[str, Series], calendar: Calendar) -> Iterator[str]:
    if model.unit == "day":
        return
    usual, note = USUAL_PERIOD[model.unit], f"Time is in {model.unit}s, and paths are kept by {calendar.period}"
    if calendar.period == usual:
        yield note + (", each of which counts as a twelfth of a year." if calendar.dated and usual == "month" else ".")
        return
    trial = next(_trials(model, calendar.start, calendar.dated, calendar.counted_in))
    cause = "the start" if calendar.dated else "a numbered day"
    cause = (_misfit(model, series, trial) if trial.period == usual else None) or cause
    yield f"{note}, which is slower than by {usual}, since {cause} doesn't line up with whole {usual}s."
