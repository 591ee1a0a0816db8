"""The changes of assumption that a sensitivity analysis tries."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from epivane.distributions.signature import POSITIVE
from epivane.errors import EpivaneError
from epivane.flags import several
from epivane.language.arithmetic import constant
from epivane.language.expressions import Call, Date, Expression, Number, labelled, names_in, text
from epivane.language.fixed_values import fixed_definitions
from epivane.language.model import Model
from epivane.language.scenario_text import split_name, split_statements
from epivane.language.signatures import DISTRIBUTIONS, arguments

MAX_VARIATIONS = 200  # each may be a fit
_MOVE, _DAYS = 0.2, 3  # a fixed number is moved by this share, and a fixed date by these days
_SPREADS = ("sd", "sigma", "step_sd", "scale")


class Variation(NamedTuple):
    name: str
    changes: tuple[str, ...]  # as --set takes them


def read_variations(vary: Any) -> list[Variation]:
    """Each is 'change; change', with an optional 'NAME: ' in front."""
    pairs = vary.items() if isinstance(vary, Mapping) else (split_name(str(words)) for words in several(vary))
    variations = [Variation(str(name or words), tuple(split_statements(str(words)))) for name, words in pairs]
    if empty := [x.name for x in variations if not x.changes]:
        raise EpivaneError(f"--vary {empty[0]!r} changes nothing. Write name=value, or 'name ~ Normal(0, 1)'.")
    if len({x.name for x in variations}) < len(variations):
        raise EpivaneError("--vary: two variations have one name. Give each its own.")
    return variations


def usual_variations(model: Model, also_used: Sequence[str]) -> tuple[list[Variation], list[str]]:
    """Each prior widened, and each fixed value moved down and up; and the names for which there is no such change."""
    variations, skipped = [], []
    for prior in (prior for prior in model.priors if not names_in(prior.distribution)):
        name = prior.names[0] if len(prior.names) == 1 else f"({', '.join(prior.names)})"
        if (wider := _widened(model, prior.distribution)) is None:
            skipped.append(name)
        else:
            variations.append(
                Variation(f"wider prior of {name}", (f"{labelled(name, (), *prior.axes)} ~ {text(wider)}",))
            )
    for definition in fixed_definitions(model, also_used):
        changes = [f"{definition.name} = {text(value)}" for value in _moved(model, definition.value)]
        variations += [Variation(change, (change,)) for change in changes]
        skipped += [] if changes else [definition.name]
    return variations, skipped


def _moved(model: Model, value: Expression) -> Iterator[Expression]:
    if isinstance(value, Date):
        yield from (Date(value.day + days) for days in (-_DAYS, _DAYS))
    elif size := constant(model, value):
        yield from (_number(size * factor) for factor in (1 - _MOVE, 1 + _MOVE))


def _number(value: float) -> Number:
    return Number(float(f"{value:.4g}"))


def _widened(model: Model, prior: Call) -> Call | None:
    """Twice the spread or the range, or half the weight of a prior that counts imagined observations."""
    given = arguments(prior) or {}
    sizes = {name: size for name, x in given.items() if (size := constant(model, x)) is not None}
    spreads = [name for name in _SPREADS if name in sizes and "shape" not in given]
    if spreads or list(sizes) == list(given) == ["mean"]:
        changed = {name: 2 * sizes[name] for name in spreads or ["mean"]}
    elif sizes.keys() != given.keys() or not sizes:
        return None
    elif "rate" in sizes:
        changed = {name: size / 2 for name, size in sizes.items()}
    elif "low" in sizes:
        changed = _wider_range(sizes["low"], sizes["high"], DISTRIBUTIONS[prior.function].standard["low"] == POSITIVE)
    elif sizes.keys() == {"a", "b"} or DISTRIBUTIONS[prior.function].role == "shares":
        changed = {name: size * min(1, max(0.5, 1 / min(sizes.values()))) for name, size in sizes.items()}
    else:
        return None
    new = {id(given[name]): _number(size) for name, size in changed.items() if size != sizes[name]}
    keywords = tuple((key, new.get(id(x), x)) for key, x in prior.keywords)
    return replace(prior, args=tuple(new.get(id(x), x) for x in prior.args), keywords=keywords) if new else None


def _wider_range(low: float, high: float, on_logs: bool) -> dict[str, float]:
    """A positive range stays positive, and a range of shares stays one."""
    below, above = (low / 2, 2 * high) if on_logs else (low - (high - low) / 2, high + (high - low) / 2)
    return {"low": max(below, low / 2) if low >= 0 else below, "high": min(above, 1) if high <= 1 else above}
