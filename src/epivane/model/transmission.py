"""Which flows are new infections, and who is infected, read from the model's structure."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from epivane.errors import listed
from epivane.model.arithmetic import calculate
from epivane.model.expressions import Call, Expression, Name, Pick, children
from epivane.model.model import Flow, Model


@dataclass(frozen=True)
class Transmission:
    infections: tuple[str, ...]  # flows
    infected: tuple[str, ...]  # compartments, from the first of an infection to the last that passes it on
    unclear: str = ""  # why there is no single Rt, if there is none


def transmission(model: Model) -> Transmission:
    """New infections are the flows whose per-person rate rises with a compartment downstream."""
    drivers = {flow.name: found for flow in model.flows if (found := _drivers(model, flow))}
    sources = {flow.source for flow in model.flows if flow.name in drivers}
    driven = [flow for flow in model.flows if flow.name in drivers and (flow.source or flow.target not in sources)]
    others = [flow for flow in model.flows if flow not in driven]
    # A flow that leads to nobody who drives one, such as quarantine by tracing, is no infection.
    driving = {name for flow in driven for name in drivers[flow.name]}
    catching = [flow for flow in driven if _reachable([flow.target], others) & driving]
    if not catching:
        return Transmission((), (), "no flow's per-person rate depends on a compartment downstream of it")
    susceptible = {flow.source for flow in catching}
    course = [f for f in model.flows if f not in catching and not {f.source, f.target} & (susceptible | {None})]
    infectious = {name for flow in catching for name in drivers[flow.name]}
    after = _reachable([flow.target for flow in catching], course)
    infected = tuple(name for name in model.compartments if name in after and _reachable([name], course) & infectious)
    names = tuple(flow.name for flow in catching)
    if crossed := [flow.name for flow in catching if not drivers[flow.name] & _reachable([flow.target], course)]:
        return Transmission(
            names, infected, f"{listed(crossed)} is driven by another population, as with hosts and vectors"
        )
    links = [Flow("", flow.target, name, flow.rate) for flow in catching for name in drivers[flow.name]] + course
    links = [each for each in links if each.source in infected and each.target in infected]
    joined = _reachable(infected[:1], links + [Flow("", each.target, each.source, each.rate) for each in links])
    return Transmission(
        names, infected, f"{listed(names)} spread apart, as competing variants do" * (len(joined) < len(infected))
    )


def _reachable(starts: Iterable[str | None], flows: Collection[Flow]) -> set[str]:
    found = {start for start in starts if start}
    while more := {flow.target for flow in flows if flow.source in found and flow.target} - found:
        found |= more
    return found


def _drivers(model: Model, flow: Flow) -> set[str]:
    """The compartments, other than its source, that raise a flow's rate at arbitrary values of everything else."""
    named = (model.names_reached(flow.rate) & set(model.compartments)) - {flow.source}
    found = set()
    for seed in range(4 * bool(named)):
        chance, given = random.Random(seed), dict[Expression, float]()

        def arbitrary(
            part: Expression, chance: random.Random = chance, given: dict[Expression, float] = given
        ) -> float:
            if isinstance(part, Pick) or (isinstance(part, Call) and part.function in ("mix", "total")):
                return math.prod(calculate(model, child, arbitrary) for child in children(part))
            return given.setdefault(part, 9.0 if part == Name("N") else chance.uniform(0.1, 0.6))

        before = calculate(model, flow.rate, arbitrary)
        for name in named:
            given[Name(name)] = (size := given.get(Name(name), 0.3)) * 1.01
            if abs(calculate(model, flow.rate, arbitrary)) > abs(before) * (1 + 1e-12):
                found.add(name)
            given[Name(name)] = size
    return found
