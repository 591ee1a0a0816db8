"""Checks on delays: that each part can be one, and that a delay's name stands nowhere else."""

from collections.abc import Iterator

from epivane.distributions.families import FAMILIES
from epivane.errors import listed
from epivane.language.arithmetic import constant
from epivane.language.delays import (
    DISCRETE,
    LEARNED,
    REVISIONS,
    delay_of,
    has_distribution,
    learned_delay,
    learned_in,
    named_delays,
)
from epivane.language.expressions import Call, Expression, Name, children, text
from epivane.language.model import Model
from epivane.language.signatures import DISTRIBUTIONS
from epivane.language.source import Fault


def family_fault(call: Call) -> Fault | None:
    delays = [*(name for name, family in FAMILIES.items() if family.can_be_delay), DISCRETE]
    family = FAMILIES.get(call.function)
    if call.function in (LEARNED, REVISIONS):
        fix = f"declare it on a line of its own: 'wait ~ {text(call)}'"
        return Fault(call.place, f"{call.function} is unknown, so {fix}.")
    if call.function == DISCRETE and (call.keywords or not call.args):
        return Fault(call.place, f"{DISCRETE} takes the chances of 0, 1, 2... days, as in {DISCRETE}(0, 0.4, 0.6).")
    if call.function in DISTRIBUTIONS and call.function not in delays:
        return Fault(call.place, f"{call.function} can't be a delay. Choose {listed(delays, 10, 'or')}.")
    if family and family.support[0] < 0 and not family.arguments_are_support and call.keyword("lower") is None:
        return Fault(call.place, f"A delay can't be negative. Write {text(call)[:-1]}, lower=0), or use Gamma.")
    return None


def delay_faults(model: Model) -> Iterator[Fault]:
    named = named_delays(model)
    values = [x for x in model.expressions() if not any(x is d.value for d in model.definitions if d.name in named)]
    for expression in model.expressions():
        yield from _misplaced(model, named, expression, is_delay=not any(expression is x for x in values))
    for call in model.calls():
        delay = delay_of(call)
        is_learned = delay is not None and call.function == "reported_by_now" and learned_delay(model, delay)
        if delay is not None and call.function != "delayed" and not is_learned and not has_distribution(model, delay):
            yield Fault(delay.place, "This must be a distribution, such as Gamma(mean=4, sd=2).")
        if call.function == "renewal" and not (call.keyword("first") or call.keyword("imports")):
            yield Fault(call.place, "Nobody would ever be infected. Give the first day's infections, as in first=10.")
        if call.function == LEARNED and children(call) and constant(model, children(call)[0]) is None:
            yield Fault(call.place, f"{LEARNED} needs the longest delay as a fixed number: {LEARNED}(max=30).")
        if call.function == REVISIONS and any(constant(model, x) is None for x in children(call)):
            yield Fault(call.place, f"{REVISIONS} needs fixed numbers, as in {REVISIONS}(max=35, first=0.95, sd=0.1).")
    for stream in model.streams:
        kinds = [prior.distribution.function for prior in learned_in(model, stream.likelihood)]
        if REVISIONS in kinds and len(kinds) > 1:
            yield Fault(stream.place, f"{REVISIONS} covers all the late reports of '{stream.name}'. Use no other.")
        for prior in learned_in(model, stream.likelihood):
            first = next(x for x in model.streams if prior in learned_in(model, x.likelihood))
            if first is not stream:
                cause = f"'{prior.names[0]}' is learned from the reports of '{first.name}'"
                yield Fault(stream.place, f"{cause}. Give '{stream.name}' a {prior.distribution.function} of its own.")
            elif set(prior.axes) != set(stream.axes):
                shown = f"{prior.names[0]}[{', '.join(stream.axes)}]" if stream.axes else prior.names[0]
                yield Fault(prior.place, f"This is learned from '{stream.name}', so it needs the same axes: {shown}.")


def _misplaced(model: Model, named: set[str], part: Expression, is_delay: bool) -> Iterator[Fault]:
    if isinstance(part, Name) and part.name in named and not is_delay:
        fix = "Use it in delayed, renewal or reported_by_now; an unknown number is declared with '~'."
        yield Fault(part.place, f"'{part.name}' is a delay, and not a value. {fix}")
    elif isinstance(part, Name) and (prior := learned_delay(model, part)):
        yield Fault(
            part.place, f"A {prior.distribution.function} can only stand alone, in reported_by_now({part.name})."
        )
    elif not (
        isinstance(part, Call)
        and part.function == "reported_by_now"
        and any(learned_delay(model, x) for x in part.args)
    ):
        for child in children(part):
            inside = isinstance(part, Call) and (child is delay_of(part) or (is_delay and part.function == "+"))
            yield from _misplaced(model, named, child, inside)
