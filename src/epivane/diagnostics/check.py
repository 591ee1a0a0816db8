"""The `check` document: a model's equations, priors and likely mistakes, before any fit."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from epivane.compiler.problem import Problem
from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.diagnostics.checks.first_day import first_day
from epivane.diagnostics.checks.mixing import matrix_notes
from epivane.diagnostics.derived import DerivedSeries
from epivane.diagnostics.estimates import elements, estimate, indexed
from epivane.distributions.parameter import ContinuousParameter, Parameter
from epivane.engine.paths import Paths
from epivane.engine.reproduction import NextGeneration
from epivane.errors import listed, unaccepted
from epivane.fitting.model_draws import ModelDraws, from_prior
from epivane.language.expansion import lines_of
from epivane.language.expressions import text
from epivane.language.kinds import Kinds
from epivane.language.model import Model
from epivane.language.signatures import role_of
from epivane.language.statements import Event, Flow
from epivane.language.titles import Titles

_DRAWS = 2000
_LEVELS = np.linspace(0, 1, 41).clip(1e-9, 1 - 1e-9)  # among them are those of a median and a 95% interval
_MIN_MASS = 1e-9  # between a prior's bounds; with less, its quantiles lose their digits


def first_day_draws(problem: Problem) -> ModelDraws:
    """Draws from the priors, of which only the first day is checked."""
    return from_prior(problem, _DRAWS, 0, days=1)


def prior_estimates(model_draws: ModelDraws, as_dates: bool = True) -> dict[str, dict[str, Any]]:
    """Each prior as it is written, with its median and 95% interval unless it is a function of time."""
    problem = model_draws.problem
    priors, first, kinds = {}, first_day(problem), Kinds(problem.model)
    for prior in problem.model.priors:
        exact = _exact_quantiles(first, problem.lowering.parameters.get(prior))
        for name in prior.names:
            draws = model_draws.draws.get(name, np.array([np.nan])).reshape(-1) if exact is None else exact
            calendar = problem.calendar.clock if as_dates and kinds.is_date(name) else None
            interval = estimate(draws, calendar) if role_of(prior.distribution) in ("continuous", "shares") else {}
            priors[indexed(name, prior.axes)] = {"prior": text(prior.distribution), **interval}
    return priors


def check_problem(problem: Problem, accepted: Collection[str] = ()) -> dict[str, Any]:
    model, warnings = problem.model, unaccepted([*problem.warnings, *likely_mistakes(problem)], accepted)
    model_draws, derived = first_day_draws(problem), DerivedSeries(problem)
    at_start = model_draws.thinned(500).collect(
        lambda paths, _: {name: derived.series(paths, name, np.array([-1])) for name in derived.axes}, 1
    )
    return {
        "model": model.file,
        "dynamics": model.dynamics.name,
        "equations": equations(model),
        "priors": prior_estimates(model_draws),
        "at_start": {
            element: estimate(draws)
            for name, axes in derived.axes.items()
            for element, draws in _by_variant(problem, name, axes, at_start[name])
        },
        "infections": list(derived.generations.transmission.infections),
        "labels": {axis: list(problem.labels[axis]) for axis in model.axes},
        "start": problem.calendar.value(0, first=True),
        "time": problem.calendar.describe(),
        "titles": dict(Titles.of(model).by_name),
        "notes": [_infections_note(derived.generations), *problem.notes, *matrix_notes(problem)],
        "warnings": warnings,
    }


def _by_variant(problem: Problem, name: str, axes: tuple[str, ...], x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The draws for each variant, with those of all the groups together."""
    variants = tuple(axis for axis in axes if axis not in problem.model.strata)
    dims = [1 + list(problem.labels).index(axis) for axis in variants]
    shape = (*problem.graph.shape(variants), -1)
    return elements(problem, name, variants, np.moveaxis(x, dims, range(len(dims))).reshape(shape))


def equations(model: Model) -> list[str]:
    """The flows, each compartment's balance and first size, the definitions and the likelihoods, as lines."""
    lines = [_flow_equation(flow) for flow in model.transitions]
    for name in model.compartments:
        terms = [f"+ {_term(model, flow, name, 'in')}" for flow in model.flows if flow.target == name]
        terms += [f"- {_term(model, flow, name, 'out')}" for flow in model.flows if flow.source == name]
        balance = " ".join(terms).removeprefix("+ ") or "0"
        stages = f"  (in {model.stage_count(name)} stages)" if model.stage_count(name) > 1 else ""
        shown = indexed(name, model.axes_of(name)) if model.own_strata else name
        change = f"d{shown}/dt" if model.dynamics.is_differential else f"change in {shown}"
        lines.append(f"{change} = {balance}{stages}")
    if model.population is not None:
        lines.append(f"N(0) = {text(model.population)}")
    for initial in model.initials:
        if initial.value is not None:
            value = text(initial.value)
            when = f" gains {value} at {text(initial.at)}" if initial.at else f"(0) = {value}"
            lines.append(indexed(initial.compartment, initial.labels) + when)
    if model.rest is not None:
        lines.append(f"{indexed(model.rest, model.rest_labels)}(0) = the rest")
    lines += ["From these sizes the model settles, and starts at its steady state."] * model.equilibrium
    for definition in model.definitions:
        for labels, line in lines_of(definition).values():
            lines.append(f"{indexed(definition.name, labels or definition.axes)} = {text(line)}")
    for stream in model.streams:
        how = f"= {text(stream.likelihood.args[0])}" if stream.is_exact else f"~ {text(stream.likelihood)}"
        lines.append(f"{indexed(stream.name, stream.axes)} {how}")
    lines += [f"{figure.name} = {text(figure.value)} ~ {text(figure.likelihood)}" for figure in model.figures]
    return lines


def _term(model: Model, flow: Flow, compartment: str, direction: str) -> str:
    """A flow in a compartment's balance, summed over the axes that the compartment lacks."""
    lacking = [axis for axis in model.axes_of(flow.source, flow.target) if axis not in model.axes_of(compartment)]
    term = f"total({flow.name}, {', '.join(lacking)})" if lacking else flow.name
    return f"{term} ({direction})" if flow.changes_label else term


def _flow_equation(flow: Flow) -> str:
    """The ends are shown wherever the balances don't show them."""
    if isinstance(flow, Event):
        return f"{flow.name} = {text(flow.rate)}  (people, {flow.ends}, {flow.timing})"
    has_labels = flow.source_labels or flow.target_labels or flow.changes_label
    return f"{flow.name} = {text(flow.rate)}" + (f"  ({flow.ends})" if has_labels else "")


def _infections_note(generations: NextGeneration) -> str:
    found = generations.transmission
    if "Rt" in generations.problem.model.declared:
        return "Rt is defined in the model file."
    if not found.infections and generations.problem.model.renewals == 1:
        return "Rt is that of the renewal equation."
    if generations.unclear:
        return f"Rt is not derived, because {generations.unclear}. To have it reported, define 'Rt = ...'."
    note = f"New infections: {listed(found.infections)}."
    note += f" Rt comes from the next-generation matrix of {listed(found.infected)}."
    if found.host_infections != found.infections:
        note += f" It counts a whole cycle through the vectors, from one {found.host_infections[0]} to the next."
    return note


def _exact_quantiles(paths: Paths, parameter: Parameter | None) -> np.ndarray | None:
    """Evenly spaced quantiles to stand in for a prior's draws, where its arguments are single fixed numbers."""
    if not isinstance(parameter, ContinuousParameter) or parameter.pooled:
        return None
    *args, lower, upper, _ = given = [np.unique(value) for value in paths.values.of(parameter.args)]
    if any(value.size > 1 for value in given):
        return None
    with np.errstate(all="ignore"), suppress(NotImplementedError):
        low, high = (parameter.family.tails(end, args)[0] for end in (lower, upper))
        if high - low > _MIN_MASS:
            return parameter.family.quantile(low + _LEVELS * (high - low), *args)
    return None
