"""What one place brings to a round: draws of the rows to come and of those still unsettled, and its reports."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epivane.compiler.streams import BoundStream
from epivane.diagnostics.late_reports import eventual_rows
from epivane.fitting.fit import Posterior
from epivane.fitting.model_draws import ModelDraws
from epivane.forecasting.ensembles import combine_draws
from epivane.forecasting.forward import run_forward, with_solver_steps
from epivane.forecasting.predictions import Cell, Outcomes, Prediction, cells_of, predict

_SETTLED = 0.001  # a row whose expected revision is a smaller share than this is taken as final


class Reach(NamedTuple):
    """The rows that a round needs end from `since` to `until`."""

    since: int
    until: int


@dataclass(frozen=True, eq=False)
class PlaceDraws:
    """`place` is the value of --by. A draw is one path through all of the prediction's cells, if `whole_draws`."""

    place: str
    prediction: Prediction
    reported: Outcomes
    cadences: Mapping[str, str]  # of each stream
    counts: Collection[str]  # the streams whose rows are sums over their periods
    data_ends: Mapping[str, int]  # of each stream
    whole_draws: bool = True


def with_unsettled(ahead: Prediction, model_draws: ModelDraws, valid: np.ndarray, since: int) -> Prediction:
    """The prediction, after the fitted cells from day `since` that are blank or will still be revised.

    `ahead` holds the `valid` ones among the model's draws, so each draw stays one path.
    """
    problem, names = model_draws.problem, {cell.stream for cell in ahead.cells}
    streams = [_rows_from(stream, problem.calendar.last_day(stream.rows.last) >= since) for stream in problem.observed]
    streams = [stream for stream in streams if stream.name in names and len(stream.rows)]
    recent = replace(model_draws, problem=replace(problem, streams=tuple(streams)))
    revised = eventual_rows(recent)
    blank = [stream for stream in streams if stream.name not in revised and np.isnan(stream.values).any()]
    filled = (
        recent.collect(lambda paths, key: {s.name: paths.predicted(s, s.rows, key) for s in blank}) if blank else {}
    )
    parts = [ahead]
    for stream in streams:
        draws, unsettled = filled.get(stream.name), np.isnan(stream.values).reshape(len(stream.rows), -1)
        if stream.name in revised:
            draws, shares = revised[stream.name]
            unsettled |= (np.abs(shares[:, valid] - 1).mean(1) > _SETTLED)[:, None]
        if draws is not None:
            past = Prediction.of([(stream, cells_of(problem, stream, stream.rows), draws[..., valid])])
            parts.insert(-1, past.only([past.cells[i] for i in np.flatnonzero(unsettled)]))
    cells = [cell for part in parts for cell in part.cells]
    arrays = {
        name: np.concatenate([vars(part)[name] for part in parts]) for name in ("draws", "discrete", "log_scores")
    }
    return Prediction(cells, **arrays, invalid=ahead.invalid)


def _rows_from(stream: BoundStream, kept: np.ndarray) -> BoundStream:
    return replace(stream, rows=stream.rows[kept], lower=stream.lower[kept], upper=stream.upper[kept])


def predict_from(posterior: Posterior, since: int, until: int, **asked: Any) -> Prediction:
    """`predict`, with the unsettled cells from day `since`."""
    ahead, problem = predict(posterior, until=until, **asked), posterior.problem
    valid = np.ones(posterior.model_draws.count, bool)
    if ahead.invalid:
        stop = max(problem.days, int(problem.calendar.position(until + 1) // 1))
        (model_draws,) = with_solver_steps(posterior.model_draws, [problem], stop)
        valid = run_forward(model_draws, lambda paths, key: {}, stop, None)["valid"] > 0
    return with_unsettled(ahead, posterior.model_draws, valid, since) if ahead.cells else ahead


def shared_cells(members: Sequence[Prediction]) -> list[Cell]:
    shared = set.intersection(*(set(member.cells) for member in members))
    return [cell for cell in members[0].cells if cell in shared]


def combined(members: Sequence[Prediction], weights: np.ndarray, method: str) -> Prediction:
    """The ensemble, on the cells that all members have."""
    if len(members) == 1:
        return members[0]
    cells = shared_cells(members)
    parts = [member.only(cells) for member in members]
    draws = combine_draws([part.draws for part in parts], weights, method)
    return replace(parts[0], draws=draws, discrete=np.all([part.discrete for part in parts], axis=0))
