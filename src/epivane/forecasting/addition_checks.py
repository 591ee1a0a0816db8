"""Warnings for a scenario's new flows and compartments, where the rest of the model doesn't allow for them."""

from collections.abc import Iterator
from dataclasses import replace

from epivane.errors import listed, warning
from epivane.language.model import Model
from epivane.language.statements import Flow
from epivane.language.transmission import reachable, transmission


def addition_warnings(fitted: Model, changed: Model) -> list[str]:
    return [*_uncounted_flows(fitted, changed), *_missing_flows(fitted, changed)]


def _uncounted_flows(fitted: Model, changed: Model) -> Iterator[str]:
    """People who take a new route around whatever a stream counts would pass for people spared."""
    old = transmission(fitted).host_infections
    guessed = transmission(replace(changed, infections=())).host_infections
    infections = {*old, *guessed, *changed.infections}
    reads = {stream.name: changed.names_reached(stream.likelihood) for stream in changed.streams}
    courses = {x.name: _course(changed, x, infections) for x in changed.transitions if x.name in infections}
    of_old = set().union(*(courses[name] for name in old))
    for flow in (x for x in changed.transitions if x.name not in fitted.declared and not x.is_label_move):
        if flow.name in infections:
            own, counted = courses[flow.name], of_old
        elif flow.source and flow.target and flow.source not in fitted.compartments:
            own, counted = {flow.name}, {x.name for x in fitted.transitions if x.target == flow.target}
        else:
            continue
        if blind := [name for name, read in reads.items() if read & counted and not read & own]:
            cause = f"The new flow '{flow.name}' is not counted in {listed(blind)}, so its people seem to be averted"
            fix = f"If they should count, restate 'observe {blind[0]} ~ ...' in the scenario, with {flow.name} added"
            yield warning("new-flow-not-counted", f"{cause}. {fix}.")
        if flow.name in guessed and changed.infections and flow.name not in changed.infections:
            cause = f"The new flow '{flow.name}' is not counted among the new infections, or in Rt"
            line = f"infections {', '.join([*changed.infections, flow.name])}"
            yield warning("new-flow-not-counted", f"{cause}. If it should be, add '{line}' to the scenario.")


def _course(model: Model, infection: Flow, infections: set[str]) -> set[str]:
    """An infection's flow, and the compartments and flows that its people pass until they are susceptible again."""
    others = [flow for flow in model.transitions if flow.name not in infections]
    susceptible = {flow.source for flow in model.transitions if flow.name in infections} - {infection.target}
    later = reachable([infection.target], [(flow.source, flow.target) for flow in others], avoiding=susceptible)
    return {infection.name, *later, *(flow.name for flow in others if flow.source in later)}


def _missing_flows(fitted: Model, changed: Model) -> Iterator[str]:
    """One for each way of leaving or moving that people lose when they enter a new compartment.

    Only the flows of a `for` line count, and those of a kind that every fitted compartment has.
    """
    present = {(flow.source, _kind(flow)) for flow in changed.transitions}
    usual = [
        flow
        for flow in fitted.transitions
        if _kind(flow) and (flow.family or all((name, _kind(flow)) in present for name in fitted.compartments))
    ]
    lost = {
        (entry.target, _kind(flow)): flow
        for entry in changed.transitions
        for flow in usual
        if entry.source == flow.source and entry.target not in (None, *fitted.compartments)
    }
    for (name, kind), flow in lost.items():
        if (name, kind) not in present:
            cause = f"The new compartment {name} has no flow like '{flow.line}', so its people never {kind}"
            yield warning("new-compartment-lacks-flow", f"{cause}. If they should, add one to the scenario.")


def _kind(flow: Flow) -> str:
    """What the flow's people do, if they leave the model or move along an axis."""
    if flow.target is None:
        return "leave the population"
    axes = (*flow.to_next, *flow.to_each)
    return f"change {' or '.join(axes)}" if flow.is_label_move and axes else ""
