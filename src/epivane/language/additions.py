"""The statements of a scenario that add to a model, or replace one of its flows, streams or initial sizes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from epivane.language import statements as m
from epivane.language.builder import ForEach, Setting
from epivane.language.expansion import members, with_family
from epivane.language.model import Model
from epivane.language.overrides import with_statement
from epivane.language.source import Fault, refuse


def with_additions(model: Model, statements: Iterable[m.Statement]) -> Model:
    """Definitions and priors must have new names."""
    extended, added = model, set[str]()
    for statement in statements:
        if isinstance(statement, m.Flow | ForEach):
            if (name := (statement.flow if isinstance(statement, ForEach) else statement).name) in added:
                refuse([Fault(statement.place, f"'{name}' is given twice. Give each flow a name of its own.")])
            added.add(name)
        _require_new_compartments(model, statement)
        extended = _with(extended, statement)
    return extended


def _require_new_compartments(model: Model, statement: m.Statement) -> None:
    if isinstance(statement, m.Stages | m.OwnStrata):
        names = [statement.compartment] if isinstance(statement, m.Stages) else statement.compartments
        if old := [name for name in names if name in model.compartments]:
            cause = f"A scenario can give stages and strata only to the compartments that it adds, and not to {old[0]}"
            refuse([Fault(statement.place, f"{cause}. Change the model and fit it again.")])


def _with(model: Model, new: m.Statement) -> Model:
    match new:
        case ForEach():
            old = [flow for flow in model.transitions if flow.family == new.flow.name]
            definitions = tuple(x for x in model.definitions if not (old and x.name == new.flow.name))
            model = replace(model, definitions=definitions)
            if lacking := {flow.name for flow in old} - {flow.name for flow in members(new)}:
                cause = f"'{new.flow.name}' is already a 'for' line, which also has {min(lacking)}"
                refuse([Fault(new.place, f"{cause}. Name all its compartments, or choose another name.")])
            for flow in members(new):
                model = _with_flow(model, flow)
            return with_family(model, new)
        case m.Flow():
            return _with_flow(model, new)
        case m.Definition():
            return replace(model, definitions=(*model.definitions, new))
        case m.Prior():
            return replace(model, priors=(*model.priors, new))
        case m.OwnStrata():
            return replace(model, own_strata=(*model.own_strata, new))
        case m.Stream() if all(old.name != new.name for old in model.streams):
            return replace(model, streams=(*model.streams, new))
    assert isinstance(new, Setting | m.Initial | m.Stages | m.Stream | m.Title)
    return with_statement(model, new, model)


def _with_flow(model: Model, new: m.Flow) -> Model:
    """A flow that has an old one's name and ends takes its place."""
    field, old = "events" if isinstance(new, m.Event) else "flows", model.declared.get(new.name)
    changed: dict[str, Any] = {field: (*getattr(model, field), new)}
    if isinstance(old, m.Flow):
        if (type(old), old.ends) != (type(new), new.ends):
            cause = f"The model already has '{old.line}'"
            refuse([Fault(new.place, f"{cause}. Keep its ends to change its rate, or choose another name to add one.")])
        changed[field] = tuple(replace(new, family=old.family) if x is old else x for x in getattr(model, field))
    return replace(model, **changed)
