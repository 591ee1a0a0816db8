"""Text to a checked Model."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from epivane.errors import ModelError, ModelSyntaxError
from epivane.language import statements as m
from epivane.language.builder import ForEach, Setting
from epivane.language.checks.calls import call_faults
from epivane.language.checks.dates import with_start_year
from epivane.language.checks.names import name_faults, unused_faults
from epivane.language.checks.semantics import semantic_faults
from epivane.language.expansion import members, merged, with_family
from epivane.language.expressions import Expression
from epivane.language.grammar import parse_line
from epivane.language.model import Model
from epivane.language.overrides import override
from epivane.language.source import MAX_BYTES, Fault, lines, refuse

_FIELDS = {
    m.Flow: "flows",
    m.Event: "events",
    m.OwnStrata: "own_strata",
    m.Initial: "initials",
    m.Stages: "stages",
    m.Prior: "priors",
    m.Stream: "streams",
    m.Figure: "figures",
    m.Definition: "definitions",
    m.Input: "inputs",
    m.TableName: "tables",
    m.Labels: "labels",
    m.Title: "titles",
}
MAX_STATEMENTS = 1000  # some checks are quadratic in the number of statements


def read_model(text: str, file: str = "model", overrides: Sequence[str] = ()) -> Model:
    """Parse and check a model, after applying `--set` overrides. Raises one ModelError with every fault."""
    if len(text) > MAX_BYTES:
        raise ModelError(f"{file} is over {MAX_BYTES:,} characters, the limit for a model.")
    written, faults, unparsed = _parse(text, file)
    model = written
    if not faults:
        model = with_start_year(override(written, overrides))
    # Names in a statement that didn't parse are assumed to be sound, so that one typo gives one message.
    faults += [*unused_faults(written, unparsed), *model_faults(model, unparsed)]
    refuse(faults, ModelSyntaxError if unparsed else ModelError)
    if not model.transitions and not model.observations:
        raise ModelError(f"{file} has no flow. Add one, such as 'infection: S -> I @ beta * S * I / N'.")
    return replace(model, warnings=tuple(dict.fromkeys(map(str, faults))))


def model_faults(model: Model, unparsed: frozenset[str] = frozenset()) -> Iterator[Fault]:
    names, can_expand = name_faults(model, unparsed)
    yield from names
    yield from call_faults(model)
    if can_expand:
        yield from semantic_faults(model, complete=not unparsed)


def read_expression(text: str, where: str) -> Expression:
    """One expression, such as a question. `where` names its origin in messages."""
    statement_lines = list(lines(text, where))
    if len(statement_lines) != 1:
        raise ModelError(f"{where} takes one expression, as in 'highest(I) > 300'.")
    try:
        return parse_line(statement_lines[0], start="expr")
    except Fault as fault:
        raise ModelError(str(fault)) from None


def _parse(text: str, file: str) -> tuple[Model, list[Fault], frozenset[str]]:
    fields: dict[str, Any] = dict.fromkeys(_FIELDS.values(), ())
    settings: dict[str, Setting] = {}
    families: list[ForEach] = []
    faults: list[Fault] = []
    unparsed: set[str] = set()
    for count, line in enumerate(lines(text, file)):
        if max(count, len(fields["flows"])) >= MAX_STATEMENTS:
            refuse([*faults[:3], Fault(line.place(), f"A model may have {MAX_STATEMENTS} statements. Use strata.")])
        try:
            statement = parse_line(line)
        except Fault as fault:
            faults.append(fault)
            unparsed.update(re.findall(r"\w+", line.code), [""])
            continue
        if isinstance(statement, ForEach):
            families.append(statement)
            fields[_FIELDS[type(statement.flow)]] += tuple(members(statement))
        elif not isinstance(statement, Setting):
            fields[_FIELDS[type(statement)]] += (statement,)
        elif (first := settings.setdefault(statement.word, statement)) is statement:
            fields |= statement.fields
        else:
            faults.append(Fault(statement.place, f"'{first.word}' is already on line {first.place.line}. Keep one."))
    fields["definitions"] = merged(fields["definitions"])
    return reduce(with_family, families, Model(file, **fields)), faults, frozenset(unparsed)
