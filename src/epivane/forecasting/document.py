"""The JSON document of a forecast or a simulation."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from epivane.compiler.problem import Problem
from epivane.diagnostics.derived import peak_estimates
from epivane.diagnostics.estimates import by_date, elements, estimate, json_float, quantiles
from epivane.diagnostics.summary import without_intervals
from epivane.forecasting.averted import averted
from epivane.forecasting.questions import AnswerDraws
from epivane.forecasting.scenario_runs import ScenarioRun, ScenarioRuns, change
from epivane.forecasting.series_draws import SeriesDraws
from epivane.units import DAYS_IN

QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def forecast_document(runs: ScenarioRuns, paths: bool, levels: Sequence[float] | None = None) -> dict[str, Any]:
    """With `levels`, each date of each series also has those quantiles."""
    calendar = runs.problem.calendar
    scenarios = {
        run.name: {"changes": list(run.scenario.written)}
        | _summary(runs, run, paths, levels)
        | {"differences": _differences(runs, run, paths)}
        for run in runs.scenarios[1:]
    }
    queries = runs.queries
    document = {
        "model": runs.job.file,
        "caveat": runs.job.caveat,
        "converged": runs.converged,
        "time": calendar.describe(),
        "from": calendar.value(runs.first, first=True),
        "to": calendar.value(runs.stop - 1),
        "draws": runs.count,
        **_summary(runs, runs.baseline, paths, levels),
        "peaks_sought_to": calendar.value(runs.peak_stop - 1),
        "given": list(queries.given.written),
        "scenarios": scenarios,
        "against": queries.against,
        **({} if runs.reference is runs.baseline else {"differences": _differences(runs, runs.baseline, paths)}),
        "per": queries.per and queries.per._asdict(),
        "averted": averted(runs),
        "sweep": queries.sweep and queries.sweep.document(),
        "titles": dict(runs.titles.by_name),
        **runs.extras,
        "notes": list(runs.notes),
        "warnings": list(runs.warnings),
    }
    return document if runs.has_intervals else without_intervals(document)


def _by_date(
    problem: Problem, all_series: Iterable[SeriesDraws], paths: bool, levels: Sequence[float] | None = None
) -> dict[str, Any]:
    """Estimates for each date of each element, under "streams" and, if wanted, "paths"."""
    sections: dict[str, Any] = {"streams": {}, "paths": {}} if paths else {"streams": {}}
    for series in all_series:
        section = "streams" if series.kind == "stream" else "paths"
        if section not in sections or series.kind == "expected" or not len(series.rows):
            continue
        for element, values in elements(problem, series.name, series.axes, series.draws):
            sections[section][element] = rows = by_date(problem.calendar, series.rows.last, values)
            if levels:
                for row, column in zip(rows, quantiles(values, levels).T, strict=True):
                    row["quantiles"] = {f"{level:g}": json_float(x) for level, x in zip(levels, column, strict=True)}
    return sections


def _summary(runs: ScenarioRuns, run: ScenarioRun, paths: bool, levels: Sequence[float] | None) -> dict[str, Any]:
    problem, last = runs.problem, {}
    for (kind, name), series in run.series.items():
        if kind == "compartment" and runs.whole_draws:
            last[name] = estimate(series.draws[-1].reshape(-1, series.draws.shape[-1]).sum(0))
        elif kind == "compartment" or name == "Rt":
            last |= {element: estimate(x) for element, x in elements(problem, name, series.axes, series.draws[-1])}
    peaks = peak_estimates(run.problem, run.peaks)
    if not runs.first:  # a simulation has no last day of data for a peak to precede, or a wave to hold
        dropped = ("passed", "this_wave", "later_higher")
        peaks = {name: {key: x for key, x in peak.items() if key not in dropped} for name, peak in peaks.items()}
    return _by_date(problem, run.series.values(), paths, levels) | {
        "last_day": last,
        "totals": {name: estimate(draws) for name, draws in run.totals.items()},
        "peaks": peaks,
        "answers": [answer for asked in run.answers for answer in answer_estimates(problem, asked)],
    }


def _probability(holds: np.ndarray, draws: np.ndarray) -> float | None:
    """The mean of `holds` over the defined draws, or None unless most draws are defined."""
    defined = ~np.isnan(draws)
    return float(holds[defined].mean()) if 2 * defined.sum() > len(draws) else None


def _finite(draws: np.ndarray) -> np.ndarray:
    return draws[np.isfinite(draws)] if np.isfinite(draws).any() else np.array([np.nan])


def answer_estimate(problem: Problem, kind: str, draws: np.ndarray) -> dict[str, Any]:
    """A date is estimated from the draws in which the event happens, and `probability` is their share."""
    if kind == "probability":
        return {"probability": _probability(draws != 0, draws)}
    if kind == "date":
        return estimate(_finite(draws), problem.calendar.clock) | {
            "probability": _probability(np.isfinite(draws), draws)
        }
    return estimate(np.where(np.isfinite(draws), draws, np.nan))


def answer_estimates(problem: Problem, asked: AnswerDraws) -> Iterator[dict[str, Any]]:
    on = None if asked.read_on is None else problem.calendar.value(asked.read_on)
    for label, draws in elements(problem, "", asked.axes, asked.draws):
        answer = {"question": asked.question, "label": label[1:-1], "kind": asked.kind}
        undefined = float(np.mean(~np.isfinite(draws) if asked.kind == "number" else np.isnan(draws)))
        about = {"name": asked.name, "subject": asked.subject, "on": on, "undefined": undefined}
        yield answer | answer_estimate(problem, asked.kind, draws) | about


def _differences(runs: ScenarioRuns, run: ScenarioRun, paths: bool) -> dict[str, Any]:
    problem, baseline = runs.problem, runs.reference
    shown = (series for series in run.series.values() if paths or series.kind == "stream")
    differences = filter(None, (runs.difference(run, series) for series in shown))
    scale = np.array([[DAYS_IN[problem.calendar.period]], [1]])
    pairs = zip(run.answers, baseline.answers, strict=True)
    return _by_date(problem, differences, paths) | {
        "totals": {name: estimate(change(draws, baseline.totals[name])) for name, draws in run.totals.items()},
        "peaks": {
            name: dict(
                zip(("days", "height"), map(estimate, scale * (draws[:2] - baseline.peaks[name][:2])), strict=True)
            )
            for name, draws in run.peaks.items()
            if name in baseline.peaks
        },
        "answers": [answer for asked, before in pairs for answer in _answer_differences(problem, asked, before)],
    }


def _answer_differences(problem: Problem, asked: AnswerDraws, before: AnswerDraws) -> Iterator[dict[str, Any]]:
    """A difference of dates is in the model's unit, over the draws in which the event happens in both runs."""
    after, earlier = np.broadcast_arrays(asked.draws, before.draws)
    for (label, new), (_, old) in zip(*(elements(problem, "", asked.axes, x) for x in (after, earlier)), strict=True):
        answer: dict[str, Any] = {"question": asked.question, "label": label[1:-1], "kind": asked.kind}
        gap = change(new, old)
        if asked.kind != "probability":
            answer |= estimate(_finite(gap) if asked.kind == "date" else np.where(np.isinf(gap), np.nan, gap))
        if asked.kind != "number":
            holds = [1.0 * (np.isfinite(x) if asked.kind == "date" else x != 0) for x in (new, old)]
            answer["probability"] = _probability(holds[0] - holds[1], np.where(np.isnan(old), np.nan, new))
        yield answer
