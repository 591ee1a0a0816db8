"""Series as a CSV file that a fit reads back unchanged."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from epivane.compiler.labels import arranged
from epivane.compiler.problem import Problem
from epivane.compiler.requests import requests
from epivane.errors import EpivaneError, listed, warning
from epivane.fitting.job import Job
from epivane.fitting.model_draws import build_problem
from epivane.forecasting.future_inputs import on_calendar
from epivane.language.overrides import names_of, read_change
from epivane.readers.cleaning.cells import has_value
from epivane.readers.csv_output import cell_value, rows_text
from epivane.readers.loading import load_series
from epivane.readers.options import DataOptions
from epivane.readers.series import Series, day_text, flag_day


@dataclass(frozen=True)
class DataFile:
    text: str
    flags: tuple[str, ...]  # what a fit needs besides the model, the file and any tables
    options: DataOptions  # those of them that are about the data
    warnings: tuple[str, ...] = ()


def data_file(problem: Problem, job: Job) -> DataFile:
    """The job's streams and inputs, in the simplest layout and with the fewest flags that read back unchanged."""
    series = {name: on_calendar(problem, data) for name, data in job.series.items()}
    for name in _dated_inputs(problem):
        dates = series[name].dates
        series[name] = replace(series[name], first=dates, last=dates, period=None)
    periods = [f"{name}={data.cadence}" for name, data in series.items() if name not in problem.inputs]
    unusual = [period for period in periods if period.endswith("=uneven")]
    tried: list[tuple[list[str], str, DataOptions]] = []
    for options, text in product([DataOptions.of(period=flags) for flags in (unusual, periods)], _layouts(series)):
        tried.append((_changed(problem, job, series, text, options), text, options))
        if not tried[-1][0]:
            break
    changed, text, options = min(tried, key=lambda attempt: len(attempt[0]))
    warnings = []
    if changed:
        message = f"A file can't hold the exact periods of {listed(changed)}. See how 'epivane check' reads it."
        warnings.append(warning("periods-not-kept", message))
    if any(call.function == "reported_by_now" for call in problem.model.calls()):
        now = round(problem.calendar.day_at(problem.lowering.file_end + 1)) - 1
        streams = [data.rows(has_value(data)) for name, data in series.items() if name not in problem.inputs]
        if all((data.last <= now).all() for data in streams):
            options = replace(options, now=(flag_day(now, problem.calendar.dated),))
        else:
            when = day_text(now, problem.calendar.dated)
            cause = f"These data are as reported by {when}, but a fit will take their last day"
            warnings.append(warning("rows-after-now", f"{cause} for that date. Leave out --days."))
    return DataFile(text, (*options.flags(), *_settings(problem, job)), options, tuple(warnings))


def _dated_inputs(problem: Problem) -> list[str]:
    """The inputs whose values take effect on a date, whatever days their rows cover."""
    return [name for name, bound in problem.inputs.items() if not bound.fills_rows]


def _cells(series: Series) -> Iterator[tuple[int, dict[str, str], Any]]:
    for day, lower, upper in zip(series.last.tolist(), series.lower, series.upper, strict=True):
        for labels, low, high in zip(product(*series.axes.values()), lower.flat, upper.flat, strict=True):
            yield day, dict(zip(series.axes, labels, strict=True)), cell_value(float(low), float(high))


def _layouts(series: Mapping[str, Series]) -> Iterator[str]:
    """The wide layout, if the series share their dates and axes, and then the long layout."""
    first = next(iter(series.values()))
    axes = list(dict.fromkeys(axis for data in series.values() for axis in data.axes))

    def place(day: int, labels: Mapping[str, str]) -> tuple[Any, ...]:
        return (day_text(day) if first.dated else day, *(labels.get(axis) for axis in axes))

    header = ["date" if first.dated else "t" if first.counted_in == "week" else first.counted_in, *axes]
    if all(np.array_equal(data.last, first.last) and data.axes.keys() == set(axes) for data in series.values()):
        rows: dict[tuple[Any, ...], list[Any]] = {}
        for day, labels, cell in (cell for data in series.values() for cell in _cells(data)):
            rows.setdefault(place(day, labels), []).append(cell)
        yield rows_text([[*header, *series], *([*key, *cells] for key, cells in rows.items())])
    stacked = ([*place(day, labels), name, cell] for name, data in series.items() for day, labels, cell in _cells(data))
    yield rows_text([[*header, "series", "value"], *stacked])


def _changed(problem: Problem, job: Job, series: Mapping[str, Series], text: str, options: DataOptions) -> list[str]:
    """The series that reading this text would not give back."""
    wanted = [replace(request, max_delay=0) for request in requests(problem.model, job.tables)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data.csv").write_text(text, encoding="utf-8")
        try:
            read = load_series([path], options, wanted)
        except EpivaneError:
            return list(series)
    dated = _dated_inputs(problem)
    spans = {request.name: request.kind != "level" and request.name not in dated for request in wanted}

    def parts(data: Series) -> list[np.ndarray]:
        observed = ~np.isnan(data.lower).all(tuple(range(1, data.lower.ndim)))
        ends = [arranged(end[observed], data.axes, problem.labels) for end in (data.lower, data.upper)]
        days = [data.first, data.last] if spans[data.name] else [data.dates if data.name in dated else data.last]
        return [*(each[observed] for each in days), *ends]

    def same(a: Series, b: Series) -> bool:
        a_labels, b_labels = ({axis: set(labels) for axis, labels in x.axes.items()} for x in (a, b))
        alike = a_labels == b_labels
        return alike and all(np.array_equal(x, y, equal_nan=True) for x, y in zip(parts(a), parts(b), strict=True))

    return [name for name, data in series.items() if name not in read or not same(data, read[name])]


def _settings(problem: Problem, job: Job) -> list[str]:
    """The `--set` flags that a fit needs: those that set no parameter, and a start that the rows would not give."""
    kept = tuple(change for change in job.overrides if not names_of(read_change(problem.model, change, "--set")))
    try:
        start = build_problem(replace(job, overrides=kept)).calendar.start
    except EpivaneError:
        start = None
    if start != problem.calendar.start:
        kept += (f"start={problem.calendar.written(0)}",)
    return [word for change in kept for word in ("--set", change)]
