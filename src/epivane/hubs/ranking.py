"""A backtest's place among the teams in a clone of a hub, by pairwise relative WIS."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epivane.diagnostics.estimates import json_float
from epivane.errors import EpivaneError, listed, warning
from epivane.evaluate.backtest import Backtest
from epivane.evaluate.pairwise import pairwise_relative
from epivane.evaluate.scores import logged, weighted_interval_score
from epivane.hubs.clone import Clone
from epivane.hubs.output_files import FORMATS, checked_frame, parse_name, read_table, text_frame
from epivane.hubs.submission import Submission
from epivane.hubs.tracks import weekly_sums
from epivane.readers.series import day_text

OURS = "(this backtest)"
_FULL_SHARE = 0.75  # of our forecasts, which a team must have made to be ranked, as in CDC's evaluations


def hub_ranking(clone: Clone, submission: Submission, run: Backtest) -> tuple[list[dict[str, Any]], list[str]]:
    """For each weekly target, the teams in order of their skill on logs; and warnings.

    Every team is scored on those of our forecasts, from horizon 0 on, that the backtest could score.
    """
    assert submission.hub.rules is not None
    tables = {OURS: [(day, text_frame(table.header, table.rows)) for day, table in submission.rounds.items()]}
    unreadable: list[str] = []
    rankings = []
    for stream, target in submission.targets.items():
        ours = _quantiles(submission, target, tables[OURS])
        observed = _observed(submission, run, stream, ours)
        if not len(observed):
            continue
        scores = {OURS: _scores(ours, observed)}
        for folder in sorted(path for path in clone.outputs.glob("*") if path.is_dir()):
            theirs = _quantiles(submission, target, _files(folder, list(submission.rounds), unreadable))
            if len(theirs):
                scores[folder.name] = _scores(theirs.reindex(columns=ours.columns), observed)
        rankings.append({"target": target, "forecasts": len(observed), **_ranked(scores)})
    message = f"The ranking leaves out {listed(sorted(set(unreadable)), 3)}, which can't be read. See 'hub check'."
    return rankings, [warning("unreadable-submission", message)] if unreadable else []


def _files(folder: Any, days: Sequence[int], unreadable: list[str]) -> Iterator[tuple[int, Any]]:
    rounds = {day_text(day): day for day in days}
    for path in sorted(folder.iterdir()):
        if (name := parse_name(path)) and name.round in rounds and name.format in FORMATS:
            try:
                yield rounds.pop(name.round), checked_frame(read_table(path))
            except EpivaneError:
                unreadable.append(path.name)


def _quantiles(submission: Submission, target: str, frames: Any) -> Any:
    """A row for each round, place, horizon and other task id, and a column for each level."""
    parts = []
    for day, frame in frames:
        round_ = submission.hub.round_on(day)
        column = round_.tasks_of(target)[0].target_column
        keys = [key for key in round_.columns if key not in (column, round_.column, *round_.derived)]
        if not {*round_.columns, "output_type", "output_type_id", "value"} <= set(frame):
            continue
        rows = frame[(frame["output_type"] == "quantile") & (frame[column] == target if column in frame else True)]
        rows = rows.assign(round=day, level=pd.to_numeric(rows["output_type_id"], errors="coerce").round(6))
        parts.append(rows.dropna(subset="level").groupby(["round", *keys, "level"])["value"].first().unstack())
    return pd.concat(parts) if parts else pd.DataFrame()


def _observed(submission: Submission, run: Backtest, stream: str, ours: Any) -> Any:
    """The final value of each of our forecasts that is scored."""
    hub, values = submission.hub, {}
    assert hub.calendar is not None
    if not {"horizon", "location"} <= set(ours.index.names):
        return pd.Series()
    axes = [name for name in ours.index.names if name not in ("round", "horizon", "location")]
    truth: dict[tuple[Any, ...], dict[int, float]] = {}
    for place, outcomes in run.truth.read.items():
        for cell, value in (pair for pair in outcomes.items() if pair[0].stream == stream):
            location = ", ".join(filter(None, [place, *(label for axis, label in cell.labels if axis not in axes)]))
            labels = [dict(cell.labels).get(axis) for axis in axes]
            truth.setdefault((location or hub.location, *labels), {})[cell.last] = value
    if hub.calendar.step == "week":
        week_end = hub.calendar.end(next(iter(submission.rounds)), 0)
        is_daily = {key: any(day + 1 in rows for day in rows) for key, rows in truth.items()}
        truth = {key: weekly_sums(rows, week_end) if is_daily[key] else rows for key, rows in truth.items()}
    stated = {axis for key in truth for axis, label in zip(axes, key[1:], strict=True) if label}
    for key in ours.index:
        ids = dict(zip(ours.index.names, key, strict=True))
        horizon = int(ids["horizon"]) if ids["horizon"].isdecimal() else None
        rows = truth.get((ids["location"], *(ids[axis] if axis in stated else None for axis in axes)), {})
        if horizon is not None and not run.scoreboard.excludes([ids["location"]], ids["round"]):
            values[key] = rows.get(hub.calendar.end(ids["round"], horizon), np.nan)
    return pd.Series(values, dtype=float).dropna().rename_axis(ours.index.names) if values else pd.Series()


def _scores(quantiles: Any, observed: Any) -> dict[str, np.ndarray]:
    """Each is NaN for a forecast that lacks any of the levels."""
    table = quantiles.reindex(observed.index)
    levels, values, outcomes = table.columns.to_numpy(float), table.to_numpy(float), observed.to_numpy()
    wis = weighted_interval_score(outcomes, values, levels)
    scores = {"wis": wis, "wis_log": weighted_interval_score(logged(outcomes), logged(values), levels)}
    for name, low, high in (("coverage_50", 0.25, 0.75), ("coverage_95", 0.025, 0.975)):
        is_inside = observed.between(table[low], table[high]) if low in table and high in table else np.nan
        scores[name] = np.where(np.isfinite(wis), is_inside, np.nan)
    return {name: np.where(np.isfinite(wis), score, np.nan) for name, score in scores.items()}


def _ranked(scores: dict[str, dict[str, np.ndarray]]) -> dict[str, Any]:
    """Skill is divided by that of the hub's baseline, if just one model's name ends in that word."""
    counts = {model: int(np.isfinite(score["wis"]).sum()) for model, score in scores.items()}
    models = [model for model in scores if counts[model] >= _FULL_SHARE * counts[OURS]]
    baselines = [model for model in models if model.casefold().endswith("baseline")]
    baseline = baselines[0] if len(baselines) == 1 else None
    rows: list[dict[str, Any]] = [{"model": model, "forecasts": counts[model]} for model in models]
    for name in ("wis", "wis_log"):
        skill = pairwise_relative(np.array([scores[model][name] for model in models]))
        for row, value in zip(rows, skill / (skill[models.index(baseline)] if baseline else 1), strict=True):
            row[f"relative_{name}"] = json_float(value)
    for row in rows:
        made = np.isfinite(scores[row["model"]]["wis"])
        row |= {name: json_float(values[made].mean()) for name, values in scores[row["model"]].items()}
    rows.sort(key=lambda row: (row["relative_wis_log"] is None, row["relative_wis_log"]))
    rank = 1 + [row["model"] for row in rows].index(OURS)
    too_few = [model for model in scores if model not in models and counts[model]]
    return {"rank": rank, "baseline": baseline, "models": rows, "too_few_forecasts": too_few}
