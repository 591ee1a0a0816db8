"""A warning for a compartment that a scenario adds, whose people miss the deaths, ageing or travel of the others."""

from collections.abc import Iterator

from epivane.errors import warning
from epivane.language.model import Model
from epivane.language.statements import Flow


def missing_flow_warnings(fitted: Model, changed: Model) -> Iterator[str]:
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
