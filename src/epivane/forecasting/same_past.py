"""A forecast goes on from what was fitted, so its scenarios must leave the fitted days as they were."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.values import Values
from epivane.engine.paths import Paths
from epivane.errors import EpivaneError
from epivane.fitting.model_draws import ModelDraws
from epivane.language.scenario_text import BASELINE, Scenario

Past = dict[tuple[str, object], tuple[np.ndarray, np.ndarray]]  # each series' days, and its values on them


def require_same_past(fitted: ModelDraws, by_scenario: Mapping[Scenario, ModelDraws]) -> None:
    """Values are compared, so a future date may be moved."""
    if not (changed := {scenario: draws for scenario, draws in by_scenario.items() if scenario.statements}):
        return
    shared = next(iter(changed.values()))
    fitted = replace(fitted, steps=shared.steps, batched_as=shared.batched_as)
    altered: dict[Scenario, list[int]] = {scenario: [] for scenario in changed}
    runs = [draws.runs() for draws in changed.values()]
    for paths, _ in fitted.runs():
        before = _past(paths)
        for days, run in zip(altered.values(), runs, strict=True):
            days += _altered_days(before, _past(next(run)[0]))
    for scenario, days in altered.items():
        if days:
            calendar, now = fitted.problem.calendar, fitted.problem.days
            today = calendar.value(now, first=True) if calendar.dated else calendar.in_units(now)
            subject = "--given" if scenario.name == BASELINE else f"The scenario '{scenario.name}'"
            raise EpivaneError(
                f"{subject} alters the past, from {calendar.text(max(0, min(days)), first=True)}, and a "
                f"forecast goes on from what was fitted. Begin the change later, with step({today}) or "
                "step(forecast_start), or use 'epivane simulate' on the fit to ask what would have happened."
            )


def _altered_days(before: Past, after: Past) -> Iterator[int]:
    """What a scenario adds may have a past of its own, unless that would have to be drawn at random."""
    for key, (days, values) in after.items():
        if key in before or key[0] not in ("series", "stream"):
            earlier = before[key][1] if key in before else np.zeros(())
            if not np.array_equal(earlier, values):
                same = np.isclose(earlier, values, rtol=1e-9, atol=1e-12, equal_nan=True)  # but for rounding error
                yield from days[~same.reshape(len(same), -1).all(1)][:1].tolist()


def _past(paths: Paths) -> Past:
    """Every series that the likelihood depends on."""
    problem, days = paths.problem, np.arange(-1, paths.days)
    past: Past = {("series", name): (days, series) for name, series in paths.trajectory.series.items()}
    for stream in problem.streams:
        shape = (len(stream.rows), *problem.graph.shape(stream.axes), paths.count)
        for i, argument in enumerate(paths.arguments(stream, stream.rows)):
            past["stream", (stream.name, i)] = stream.rows.last, np.broadcast_to(argument, shape)
    if not problem.model.dynamics.stochastic:
        return past
    # Sampled paths are copied and not run again, so here it is their rates that must be unchanged.
    past |= {("initial", name): (days[:1], paths.node(node)[None]) for name, node in problem.initial.items()}
    zeros = np.zeros((len(days), *[1] * len(problem.labels), paths.count))
    for fraction in {0.0, 1 - 1 / problem.steps}:
        values = _at_opening(paths, fraction)
        moving = dict(zip(problem.rates, values.of(problem.rates.values()), strict=True))
        for event in problem.events:
            share = values[event.first] + (0 if event.second is None else values[event.second])
            moving[event.flow.name] = moving.get(event.flow.name, 0) + values[event.people] * share
        past |= {("rate", (name, fraction)): (days[1:], (value + zeros)[1:]) for name, value in moving.items()}
    return past


def _at_opening(paths: Paths, fraction: float) -> Values:
    """The graph's values at this fraction of each day, with the state at the start of that day."""
    problem, closing = paths.problem, paths.values
    known = {node: value for node, value in closing.known.items() if not problem.graph[node].args}
    known |= dict(zip(problem.recalled, closing.of(problem.recalled), strict=True))
    known[problem.lowering.t] = closing[problem.lowering.day] + fraction
    for name in problem.initial:
        sizes = paths.trajectory.series[name]
        known[problem.paths[name]] = np.concatenate([sizes[:1], sizes[:-1]])
    return Values(problem.graph, closing.backend, known)
