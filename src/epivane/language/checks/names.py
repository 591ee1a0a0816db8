"""Checks on names: unknown, repeated, circular and unused."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from epivane.errors import Place, did_you_mean, listed
from epivane.language.expressions import Expression, HasLabel, Name, children, names_in, walk
from epivane.language.functions import BUILT_IN, FUNCTIONS, OF_STREAM
from epivane.language.model import Model
from epivane.language.signatures import DISTRIBUTIONS
from epivane.language.source import Fault
from epivane.language.statements import Definition, Prior

MAX_DEPTH = 150  # of an expression with its definitions; a deeper one would pass Python's limit on recursion
RESERVED = (*BUILT_IN, "rest", "chain", "draw")  # the last two name the dimensions of every result


def name_faults(model: Model, unparsed: frozenset[str]) -> tuple[list[Fault], bool]:
    """The faults, and whether definitions can safely be followed in spite of them."""
    structural = list(_cycles_and_depth(model))
    return [
        *_repeats(model),
        *_undefined(model, unparsed),
        *_axes(model),
        *_streams_named(model, unparsed),
        *_flow_lists(model, unparsed),
        *structural,
    ], not structural


def _declarations(model: Model) -> Iterator[tuple[str, str, Place]]:
    seen = set()
    for flow in model.transitions:
        for end in (flow.source, flow.target):
            if end and end not in seen:
                seen.add(end)
                yield end, "a compartment", flow.place
        yield flow.name, "a flow", flow.place
    yield from ((name, "a parameter", prior.place) for prior in model.priors for name in prior.names)
    yield from ((definition.name, "a definition", definition.place) for definition in model.definitions)
    yield from ((declared.name, "an input", declared.place) for declared in model.inputs)
    yield from ((table.name, "a table", table.place) for table in model.tables)


def _repeats(model: Model) -> Iterator[Fault]:
    declarations = sorted(_declarations(model), key=lambda each: (each[1] != "a compartment", each[2].line))
    for name, _, place in declarations:
        if name in RESERVED:
            hint = "Give the population as 'population 763'." if name == "N" else "Choose another name."
            yield Fault(place, f"'{name}' is a built-in name. {hint}")
        elif name in model.axes:
            yield Fault(place, f"'{name}' is also the name of an axis. Rename one of them.")
    yield from _duplicates(declarations)
    yield from _duplicates((stream.name, "observed", stream.place) for stream in model.observations)
    yield from _duplicates((stages.compartment, "given stages", stages.place) for stages in model.stages)
    yield from _duplicates((listing.axis, "given labels", listing.place) for listing in model.labels)
    yield from _duplicates((title.name, "given a title", title.place) for title in model.titles)
    at_zero = (initial for initial in model.initials if initial.at is None)
    yield from _duplicates(
        (" ".join((initial.compartment, *initial.labels)), "given an initial size", initial.place)
        for initial in at_zero
    )
    yield from _duplicates(("rest", "taken", initial.place) for initial in model.initials if initial.value is None)
    for listing in model.labels:
        yield from _duplicates((label, "a label", listing.place) for label in listing.labels)


def _duplicates(declarations: Iterable[tuple[str, str, Place]]) -> Iterator[Fault]:
    first: dict[str, tuple[str, Place]] = {}
    for name, what, place in declarations:
        if name in first:
            what, earlier = first[name]
            hint = "Rename one of them, or remove one."
            if what == "a compartment":
                hint = f"To set its first size, write 'initial {name} = ...'."
            yield Fault(place, f"'{name}' is already {what}, on line {earlier.line}. {hint}")
        first.setdefault(name, (what, place))


def _undefined(model: Model, unparsed: frozenset[str]) -> Iterator[Fault]:
    known = {*model.declared, *model.compartments, *BUILT_IN}
    streams = {stream.name for stream in model.observations}
    for use in (use for expression in model.expressions() for use in names_in(expression)):
        if use.name in known or use.name in unparsed:
            continue
        if use.name in FUNCTIONS or use.name in DISTRIBUTIONS:
            hint = f" The function of that name needs its arguments: {use.name}(...)."
        elif use.name in streams:
            hint = " A stream of that name is data, which a model can't read; use the flow or an input."
        elif use.name == "rest":
            hint = " It stands alone, as in 'initial R = rest'."
        else:
            hint = (
                did_you_mean(use.name, known)
                or f" Give it a prior, '{use.name} ~ ...', or a value, '{use.name} = ...'."
            )
        yield Fault(use.place, f"'{use.name}' is not defined.{hint}")
    titled = {*known, *streams, *model.axes, "Rt", "growth_rate"}
    for title in (title for title in model.titles if title.name not in titled | unparsed):
        hint = did_you_mean(title.name, titled) or " Remove this title, or correct its name."
        yield Fault(title.place, f"'{title.name}' is not in the model.{hint}")
    named = [(line.compartment, line.place) for group in (model.initials, model.stages) for line in group]
    for compartment, place in named + [(name, line.place) for line in model.own_strata for name in line.compartments]:
        if compartment not in model.compartments and compartment not in unparsed:
            hint = did_you_mean(compartment, model.compartments) or " A compartment is declared by a flow that uses it."
            yield Fault(place, f"'{compartment}' is not a compartment.{hint}")


def _streams_named(model: Model, unparsed: frozenset[str]) -> Iterator[Fault]:
    streams = [stream.name for stream in model.streams]
    for call in (call for call in model.calls() if call.function in OF_STREAM and call.args):
        name = call.args[0].name if isinstance(call.args[0], Name) else None
        if name not in streams and name not in unparsed:
            hint = did_you_mean(name or "", streams) or " Give the name that follows 'observe'."
            yield Fault(call.args[0].place, f"{call.function} learns from a stream, and this is not one.{hint}")


def _flow_lists(model: Model, unparsed: frozenset[str]) -> Iterator[Fault]:
    lists = [
        (
            model.infections,
            model.infections_place,
            "into a compartment",
            [f.name for f in model.flows if f.target not in (None, f.source)],
        )
    ]
    for stages in model.stages:
        exits = [flow.name for flow in model.flows if flow.source == stages.compartment != flow.target]
        lists.append((stages.by, stages.place, f"out of {stages.compartment}", exits))
    for names, place, where, allowed in lists:
        for name in (name for name in names if name not in allowed and name not in unparsed):
            hint = did_you_mean(name, allowed) or f" Choose from {listed(allowed, 20) or 'the flows that you add'}."
            yield Fault(place, f"'{name}' is not a flow {where}.{hint}")


def _axes(model: Model) -> Iterator[Fault]:
    named = [(listing.axis, listing.place) for listing in model.labels]
    for call in model.calls():
        if call.function == "total":
            named += [(axis.name if isinstance(axis, Name) else "this", axis.place) for axis in call.args[1:]]
    parts = (part for expression in model.expressions() for part in walk(expression))
    named += [(part.axis, part.place) for part in parts if isinstance(part, HasLabel)]
    for flow in model.transitions:
        for axis in (*flow.to_next, *flow.to_each):
            named.append((axis, flow.place))
            if axis in model.axes and not all(axis in model.axes_of(end) for end in (flow.source, flow.target)):
                yield Fault(flow.place, f"Both ends of '{flow.name}' need the axis '{axis}'. Add it with 'strata'.")
    for axis, place in named:
        if axis not in model.axes:
            hint = did_you_mean(axis, model.axes) or " Declare axes with 'strata age' or 'table people[age]'."
            yield Fault(place, f"'{axis}' is not an axis.{hint}")
    for group in (model.priors, model.inputs, model.streams, model.definitions):
        for statement in group:
            if len(set(statement.axes)) < len(statement.axes):
                yield Fault(statement.place, "Only a table may have an axis twice. Name each axis once.")
    for table in model.tables:
        if len(table.axes) > 2:
            yield Fault(table.place, "A table has one axis or two. Give it as a product of smaller tables.")


def _cycles_and_depth(model: Model) -> Iterator[Fault]:
    values: dict[str, Expression] = {}
    for name, statement in model.declared.items():
        if isinstance(statement, Definition | Prior):
            values[name] = statement.value if isinstance(statement, Definition) else statement.distribution
    if model.population is not None:
        values["N"] = model.population
    uses = {name: [use.name for use in names_in(value) if use.name in values] for name, value in values.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        place = next(use.place for use in names_in(values[cycle[0]]) if use.name == cycle[1])
        yield Fault(place, f"'{cycle[0]}' depends on itself: {' -> '.join(cycle)}. Give one of these its own value.")
        return
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = _depth(values[name], depths)
    for expression in model.expressions():
        if _depth(expression, depths) > MAX_DEPTH:
            message = f"With its definitions, this is nested over {MAX_DEPTH} deep. Group long sums in brackets."
            yield Fault(expression.place, message)
            return


def _depth(expression: Expression, of_names: dict[str, int]) -> int:
    deepest, stack = 0, [(expression, 1)]
    while stack:
        part, depth = stack.pop()
        deepest = max(deepest, depth + (of_names.get(part.name, 0) if isinstance(part, Name) else 0))
        stack += [(child, depth + 1) for child in children(part)]
    return deepest


def unused_faults(model: Model, unparsed: frozenset[str]) -> Iterator[Fault]:
    uses = {use.name for expression in model.expressions() for use in names_in(expression)} | unparsed
    unknown = uses - {*model.declared, *model.compartments, *BUILT_IN}
    for prior in model.priors:
        name = prior.names[0]
        # A misspelt use is already reported, with this name as the suggestion.
        if not uses & set(prior.names) and not did_you_mean(name, unknown):
            yield Fault(prior.place, f"'{name}' has a prior but nothing uses it. Use it or remove this line.")
