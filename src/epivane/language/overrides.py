"""`--set`: a function from Model to Model."""

import re
from collections.abc import Sequence
from dataclasses import replace

from epivane.errors import ModelError, did_you_mean, listed
from epivane.language.arithmetic import constant
from epivane.language.builder import Setting
from epivane.language.checks.names import name_faults
from epivane.language.expansion import with_lines
from epivane.language.expressions import ByLabel, Name
from epivane.language.grammar import parse_line
from epivane.language.model import Model
from epivane.language.source import Fault, lines, refuse
from epivane.language.statements import Definition, Figure, Initial, Prior, Stages, Statement, Stream, Title

_SETTING = re.compile(r"\s*(population|start|window|time|dynamics)\s*=")


def override(model: Model, changes: Sequence[str]) -> Model:
    """Replace definitions, priors or settings, each given as `name=value` or `name ~ Distribution(...)`."""
    statements = [read_change(model, change, "--set") for change in changes]
    given = {name for statement in statements for name in names_of(statement)}
    for prior in model.priors:
        if (touched := given & set(prior.names)) and touched != set(prior.names):
            raise ModelError(f"--set: {listed(prior.names)} sum to one, so set all of them or none.")
    faults = []
    for statement in statements:
        for name in names_of(statement):
            if not isinstance(model.declared.get(name), Definition | Prior):
                known = [name for name, other in model.declared.items() if isinstance(other, Definition | Prior)]
                hint = did_you_mean(name, known) or f" It has {listed(known, 20) or 'none'}."
                faults.append(Fault(statement.place, f"The model has no parameter or definition '{name}'.{hint}"))
    refuse(faults)
    changed = model
    for statement in statements:
        changed = with_statement(changed, statement, model)
    for prior in model.priors:
        if len(prior.names) > 1:
            _require_shares(changed, prior.names)
    return changed


def _require_shares(model: Model, names: tuple[str, ...]) -> None:
    if not all(isinstance(model.declared.get(name), Definition) for name in names):
        return
    if name_faults(model, frozenset())[1]:  # a circle of definitions has no value, and is reported later
        shares = [constant(model, Name(name)) for name in names]
        if None not in shares and not abs((total := sum(filter(None, shares))) - 1) < 1e-6:
            raise ModelError(f"--set: {listed(names)} must sum to one, and these sum to {total:g}.")


def read_change(model: Model, change: str, flag: str) -> Statement:
    if (setting := _SETTING.match(change)) and setting[1] not in model.declared:
        change = change.replace("=", " ", 1)
    statement_lines = list(lines(change, flag))
    try:
        statement = parse_line(statement_lines[0]) if len(statement_lines) == 1 else None
    except Fault as fault:
        raise ModelError(f"{fault}\nWrite {flag} name=value, or {flag} 'name ~ Normal(0, 1)'.") from None
    if not isinstance(statement, Definition | Prior | Setting | Initial | Stages | Stream | Title):
        raise ModelError(f"{flag} {change!r}: write name=value, or 'name ~ Normal(0, 1)'.")
    return statement


def names_of(statement: Statement) -> tuple[str, ...]:
    if isinstance(statement, Prior):
        return statement.names
    return (statement.name,) if isinstance(statement, Definition) else ()


def with_statement(model: Model, new: Statement, written: Model) -> Model:
    """The model with this in place of the statement about the same thing. `written` is the model before any change."""
    if isinstance(new, Title):
        return replace(model, titles=(*(old for old in model.titles if old.name != new.name), new))
    if isinstance(new, Setting):
        return replace(model, **new.fields)
    if isinstance(new, Initial):
        kept = (old for old in model.initials if (old.compartment, old.labels) != (new.compartment, new.labels))
        return replace(model, initials=(*kept, new))
    if isinstance(new, Stages):
        return replace(model, stages=(*(old for old in model.stages if old.compartment != new.compartment), new))
    if isinstance(new, Stream):
        if new.name not in (known := [stream.name for stream in model.observations]):
            refuse([Fault(new.place, f"The model has no stream '{new.name}'.{did_you_mean(new.name, known)}")])
        observations = [new if old.name == new.name else old for old in model.observations]
        streams = tuple(x for x in observations if not isinstance(x, Figure))
        return replace(model, streams=streams, figures=tuple(x for x in observations if isinstance(x, Figure)))
    assert isinstance(new, Definition | Prior)
    if isinstance(new, Definition) and isinstance(new.value, ByLabel):
        if not isinstance(current := model.declared[new.name], Definition):
            hint = f"Set it for all labels, or use --scenario, or in the model write {new.name} as a definition."
            raise ModelError(new.place.point(f"'{new.name}' has one prior for all its labels. {hint}"))
        return replace(model, definitions=tuple(with_lines(x, new) if x is current else x for x in model.definitions))
    names = set(names_of(new))
    old = written.declared[names_of(new)[0]]
    new = replace(new, axes=new.axes or (old.axes if isinstance(old, Definition | Prior) else ()))
    priors = [prior for prior in model.priors if not names & set(prior.names)]
    definitions = [definition for definition in model.definitions if definition.name not in names]
    # A replacement keeps its place in the file's order, which is the order of the summary.
    if isinstance(new, Prior):
        priors.insert(model.priors.index(old) if old in model.priors else len(priors), new)
    else:
        definitions.insert(model.definitions.index(old) if old in model.definitions else len(definitions), new)
    return replace(model, priors=tuple(priors), definitions=tuple(definitions))
