"""What a model allows but its author probably didn't mean."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from epivane.binding.problem import Problem
from epivane.engine.motion import Motion
from epivane.engine.paths import Paths, run
from epivane.engine.reproduction import Generations
from epivane.errors import ModelError, listed
from epivane.graph.draws import prior_draws
from epivane.model.arithmetic import factors
from epivane.model.expressions import Call, Name, text
from epivane.model.model import Model

_DRAWS = 200
_DEATH = re.compile(r"^(d|dead|deceased|died)\d*$|death|\bdie|dying|mortal|fatal", re.IGNORECASE)


def likely_mistakes(problem: Problem) -> list[str]:
    """Warnings, judged at t = 0 over draws from the priors."""
    model = problem.model
    found = [*_repeated_rates(model), *_counted_in_n(model)]
    if model.flows:
        draws = prior_draws(problem.graph, problem.unknowns, 1, _DRAWS, ("mistakes",))
        paths = run(problem, draws, _DRAWS, days=1)
        _require_whole_population(paths)
        with np.errstate(all="ignore"):
            found += [*_huge_r0(paths), *_long_steps(paths), *_nobody_infected(paths)]
    return found


def _repeated_rates(model: Model) -> Iterator[str]:
    for stream in model.streams:
        products = [
            each for each in model.reached(stream.likelihood) if isinstance(each, Call) and each.function in "*/"
        ]
        for flow in model.flows:
            wanted = factors(model, flow.rate)
            if len(wanted) > 1 and any(all(part in factors(model, each) for part in wanted) for each in products):
                yield (
                    f"'{stream.name}' uses {text(flow.rate)}, the rate of '{flow.name}' at one instant. For the people "
                    f"who moved during each row's period, write '{flow.name}': on weekly rows it is seven times larger."
                )


def _counted_in_n(model: Model) -> Iterator[str]:
    if not any("N" in model.names_reached(flow.rate) for flow in model.flows):
        return
    parts: list[set[str]] = []
    for flow in model.flows:
        ends = {end for end in (flow.source, flow.target) if end}
        parts = [part for part in parts if not part & ends] + [ends.union(*(part for part in parts if part & ends))]
    if len(parts) > 1:
        groups = [", ".join(name for name in model.compartments if name in part) for part in parts]
        total = groups[0].replace(", ", " + ")
        yield f"N counts separate populations together ({'; '.join(groups)}). Define the one you mean, as in 'hosts = {total}'."
    sinks = set(model.compartments) - {flow.source for flow in model.flows}
    dead = {
        f.target for f in model.flows if f.target in sinks and (_DEATH.search(f.target or "") or _DEATH.search(f.name))
    }
    if names := [name for name in model.compartments if name in dead]:
        yield (
            f"N counts {listed(names)}, which seems to hold the dead. Divide by N - {' - '.join(names)}, or let the "
            "deaths flow to nowhere and use cumulative(...) for their total."
        )


def _require_whole_population(paths: Paths) -> None:
    problem, model = paths.problem, paths.problem.model
    if model.population is not None and model.rest is None:
        total, population = (
            sum(paths.node(node) for node in problem.initial.values()),
            paths.node(problem.lowering.population),
        )
        if np.nanmax(np.abs(total - population) - 1e-6 * population) > 0.5 * (model.dynamics == "binomial"):
            message = "The initial sizes don't add up to the population. Let one compartment take up the difference: "
            raise ModelError(model.population.place.point(f"{message}'initial {model.compartments[0]} = rest'."))


def _huge_r0(paths: Paths) -> Iterator[str]:
    generations = Generations(paths.problem)
    if generations.transmission.infected:
        r0 = np.sort(np.nan_to_num(generations.rt(paths, np.array([0])), posinf=0).reshape(-1, _DRAWS).max(0))
        flows = [flow for flow in paths.problem.model.flows if flow.name in generations.transmission.infections]
        if (typical := r0[_DRAWS // 2]) > 100:
            divided = "N" in paths.problem.model.names_reached(flows[0].rate)
            fix = "Check the units: rates are per day." if divided else f"Did you mean '{text(flows[0].rate, 5)} / N'?"
            yield f"Under the priors, R0 is about {float(f'{typical:.1g}'):,.0f}. {fix}"


def _nobody_infected(paths: Paths) -> Iterator[str]:
    problem, found = paths.problem, Generations(paths.problem).transmission
    seeded = problem.arrivals or any(np.any(paths.node(problem.initial[name]) > 0) for name in found.infected)
    imports = any(
        f.target in found.infected and f.source not in found.infected and f.name not in found.infections
        for f in problem.model.flows
    )
    added = any(
        isinstance(e, Call) and e.function == "+" and not problem.model.names_reached(e.args[1]) & set(found.infected)
        for f in problem.model.flows
        for e in problem.model.reached(f.rate)
    )
    if found.infected and not (
        seeded or imports or added or any(np.any(paths.daily(name) > 0) for name in found.infections)
    ):
        yield f"Nobody is infected at the start, so nothing will happen. Add a line such as 'initial {found.infected[-1]} = 1'."


def _long_steps(paths: Paths) -> Iterator[str]:
    problem, model = paths.problem, paths.problem.model
    if model.dynamics != "binomial":
        return
    motion, infections = Motion(problem, paths.values.backend), Generations(problem).transmission.infections
    drive = {node: paths.values[node][1] if problem.is_series(node) else paths.values[node] for node in motion.drivers}
    drive |= {problem.paths[name]: np.float64(1) for name in problem.noises}
    sizes = {name: paths.node(problem.lowering.node(Name(name)))[0] + 1 for name in model.compartments}
    rates, steps = (
        dict(zip(problem.rates, motion.flow_rates(sizes, drive, np.float64(0)), strict=True)),
        model.steps or 1,
    )
    for name, size in sizes.items():
        leaving = sum(rates[flow.name] for flow in model.flows if flow.source == name and flow.name not in infections)
        pace = float(np.median(model.stage_count(name) * leaving / size)) / steps
        if pace > 0.22:
            yield (
                f"At {steps} step{'s' * (steps > 1)} a day, the stay in {name} is {pace / -np.expm1(-pace) - 1:.0%} longer "
                f"than its rates say. For 5% or less, write 'dynamics binomial steps={int(np.ceil(pace * steps / 0.1))}'."
            )
