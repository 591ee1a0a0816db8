"""What a model takes as known: its named constants, and the numbers and delays written into its lines."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from epivane.language.arithmetic import constant, factors
from epivane.language.expansion import lines_of
from epivane.language.expressions import Call, Date, Expression, Name, Number, labelled, names_in, text, walk
from epivane.language.likelihoods import core
from epivane.language.model import Model
from epivane.language.scenarios import FITTED, without_marks
from epivane.language.signatures import DISTRIBUTIONS, arguments
from epivane.language.statements import Definition, Flow
from epivane.language.titles import Titles


class FixedValue(NamedTuple):
    name: str  # of the definition, which --set can change; empty for a number that is written into another line
    description: str
    value: str


def fixed_definitions(model: Model, also_used: Iterable[str] = ()) -> list[Definition]:
    """The definitions that read no other name, of those that a flow, a stream, a prior or `also_used` depends on."""
    readers = [x for x in model.expressions() if all(x is not line.value for line in model.definitions)]
    in_use = {name for reader in (*readers, *map(Name, also_used)) for name in model.names_reached(reader)}
    return [x for x in model.definitions if x.name in in_use and {y.name for y in names_in(x.value)} <= {"pi"}]


def fixed_values(model: Model, titles: Titles, also_used: Iterable[str] = ()) -> list[FixedValue]:
    values = []
    for definition in fixed_definitions(model, also_used):
        name, unit = without_marks(definition.name), titles.unit(without_marks(definition.name))
        for labels, value in lines_of(definition).values() if not definition.name.endswith(FITTED) else ():
            words = ", ".join([titles.words(name), *labels]) if name in titles.by_name else labelled(name, labels)
            values.append(FixedValue(name, words, f"{_shown(model, value)} {unit}".strip()))
    for prior in (prior for prior in model.priors if prior.names[0].endswith(FITTED)):  # a scenario's
        name = without_marks(prior.names[0])
        values.append(FixedValue(name, titles.words(name), f"uncertain, {without_marks(text(prior.distribution))}"))
    values += [value for flow in model.flows for value in _in_rate(model, flow, titles)]
    values += [
        x for stream in model.streams for x in _in_likelihood(model, stream.likelihood, titles.words(stream.name))
    ]
    if isinstance(model.population, Number):
        values.append(FixedValue("", "Population", _shown(model, model.population)))
    values += [FixedValue("", titles.words(table.name), "from a table") for table in model.tables]
    return list(dict.fromkeys(values))


def _shown(model: Model, value: Expression) -> str:
    return f"{value.value:,.10g}" if isinstance(value, Number) else without_marks(text(value))


def _literal_factor(model: Model, product: Expression) -> tuple[float, list[Expression]]:
    """The product of the numbers that are written into a product itself, and its other factors."""
    written = [part for part in walk(product) if isinstance(part, Number)]
    parts = [(part, power, any(part is x for x in written)) for part, power in factors(model, product)]
    numbers = (
        part.value**power for part, power, is_written in parts if is_written and isinstance(part, Number) and part.value
    )
    return math.prod(numbers), [part for part, _, is_written in parts if not is_written]


def _in_rate(model: Model, flow: Flow, titles: Titles) -> Iterator[FixedValue]:
    factor, others = _literal_factor(model, flow.rate)
    exits = [other for other in model.flows if other.source == flow.source]
    if factor != 1 and flow.source and others == [Name(flow.source)] and len(exits) == 1:
        yield FixedValue("", f"Mean time in {titles.words(flow.source)}", f"{1 / factor:.4g} {model.unit}s")
    elif factor != 1:
        yield FixedValue("", f"Rate of {titles.words(flow.name)}", without_marks(text(flow.rate)))


def _in_likelihood(model: Model, likelihood: Call, title: str) -> Iterator[FixedValue]:
    given = arguments(core(likelihood)) or {}
    for argument in (given[name] for name in ("mean", "location", "p") if name in given):
        if (factor := _literal_factor(model, argument)[0]) != 1:
            yield FixedValue("", f"Factor in the expected {title}", f"{factor:.4g}")
    for call in (part for part in walk(likelihood) if isinstance(part, Call)):
        if call.function in ("lag", "delayed", "reported_by_now") and len(call.args) > (
            call.function != "reported_by_now"
        ):
            delay = call.args[-1]
            is_fixed = isinstance(delay, Call) and delay.function in DISTRIBUTIONS and not names_in(delay)
            if is_fixed or (constant(model, delay) is not None and not isinstance(delay, Name | Date)):
                yield FixedValue("", f"Delay before {title}", f"{text(delay)} {model.unit}s")
