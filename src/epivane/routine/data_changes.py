"""How the data of a later fit differ from those of an earlier one, and how the earlier forecast fared."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.compiler.labels import arranged
from epivane.compiler.problem import Problem
from epivane.diagnostics.estimates import elements, estimate
from epivane.diagnostics.late_reports import late_reports
from epivane.diagnostics.summary import PATH_DRAWS
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.forecasting.scenario_runs import ScenarioRuns
from epivane.readers.csv_output import cell_value
from epivane.readers.series import Series

Cell = tuple[Any, str]  # the date of a row, and a label


def _cells(problem: Problem, name: str) -> dict[Cell, float | str]:
    """A stream's values that are not missing, in order of date. A censored one is text, such as '<5'."""
    stream = next((stream for stream in problem.observed if stream.name == name), None)
    if stream is None:
        return {}
    ends = elements(problem, "", stream.axes, np.stack([stream.lower, stream.upper], -1))
    dates = [problem.calendar.value(day) for day in stream.rows.last]
    cells = {(date, label[1:-1]): end for label, rows in ends for date, end in zip(dates, rows, strict=True)}
    return {
        cell: cell_value(*cells[cell]) for cell in sorted(cells, key=lambda x: x[0]) if not np.isnan(cells[cell][0])
    }


def row_changes(old: Problem, new: Problem) -> dict[str, dict[str, Any]]:
    """For each stream, the values that are new, revised or no longer there."""
    changes = {}
    for name in dict.fromkeys(stream.name for stream in (*new.observed, *old.observed)):
        then, now = _cells(old, name), _cells(new, name)
        kinds = {
            "new": [cell for cell in now if cell not in then],
            "revised": [cell for cell in now if cell in then and now[cell] != then[cell]],
            "removed": [cell for cell in then if cell not in now],
        }
        changes[name] = {
            kind: [{"date": x[0], "label": x[1], "then": then.get(x), "now": now.get(x)} for x in cells]
            for kind, cells in kinds.items()
        } | {"first_date": next(iter(now), (None,))[0]}
    return changes


def with_revisions(old: Job, new: Job) -> Job:
    """The earlier job, with its rows as the later release gives them, and no new row."""
    series = {name: _revised(then, new.series.get(name, then)) for name, then in old.series.items()}
    return replace(old, series=series, left_out={})


def _revised(then: Series, now: Series) -> Series:
    if {axis: set(x) for axis, x in then.axes.items()} != {axis: set(x) for axis, x in now.axes.items()}:
        return then
    _, mine, theirs = np.intersect1d(then.last, now.last, return_indices=True)
    same = then.first[mine] == now.first[theirs]
    lower, upper = then.lower.copy(), then.upper.copy()
    for values, later in ((lower, now.lower), (upper, now.upper)):
        values[mine[same]] = arranged(later[theirs[same]], now.axes, then.axes)
    reports = None if then.reports is None or now.reports is None else arranged(now.reports, now.axes, then.axes)
    if then.reports is not None and reports is None:
        return replace(then, lower=lower, upper=upper)
    return replace(then, lower=lower, upper=upper, file_end=now.file_end, reports=reports)


def forecast_checks(forecast: ScenarioRuns, new: Posterior) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each stream's earlier forecast beside what happened: row by row, and in total or on the last date.

    Where the later fit takes a row to be incomplete, what happened is its estimate with the reports still to come.
    """
    problem, late = new.problem, late_reports(new.model_draws.thinned(PATH_DRAWS))
    for stream in problem.observed:
        if (series := forecast.baseline.series.get(("stream", stream.name))) is None or not len(series.rows):
            continue
        happened, estimated = _cells(problem, stream.name), set[Cell]()
        if (reports := late.get(stream.name)) is not None:
            for label, draws in elements(problem, "", stream.axes, reports.corrected):
                for row in reports.incomplete:
                    estimated.add(cell := (problem.calendar.value(stream.rows.last[row]), label[1:-1]))
                    happened[cell] = float(np.nanmedian(draws[row]))
        predicted = {
            cell: draws
            for label, rows in elements(forecast.problem, "", series.axes, series.draws)
            for day, draws in zip(series.rows.last, rows, strict=True)
            if not isinstance(happened.get(cell := (forecast.problem.calendar.value(day), label[1:-1]), ""), str)
        }
        if predicted:
            values = {cell: float(happened[cell]) for cell in predicted}
            yield stream.name, _checked(predicted, values, estimated, stream.is_count)


def _checked(
    predicted: dict[Cell, np.ndarray], happened: dict[Cell, float], estimated: set[Cell], is_count: bool
) -> dict[str, Any]:
    def compared(cells: list[Cell]) -> dict[str, Any]:
        forecast, value = estimate(np.sum([predicted[x] for x in cells], 0)), sum(happened[x] for x in cells)
        is_inside = None if forecast["median"] is None else forecast["lower"] <= value <= forecast["upper"]
        return forecast | {"observed": value, "inside": is_inside, "estimated": not estimated.isdisjoint(cells)}

    cells = sorted(predicted, key=lambda cell: cell[0])
    overall = [cell for cell in cells if is_count or cell[0] == cells[-1][0]]
    rows = [{"date": cell[0], "label": cell[1]} | compared([cell]) for cell in cells]
    return {"rows": rows, "overall": {"from": overall[0][0], "to": overall[-1][0]} | compared(overall)}
