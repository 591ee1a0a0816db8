"""The draws of a fit or of the priors, made ready to run under each scenario."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from epivane.compiler.bind import bind
from epivane.compiler.draws import prior_draws
from epivane.compiler.problem import Problem
from epivane.engine.moves import Moves
from epivane.engine.paths import Trajectory, series_shapes
from epivane.errors import ScenarioError, listed
from epivane.fitting.delay_lengths import for_scenario
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws
from epivane.forecasting.forward import with_solver_steps
from epivane.forecasting.queries import Queries
from epivane.forecasting.series_draws import stream_rows
from epivane.language.expressions import Date, Number
from epivane.language.scenario_text import Scenario
from epivane.language.scenarios import CHANGED, with_scenario
from epivane.native.backend import NUMPY


def under_scenarios(model_draws: ModelDraws, job: Job, queries: Queries, stop: int) -> dict[Scenario, ModelDraws]:
    """The baseline and each scenario, with the same draws, random numbers and solver's steps."""
    baseline, asked = model_draws, queries.asked_names
    if queries.given.statements:
        baseline = _under(model_draws, job, queries.given, asked | queries.scenario_names)
    runs = [baseline, *(_under(baseline, job, scenario, asked) for scenario in queries.scenarios)]
    for problem in (run.problem for run in runs):
        rows = {s.name: stream_rows(problem, s, int(s.rows.last[-1]) + 1, stop) for s in problem.streams}
        problem.require_inputs(stop, rows)
    runs = [checked for run in runs for checked in with_solver_steps(run, [run.problem], stop)]
    widest = max((run.problem for run in runs), key=lambda problem: (problem.groups, len(series_shapes(problem))))
    shared = (replace(run, steps=max(run.steps for run in runs), batched_as=widest) for run in runs)
    return dict(zip([queries.given, *queries.scenarios], shared, strict=True))


def forecast_start(problem: Problem, origin: float = 0) -> Date | Number:
    """The first day after the data. Without dates, it counts from the `origin`."""
    calendar = problem.calendar
    if calendar.dated:
        return Date(int(calendar.first_day(problem.days)))
    return Number(origin + problem.days / calendar.per_unit)


def _under(before: ModelDraws, job: Job, scenario: Scenario, asked: Collection[str]) -> ModelDraws:
    problem = before.problem
    model = with_scenario(problem.model, scenario, forecast_start(problem), asked)
    changed = bind(model, job.series, job.tables, decided=replace(problem.decisions, delay_lengths={}))
    _require_same_axes(problem, changed, scenario)
    key = (*before.key, "scenario")
    draws = prior_draws(changed.graph, changed.parameters, problem.days, before.count, key, before.draws)
    if (decided := for_scenario(problem, changed, draws)) != changed.decisions:
        changed = bind(model, job.series, job.tables, decided=decided)
    inputs = {name: replace(bound, drives=changed.inputs[name].drives) for name, bound in problem.inputs.items()}
    changed = replace(changed, inputs=inputs)
    trajectory = before.trajectory and _carried_over(before.trajectory, problem, changed, before.count)
    return replace(before, problem=changed, draws=draws, trajectory=trajectory, checked_days=0)


def _require_same_axes(problem: Problem, changed: Problem, scenario: Scenario) -> None:
    if list(changed.labels) != list(problem.labels):
        fix = "Write it in the model and fit that again, with a rate of 0 for the scenario to change"
        raise ScenarioError(f"Scenario '{scenario.name}' needs an axis that the fitted model doesn't have. {fix}.")
    for name, node in (changed.paths | changed.constants).items():
        name = name.removesuffix(CHANGED)
        before = (problem.paths | problem.constants).get(name)
        if before is not None and not set(problem.graph[before].axes) <= set(changed.graph[node].axes):
            lost = listed(problem.graph[before].axes)
            raise ScenarioError(f"Scenario '{scenario.name}' takes {lost} from '{name}'. Write '{name}[{lost}] = ...'.")


def _carried_over(fitted: Trajectory, problem: Problem, changed: Problem, count: int) -> Trajectory:
    """The sampled paths, with nobody so far in the compartments and flows that a scenario adds."""
    old, new, times = Moves(problem, NUMPY), Moves(changed, NUMPY), len(next(iter(fitted.series.values())))
    series = {
        name: fitted.series[name] if name in fitted.series else np.zeros((times, *shape, count))
        for name, shape in series_shapes(changed).items()
    }
    people = dict(zip(old.slot_names, fitted.state, strict=True))
    slots = zip(new.slot_names, new.shapes, strict=True)
    return Trajectory(series, [people.get(name, np.zeros((*shape, count))) for name, shape in slots])
