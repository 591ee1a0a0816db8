"""A forecast or a simulation as long tables: of its series, and of its answers."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from epivane.diagnostics.estimates import elements, quantiles
from epivane.errors import EpivaneError, did_you_mean, listed
from epivane.forecasting.scenario_runs import ScenarioRun, ScenarioRuns
from epivane.forecasting.series_draws import SeriesDraws

_COLUMNS = ("scenario", "kind", "name", "date", "day", "days", "quantile", "draw", "value", "difference")
Chosen = Sequence[tuple[ScenarioRun, SeriesDraws]]


def chosen_series(runs: ScenarioRuns, names: Sequence[str] | None, paths: bool) -> Chosen:
    """Those that are named, or else the streams and, with `paths`, all others."""
    pairs = [(run, series) for run in runs.scenarios for series in run.series.values()]
    if names is None:
        return [(run, series) for run, series in pairs if series.kind == "stream" or paths]
    _require_known(names, list(dict.fromkeys(series.name for _, series in pairs)), "series")
    return [(run, series) for run, series in pairs if series.name in names and series.kind != "expected"]


def _require_known(names: Sequence[str], known: Sequence[str], what: str) -> None:
    for name in (name for name in names if name not in known):
        hint = did_you_mean(str(name), known) or f" There is {listed(known, 20) or 'none'}."
        raise EpivaneError(f"There is no {what} '{name}'.{hint}")


def answer_draws(runs: ScenarioRuns, question: str | None) -> Any:
    """A condition is 1 or 0. A date is in the column `date`, which is empty where the day never comes."""
    import pandas as pd

    known = [words for answer in runs.baseline.answers for words in (answer.name, answer.question) if words]
    if not known:
        raise EpivaneError("No question was asked. Give one, as with ask='highest(I) > 300'.")
    _require_known([] if question is None else [question], known, "question")
    frames, calendar = [], runs.problem.calendar
    for run in runs.scenarios:
        for answer in (x for x in run.answers if question in (None, x.name, x.question)):
            for label, draws in elements(runs.problem, "", answer.axes, answer.draws):
                columns = {"scenario": run.name, "question": answer.name or answer.question, "label": label[1:-1]}
                values, name = np.where(np.isfinite(draws), draws, np.nan), "value"
                if answer.kind == "date" and calendar.dated:
                    values, name = pd.to_datetime(np.floor(calendar.clock.on_axis(values) + 0.5), unit="D"), "date"
                elif answer.kind == "date":
                    values = calendar.clock.on_axis(values)
                frames.append(pd.DataFrame({**columns, "draw": np.arange(len(draws)), name: values}))
    return pd.concat(frames, ignore_index=True)


def long_table(runs: ScenarioRuns, chosen: Chosen, levels: Sequence[float] | None) -> dict[str, np.ndarray]:
    """Columns with a row for each series, label, date and quantile, or each draw if there are no `levels`."""
    parts = [_rows(runs, run, series, levels) for run, series in chosen]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}


def _rows(
    runs: ScenarioRuns, run: ScenarioRun, series: SeriesDraws, levels: Sequence[float] | None
) -> dict[str, np.ndarray]:
    problem, rows = runs.problem, series.rows
    labels = list(product(*(problem.labels[axis] for axis in series.axes)))
    shape = (len(labels), len(rows), len(levels) if levels else series.draws.shape[-1])

    def spread(values: Any, dimension: int, kind: Any = None) -> np.ndarray:
        along = np.array(values, kind).reshape([-1 if i == dimension else 1 for i in range(3)])
        return np.broadcast_to(along, shape).ravel()

    def cells(draws: np.ndarray) -> np.ndarray:
        flat = draws.reshape(len(rows), len(labels), draws.shape[-1]).swapaxes(0, 1)
        return (np.moveaxis(quantiles(flat, levels), 0, -1) if levels else flat).ravel()

    words = {"scenario": run.name, "kind": series.kind, "name": series.name}
    columns = {name: spread([word], 0, object) for name, word in words.items()}
    for axis in problem.model.axes:
        column = [stratum[series.axes.index(axis)] for stratum in labels] if axis in series.axes else [None]
        is_taken = axis in (*_COLUMNS, problem.calendar.period, f"{problem.calendar.period}s")
        columns[f"{axis}_label" if is_taken else axis] = spread(column, 0, object)
    calendar = problem.calendar
    columns["date" if calendar.dated else calendar.period] = spread(calendar.coordinates(rows.last), 1)
    lengths = calendar.coordinates(rows.last) - calendar.coordinates(rows.first, first=True)
    columns["days" if calendar.dated else f"{calendar.period}s"] = spread(lengths.astype(np.int64) + 1, 1)
    columns |= {"quantile": spread(levels, 2)} if levels else {"draw": spread(np.arange(shape[2]), 2)}
    columns["value"] = cells(series.draws)
    if len(runs.scenarios) > 1:
        difference = runs.difference(run, series)
        columns["difference"] = cells(difference.draws) if difference else spread(np.nan, 0)
    return columns
