"""`--sweep`: each scenario at several values of one name."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from epivane.errors import EpivaneError
from epivane.language.expressions import Call, Date, Number, text
from epivane.language.overrides import names_of
from epivane.language.parser import read_expression
from epivane.language.scenario_text import Scenario, joined, read_scenario

MAX_VALUES = 50
_FORM = "Write --sweep 'name = 0.2, 0.5, 0.8', or --sweep 'name = 2020-06-01 to 2020-07-13 by 7'."


@dataclass(frozen=True)
class Sweep:
    """`scenarios` holds the first of the `groups` at each value, then the next. Without any, the one group is ''."""

    name: str
    values: tuple[float | str, ...]  # numbers, or ISO dates
    groups: tuple[str, ...]
    scenarios: tuple[Scenario, ...]

    def document(self) -> dict[str, object]:
        names = iter(scenario.name for scenario in self.scenarios)
        groups = {group: [next(names) for _ in self.values] for group in self.groups}
        return {"name": self.name, "values": list(self.values), "scenarios": groups}


def read_sweep(words: str, scenarios: Sequence[Scenario]) -> Sweep:
    if not (parts := re.fullmatch(r"\s*(\w+)\s*=(.+)", words, re.S)):
        raise EpivaneError(f"--sweep is {words!r}. {_FORM}")
    name, values = parts[1], list(dict.fromkeys(_values(parts[2])))
    if len({type(value) for value in values}) > 1:
        raise EpivaneError(f"--sweep has both dates and numbers. {_FORM}")
    settings = [read_scenario(f"{name} = {text(value)}", flag="--sweep") for value in values]
    groups = [_without(scenario, name) for scenario in scenarios] or [Scenario("")]
    swept = (joined(f"{x.name}, {y.name}" if x.name else y.name, [x, y]) for x in groups for y in settings)
    shown = tuple(value.value if isinstance(value, Number) else text(value) for value in values)
    return Sweep(name, shown, tuple(group.name for group in groups), tuple(swept))


def _without(scenario: Scenario, name: str) -> Scenario:
    kept = [i for i, statement in enumerate(scenario.statements) if names_of(statement) != (name,)]
    return Scenario(
        scenario.name, tuple(scenario.statements[i] for i in kept), tuple(scenario.written[i] for i in kept)
    )


def _values(words: str) -> list[Number | Date]:
    if not (span := re.fullmatch(r"(.+)\sto\s(.+)\sby\s(.+)", words, re.S)):
        _require_few(words.count(",") + 1)
        if re.search(r"\d,\d{3}\b", words) and ", " in words:
            raise EpivaneError("--sweep: commas separate its values, so write a large number as 10000 or 10_000.")
        return [_value(part) for part in words.split(",")]
    first, last, step = map(_value, span.groups())
    start, end, size = (x.value if isinstance(x, Number) else x.day for x in (first, last, step))
    is_whole = isinstance(first, Number) or size % 1 == 0
    if type(first) is not type(last) or isinstance(step, Date) or not (size > 0 and end >= start and is_whole):
        raise EpivaneError(f"--sweep must go up from one number or date to another, in whole days for dates. {_FORM}")
    _require_few(count := math.floor(min((end - start) / size + 1e-9, 1e9)) + 1)
    steps = (start + i * size for i in range(count))
    return [Number(float(f"{x:.12g}")) if isinstance(first, Number) else Date(int(x)) for x in steps]


def _value(words: str) -> Number | Date:
    match read_expression(words, "--sweep") if words.strip() else None:
        case Number() | Date() as value:
            return value
        case Call("neg", (Number(size),)):
            return Number(-size)
    raise EpivaneError(f"--sweep takes numbers or dates, and not '{words.strip()}'. {_FORM}")


def _require_few(count: int) -> None:
    if count > MAX_VALUES:
        raise EpivaneError(f"--sweep has {count:,} values, and the limit is {MAX_VALUES}. Take longer steps.")
