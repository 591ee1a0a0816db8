"""What each scenario averts, compared draw by draw with the reference."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epivane.diagnostics.estimates import elements, estimate
from epivane.forecasting.scenario_runs import ScenarioRun, ScenarioRuns, change
from epivane.language.transmission import transmission

Outcome = tuple[str, str, str]  # its kind, its name and its label, which is empty for all groups together


def averted(runs: ScenarioRuns) -> list[dict[str, Any]]:
    """For each outcome that all the runs have, each run's figures by its name."""
    if len(runs.scenarios) == 1:
        return []
    by_run = [dict(_outcomes(runs, run)) for run in runs.scenarios]
    reference, used = by_run[runs.scenarios.index(runs.reference)], [_units_used(runs, x) for x in runs.scenarios]
    entries = []
    for key in (key for key in reference if all(key in outcomes for outcomes in by_run)):
        values = [outcomes[key] for outcomes in by_run]
        figures = map(_figures, values, [reference[key]] * len(values), used, _chances_of_lowest(values))
        scenarios = dict(zip((run.name for run in runs.scenarios), figures, strict=True))
        entries.append(dict(zip(("kind", "outcome", "label"), key, strict=True)) | {"scenarios": scenarios})
    return entries


def _outcomes(runs: ScenarioRuns, run: ScenarioRun) -> Iterator[tuple[Outcome, np.ndarray]]:
    """The questions whose answer is a number, the total of each stream that is a count, and new infections."""

    def by_label(kind: str, name: str, axes: tuple[str, ...], draws: np.ndarray, adds_up: bool) -> Iterator[Any]:
        if axes and adds_up:
            yield (kind, name, ""), draws.reshape(-1, draws.shape[-1]).sum(0)
        yield from (((kind, name, label[1:-1]), x) for label, x in elements(runs.problem, "", axes, draws))

    unit = runs.queries.per and runs.queries.per.name
    for answer in run.answers:
        if answer.kind == "number" and answer.name != unit:
            finite = np.where(np.isfinite(answer.draws), answer.draws, np.nan)
            yield from by_label("question", answer.name or answer.question, answer.axes, finite, answer.adds_up)
    for stream in run.problem.streams:
        series = run.series.get(("expected", stream.name))
        if stream.is_count and not stream.family.is_joint and series is not None and len(series.rows):
            yield from by_label("stream", stream.name, series.axes, series.draws.sum(0), True)
    flows = [name for name in transmission(run.problem.model).host_infections if name in run.totals]
    if flows:
        yield ("infections", "new infections", ""), np.sum([run.totals[name] for name in flows], 0)


def _units_used(runs: ScenarioRuns, run: ScenarioRun) -> np.ndarray | None:
    """Beyond those of the baseline. So two plans with one supply are compared for each dose of that supply."""
    if (unit := runs.queries.per) is None:
        return None

    def total(run: ScenarioRun) -> np.ndarray:
        draws = next((answer.draws for answer in run.answers if answer.name == unit.name), None)
        return run.totals[unit.name] if draws is None else draws.reshape(-1, draws.shape[-1]).sum(0)

    return change(total(run), total(runs.baseline)) / unit.size


def _chances_of_lowest(values: Sequence[np.ndarray]) -> list[float | None]:
    """Runs that tie in a draw share it."""
    stacked = np.stack(values)
    if 2 * (defined := ~np.isnan(stacked).any(0)).sum() <= len(defined):
        return [None] * len(values)
    is_lowest = change(stacked[:, defined], stacked[:, defined].min(0)) == 0
    return (is_lowest / is_lowest.sum(0)).mean(1).tolist()


def _figures(value: np.ndarray, reference: np.ndarray, used: np.ndarray | None, best: float | None) -> dict[str, Any]:
    fewer = 0.0 - change(value, reference)
    figures = {"value": estimate(value), "averted": estimate(fewer), "share": estimate(_ratio(fewer, reference))}
    return figures | {"per": None if used is None else estimate(_ratio(fewer, used)), "best": best}


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(whole > 0, part / whole, np.nan)
