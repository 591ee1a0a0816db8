"""`--scenario` and `--given`: a function from Model to Model that leaves the fitted draws as they are.

A changed parameter, input or table keeps its name for its fitted value, and its uses move to a new definition,
`name (changed)`. A definition keeps its name for its new value, and a name that ends in `(fitted)` holds the old one,
for the priors and the right-hand sides. A scenario's own priors have such names too. No model file can hold them.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from epivane.errors import ModelError, ScenarioError, did_you_mean, listed
from epivane.language.additions import with_additions
from epivane.language.expansion import merged, with_lines
from epivane.language.expressions import ByLabel, Expression, Name, names_in, rename, rewrite
from epivane.language.model import Model
from epivane.language.parser import model_faults
from epivane.language.scenario_text import BASELINE, Scenario
from epivane.language.source import Fault, refuse
from epivane.language.statements import Definition, Flow, Prior, Statement

CHANGED, FITTED = " (changed)", " (fitted)"
FORECAST_START = "forecast_start"  # in a scenario or a question: the first day after the data
AnyStatement = TypeVar("AnyStatement", bound=Statement)


def live_names(model: Model) -> dict[str, str]:
    """In a scenario's model, the definition that now stands for each changed parameter, input or table."""
    return {
        definition.name.removesuffix(CHANGED): definition.name
        for definition in model.definitions
        if definition.name.endswith(CHANGED)
    }


def without_marks(message: str) -> str:
    """A message with the names as the user wrote them."""
    return re.sub(r" \((changed|fitted|formula|drawn|given)\)", "", message)


def with_forecast_start(model: Model, expression: Expression, start: Expression) -> Expression:
    if FORECAST_START in model.declared:
        return expression
    return rewrite(expression, lambda x: replace(start, place=x.place) if x == Name(FORECAST_START) else x)


def with_scenario(model: Model, scenario: Scenario, start: Expression, asked: Collection[str] = ()) -> Model:
    """`model` may already hold the changes of `--given`, which is the scenario that has the baseline's name.

    `start` is the value of `forecast_start`. The names that are `asked` about count as used.
    """
    earlier, mark = live_names(model), " (given)" * (scenario.name == BASELINE) + FITTED
    statements = [
        statement.rewritten(lambda x: rename(with_forecast_start(model, x, start), earlier))
        for written in scenario.statements
        for statement in _with_hidden_prior(written, model, mark)
    ]
    defined = merged(replace(x, name=earlier.get(x.name, x.name)) for x in statements if isinstance(x, Definition))
    refuse(_name_faults(model, defined))
    changes, new = ([x for x in defined if (x.name in model.declared) == is_old] for is_old in (True, False))
    others = [x for x in statements if not isinstance(x, Definition)]
    extended = with_additions(replace(model, figures=()), [*others, *new])  # figures only inform the draws
    changed, asked = _with_changes(extended, changes, mark), {earlier.get(name, name) for name in asked}
    try:
        refuse(model_faults(changed))
    except ModelError as error:
        subject = "--given" if scenario.name == BASELINE else f"The scenario '{scenario.name}'"
        raise ScenarioError(f"{subject} can't be run.\n{without_marks(str(error))}") from None
    refuse([*_unused_faults(model, extended, defined, asked), *_no_effect_faults(model, changed, changes, asked)])
    return changed


def _with_hidden_prior(statement: Statement, model: Model, mark: str) -> Iterator[Statement]:
    """`x ~ prior` is a prior with a name of its own and a definition of x, so that it may also replace a value."""
    if not isinstance(statement, Prior):
        yield statement
        return
    hidden = {name: f"{name} (drawn){mark}" for name in statement.names}
    axes = statement.axes or getattr(model.declared.get(statement.names[0]), "axes", ())
    yield replace(statement, names=tuple(hidden.values()), axes=axes)
    for name in statement.names:
        yield Definition(name, Name(hidden[name], statement.place), axes, place=statement.place)


def _with_changes(model: Model, written: Sequence[Definition], mark: str) -> Model:
    """On the right a name means its fitted value, but a definition's own name takes in the other changes."""
    changes = {change.name: _for_all_labels(change, model.declared[change.name]) for change in written}
    live = {name: name + CHANGED for name in changes if not isinstance(model.declared[name], Definition)}
    touched = [old for old in model.definitions if model.names_reached(Name(old.name)) & set(changes)]
    fitted = {definition.name: definition.name + mark for definition in touched}

    definitions = [_renamed(definition, live) for definition in model.definitions if definition.name not in changes]
    for name, change in changes.items():
        old, names = model.declared[name], fitted
        assert not isinstance(old, Flow)
        if isinstance(old, Definition):
            names = fitted | {name: f"{name} (formula){mark}"}
            definitions.append(replace(_renamed(old, live), name=names[name]))
        axes = change.axes or (old.axes if len(set(old.axes)) == len(old.axes) else ())
        definitions.append(replace(_renamed(change, names), name=live.get(name, name), axes=axes))
    definitions += [replace(_renamed(definition, fitted), name=fitted[definition.name]) for definition in touched]
    return replace(
        model,
        population=None if model.population is None else rename(model.population, live),
        initials=tuple(_renamed(initial, live) for initial in model.initials),
        flows=tuple(_renamed(flow, live) for flow in model.flows),
        events=tuple(_renamed(event, live) for event in model.events),
        streams=tuple(_renamed(stream, live) for stream in model.streams),
        priors=tuple(_renamed(prior, fitted) for prior in model.priors),
        definitions=tuple(definitions),
    )


def _renamed(statement: AnyStatement, names: Mapping[str, str]) -> AnyStatement:
    return statement.rewritten(lambda expression: rename(expression, names))


def _for_all_labels(change: Definition, old: Statement) -> Definition:
    """A change at some labels leaves the others as they were. One with no label replaces each labelled line."""
    if isinstance(old, Definition) and isinstance(old.value, ByLabel) and not isinstance(change.value, ByLabel):
        same = tuple((labels, change.value) for labels, _ in old.value.lines)
        return replace(change, value=ByLabel(same, change.place))
    unchanged = replace(change, value=Name(change.name, change.place))
    return with_lines(unchanged, change) if isinstance(change.value, ByLabel) else change


def _names_in_use(model: Model, others: Sequence[Expression]) -> set[str]:
    """The names that the epidemic, its streams or the `others` depend on, other than through a prior."""
    bare = replace(model, priors=(), definitions=())
    return {name for expression in (*bare.expressions(), *others) for name in model.names_reached(expression)}


def _name_faults(model: Model, definitions: Sequence[Definition]) -> Iterator[Fault]:
    seen = set()
    for definition in definitions:
        name = definition.name
        if name in seen:
            yield Fault(definition.place, without_marks(f"'{name}' is changed twice. Join the two in one expression."))
        elif isinstance(model.declared.get(name), Flow) or name in model.compartments:
            fix = "change something in its rate or its initial size, or write its line anew"
            yield _unknown(model, definition, f" '{name}' is a flow or a compartment: {fix}.")
        elif name not in model.declared and Name(name) in names_in(definition.value):
            yield _unknown(model, definition)
        seen.add(name)


def _unknown(model: Model, definition: Definition, hint: str = "", more: str = "") -> Fault:
    known = [name for name, x in model.declared.items() if not isinstance(x, Flow) and name == without_marks(name)]
    hint = hint or did_you_mean(definition.name, known) or f" It has {listed(known, 20) or 'none'}."
    return Fault(definition.place, f"The model has no parameter, definition or input '{definition.name}'{more}.{hint}")


def _unused_faults(
    model: Model, extended: Model, definitions: Sequence[Definition], asked: Collection[str]
) -> Iterator[Fault]:
    """A new name that nothing reads is most likely a misspelt old one."""
    readers = [x.value for x in definitions if x.name in model.declared] + [x.distribution for x in extended.priors]
    in_use = _names_in_use(extended, [*readers, *map(Name, asked)])
    for definition in definitions:
        if definition.name not in model.declared and definition.name not in in_use:
            yield _unknown(model, definition, more=", and no flow, stream or question uses a new one")


def _no_effect_faults(
    model: Model, changed: Model, changes: Sequence[Definition], asked: Collection[str]
) -> Iterator[Fault]:
    """A change that nothing reads would pass for a measure without effect."""
    live, before = live_names(changed), _names_in_use(model, [])
    in_use = _names_in_use(changed, [Name(live.get(name, name)) for name in asked])
    for change in changes:
        name = change.name
        if live.get(name, name) in in_use:
            continue
        priors = [prior.names[0] for prior in model.priors if name in model.names_reached(prior.distribution)]
        if name in before:
            cause = "the scenario's other changes replace everything that uses it. Put its new value in those"
        elif priors:
            cause = f"only the prior of {listed(priors)} uses it, and those draws stay as fitted. Change {priors[0]}"
        else:
            old = model.declared[name]
            parts = [use.name for use in names_in(old.value)] if isinstance(old, Definition) else []
            parts = [part for part in dict.fromkeys(parts) if part in before and part in model.declared]
            cause = f"no flow or stream uses it. Change {listed(parts, word='or') or 'something that they use'}"
        yield Fault(change.place, without_marks(f"Changing '{name}' would have no effect: {cause} instead."))
