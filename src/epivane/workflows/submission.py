"""A forecast as entries of a hub submission."""

from __future__ import annotations

from typing import Any

import numpy as np

from epivane.errors import EpivaneError
from epivane.maths.families import FAMILIES
from epivane.workflows.dates import day_of
from epivane.workflows.estimates import quantiles
from epivane.workflows.hubverse import Entry, Hub
from epivane.workflows.predictions import cells_of, horizon_of
from epivane.workflows.prospect import Prospect


def entries_of(prospect: Prospect, hub: Hub, reference: int, place: str = "") -> list[Entry]:
    """Each stream that has data, at the hub's levels. Counts stay whole numbers."""
    if len(prospect.variants) > 1:
        raise EpivaneError("A hub submission has no place for scenarios. Leave out --scenario, or use --format csv.")
    problem, found = prospect.problem, []
    for stream in problem.observed:
        course = prospect.baseline.courses.get(("stream", stream.name))
        if course is None or stream.series is None or not len(course.rows):
            continue
        table = quantiles(course.draws.reshape(-1, course.draws.shape[-1]), hub.levels).T
        if not np.isfinite(table).all():
            raise EpivaneError(f"The forecast of '{stream.name}' is undefined in most draws. Bound the model's rates.")
        table = np.round(table) if FAMILIES[stream.family].discrete else table
        for cell, values in zip(cells_of(problem, stream, course.rows, problem.calendar.start), table, strict=True):
            found.append(Entry(reference, place, horizon_of(cell.last, reference, stream.series.cadence), cell, values))
    return found


def reference_of(prospect: Prospect, given: Any = None) -> int:
    """By default the end of the first row to be forecast, which is then horizon 0, as in FluSight."""
    calendar = prospect.problem.calendar
    if given is not None:
        return day_of(given, "--reference-date", calendar.dated)
    observed = [prospect.baseline.courses.get(("stream", each.name)) for each in prospect.problem.observed]
    ends = [int(each.rows.last[0]) for each in observed if each is not None and len(each.rows)]
    if not ends:
        raise EpivaneError("No row of a stream ends within the forecast. Give more --days.")
    return calendar.start + min(ends)
