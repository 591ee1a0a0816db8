"""Ensembles of several fits' forecasts.

Pooling `draws` is the linear pool: the mixture of the forecasts, which is wide where they disagree. Averaging
`quantiles` (Vincent 1912) gives a forecast between them, with their average width.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epivane.compiler.calendar import Rows
from epivane.compiler.labels import arranged
from epivane.compiler.problem import Problem
from epivane.diagnostics.derived import with_wave
from epivane.diagnostics.estimates import quantiles
from epivane.errors import EpivaneError, listed
from epivane.fitting.job import Job
from epivane.forecasting.questions import AnswerDraws
from epivane.forecasting.scenario_runs import ScenarioRun, ScenarioRuns
from epivane.forecasting.series_draws import SeriesDraws

METHODS = ("draws", "quantiles")
_WithAxes = TypeVar("_WithAxes", SeriesDraws, AnswerDraws)


def require_method(method: str) -> None:
    if method not in METHODS:
        raise EpivaneError(f"--combine is {method!r}. Choose {listed(METHODS, word='or')}.")


def joint_caveat(jobs: Iterable[Job]) -> str:
    return " ".join(dict.fromkeys(job.caveat for job in jobs if job.caveat))


def parse_weights(weights: Any, count: int) -> np.ndarray:
    """'equal', or a number for each member (in a list, or in text with commas), scaled to sum to one."""
    if weights is None or (isinstance(weights, str) and weights == "equal"):
        return np.full(count, 1 / count)
    try:
        shares = np.array(weights.split(",") if isinstance(weights, str) else list(weights), float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.shape != (count,) or shares.min() < 0 or not 0 < shares.sum() < np.inf:
        raise EpivaneError(f"--weights is {weights!r}. Give equal, stacking, or {count} numbers from 0, with commas.")
    return shares / shares.sum()


def combine_draws(members: Sequence[np.ndarray], weights: np.ndarray, method: str = "draws") -> np.ndarray:
    """The ensemble of arrays that differ only in their last dimension, the draws. It has as many draws as the largest.

    Which draws are kept depends only on the counts and the weights, so trajectories and scenarios' pairs stay whole.
    Averaged quantiles are returned as sorted values, which have the right quantiles but are not trajectories.
    """
    count = max(member.shape[-1] for member in members)
    if method == "quantiles":
        levels = np.linspace(0, 1, count)
        parts = [weight * quantiles(member, levels) for member, weight in zip(members, weights, strict=True) if weight]
        return np.moveaxis(np.sum(parts, axis=0), 0, -1)
    sizes = np.diff(np.round(np.cumsum([0, *weights]) * count)).astype(int)
    chosen = [np.arange(size) * member.shape[-1] // max(size, 1) for member, size in zip(members, sizes, strict=True)]
    return np.concatenate([member[..., indices] for member, indices in zip(members, chosen, strict=True)], -1)


def combine_forecasts(
    members: Sequence[ScenarioRuns], names: Sequence[str], weights: np.ndarray, method: str = "draws"
) -> ScenarioRuns:
    """The ensemble of the series that all members have, on the first's calendar. Answers and peaks pool draws."""
    require_method(method)
    first = members[0]
    if method == "quantiles" and len(first.scenarios) > 1:
        raise EpivaneError("Scenarios are compared draw by draw, which averaged quantiles lose. Use --combine draws.")
    for name, member in zip(names, members, strict=True):
        _require_compatible(first, names[0], member, name)
    aligned = [[_aligned(run, member.problem, first.problem) for run in _valid_draws(member)] for member in members]
    combined = tuple(_combine_runs(alike, names, weights, method) for alike in zip(*aligned, strict=True))
    streams = [{name for kind, name in member.baseline.series if kind == "stream"} for member in members]
    if not set.intersection(*streams):
        raise EpivaneError(f"{listed(names)} have no stream in common, so there is nothing to combine.")
    how = "pools the draws" if method == "draws" else "averages the quantiles"
    shares = listed([f"{name} ({weight:.0%})" for name, weight in zip(names, weights, strict=True)], 20)
    notes = [f"This {how} of {shares}. Only what all of them have is shown."]
    named = list(zip(names, members, strict=True))
    notes += [f"{name}: {note}" for name, member in named for note in member.notes]
    return replace(
        first,
        job=replace(first.job, caveat=joint_caveat(member.job for member in members)),
        scenarios=combined,
        notes=tuple(notes),
        warnings=tuple(f"{name}: {warning}" for name, member in named for warning in member.warnings),
        converged=all(member.converged for member in members),
        has_intervals=all(member.has_intervals for member in members),
        whole_draws=method == "draws",
        model_draws=None,
        extras={"combine": method, "weights": dict(zip(names, map(float, weights), strict=True))},
    )


def _require_compatible(first: ScenarioRuns, first_name: str, other: ScenarioRuns, name: str) -> None:
    times = ["in {unit}s, kept by {period}".format(**member.problem.calendar.describe()) for member in (first, other)]
    if times[0] != times[1]:
        cause = f"{first_name} is {times[0]}, and {name} is {times[1]}"
        raise EpivaneError(f"{cause}. Give both the same 'time' and 'start', and fit them to the same data.")
    opens = [member.problem.calendar.text(member.first, first=True) for member in (first, other)]
    if opens[0] != opens[1]:
        cause = f"The forecast of {first_name} begins on {opens[0]}, and that of {name} on {opens[1]}"
        raise EpivaneError(f"{cause}. Fit them to data that end on the same day, with --to.")
    for axis in first.problem.labels.keys() & other.problem.labels.keys():
        if extra := sorted(set(first.problem.labels[axis]) ^ set(other.problem.labels[axis])):
            raise EpivaneError(f"{first_name} and {name} differ in {axis}: {listed(extra)}. Use the same labels.")


def _valid_draws(member: ScenarioRuns) -> list[ScenarioRun]:
    """A member's runs with only the draws that all its scenarios can run, so that it keeps its whole weight."""
    valid = np.all([run.valid for run in member.scenarios], 0)
    # Peaks are sought in other draws, and further ahead.
    sought = np.all([~np.isnan(draws[0]) for run in member.scenarios for draws in run.peaks.values()], 0)
    return [
        replace(
            run,
            series={key: replace(x, draws=x.draws[..., valid]) for key, x in run.series.items()},
            answers=tuple(replace(x, draws=x.draws[..., valid]) for x in run.answers),
            totals={name: draws[valid] for name, draws in run.totals.items()},
            peaks={name: draws[:, sought] if sought.mean() > 0.5 else draws for name, draws in run.peaks.items()},
            valid=run.valid[valid],
        )
        for run in member.scenarios
    ]


def _aligned(run: ScenarioRun, source: Problem, onto: Problem) -> ScenarioRun:
    """The run on another problem's days and in its order of labels, without series that have an axis it lacks."""
    shift = round(onto.calendar.position(source.calendar.start))

    by_key = {
        key: replace(_reordered(x, source, onto), rows=Rows(x.rows.first + shift, x.rows.last + shift))
        for key, x in run.series.items()
        if set(x.axes) <= set(onto.labels)
    }
    shifted = (
        replace(x, draws=x.draws + shift / onto.calendar.per_unit) if x.kind == "date" else x for x in run.answers
    )
    answers = tuple(_reordered(x, source, onto) if set(x.axes) <= set(onto.labels) else x for x in shifted)
    peaks = {
        name: draws + np.array([[shift, 0, 0, shift, 0, 0, 0]]).T[: len(draws)] for name, draws in run.peaks.items()
    }
    return replace(run, series=by_key, answers=answers, peaks=peaks)


def _reordered(item: _WithAxes, source: Problem, onto: Problem) -> _WithAxes:
    labels: dict[str, tuple[str, ...]] = {axis: source.labels[axis] for axis in item.axes}
    lead: tuple[int, ...] = item.draws.shape[: item.draws.ndim - 1 - len(source.labels)]
    draws = item.draws.reshape((*lead, *map(len, labels.values()), item.draws.shape[-1]))
    draws = np.moveaxis(arranged(np.moveaxis(draws, -1, 0), labels, onto.labels), 0, -1)
    return replace(item, axes=onto.graph.ordered(item.axes), draws=draws)


def _combine_runs(runs: Sequence[ScenarioRun], names: Sequence[str], weights: np.ndarray, method: str) -> ScenarioRun:
    def shared(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        common = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: combine_draws([part[name] for part in parts], weights) for name in common}

    by_key = {}
    for key, series in runs[0].series.items():
        members = [run.series[key] for run in runs if key in run.series]
        if len(members) < len(runs) or series.kind == "definition":
            continue
        if all(_same_cells(series, member) for member in members):
            by_key[key] = replace(series, draws=combine_draws([member.draws for member in members], weights, method))
        elif series.kind == "stream":
            cause = f"{listed(names)} give '{series.name}' different rows or axes"
            raise EpivaneError(f"{cause}. Fit them to the same data, with the same --period.")
    answers = []
    for alike in zip(*(run.answers for run in runs), strict=True):
        if len({(answer.axes, answer.kind) for answer in alike}) > 1:
            raise EpivaneError(f"--ask {alike[0].question!r} has different axes in {listed(names)}. Use total(...).")
        answers.append(replace(alike[0], draws=combine_draws([answer.draws for answer in alike], weights)))
    peaks = [run.peaks for run in runs]
    if len({len(draws) for member in peaks for draws in member.values()}) > 1:  # only some members have a walk
        peaks = [{name: with_wave(draws) for name, draws in member.items()} for member in peaks]
    valid = combine_draws([run.valid for run in runs], weights)
    totals = shared([run.totals for run in runs])
    return ScenarioRun(runs[0].scenario, runs[0].problem, by_key, tuple(answers), totals, shared(peaks), valid)


def _same_cells(a: SeriesDraws, b: SeriesDraws) -> bool:
    return a.axes == b.axes and np.array_equal(a.rows.first, b.rows.first) and np.array_equal(a.rows.last, b.rows.last)
