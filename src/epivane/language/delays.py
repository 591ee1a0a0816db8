"""Delays that have a name, or that are several in a row."""

from collections.abc import Iterator

from epivane.distributions.families import FAMILIES
from epivane.language.arithmetic import constant
from epivane.language.expressions import Call, Expression, Name, names_in
from epivane.language.functions import FUNCTIONS
from epivane.language.model import Model
from epivane.language.signatures import arguments, role_of
from epivane.language.statements import Definition, Prior

DISCRETE = "Discrete"
LEARNED = "ReportingDelay"
REVISIONS = "Revisions"


def delay_of(call: Call) -> Expression | None:
    """The argument of a function that may be a distribution."""
    at = FUNCTIONS[call.function].delay_at if call.function in FUNCTIONS and call.function != "lag" else None
    return call.args[at] if at is not None and at < len(call.args) else None


def is_distribution(part: Expression) -> bool:
    """Whether it is written like one, rightly or not."""
    return isinstance(part, Call) and (
        part.function[0].isupper() or (part.function not in FUNCTIONS and bool(part.keywords))
    )


def _terms(model: Model, delay: Expression) -> Iterator[Expression]:
    """A sum's terms, and those of the definitions among them. A circle of definitions is reported elsewhere."""
    stack, budget = [delay], 1000
    while stack and (budget := budget - 1):
        yield (part := stack.pop())
        if isinstance(part, Call) and part.function == "+":
            stack += reversed(part.args)
        elif isinstance(part, Name) and isinstance(named := model.declared.get(part.name), Definition):
            stack.append(named.value)


def has_distribution(model: Model, delay: Expression) -> bool:
    return any(map(is_distribution, _terms(model, delay)))


def parts_of(model: Model, delay: Expression) -> list[Expression]:
    """The distributions and the numbers of days that follow each other."""
    if isinstance(delay, Name) and has_distribution(model, delay):
        named = model.declared[delay.name]
        assert isinstance(named, Definition)
        return parts_of(model, named.value)
    if isinstance(delay, Call) and delay.function == "+" and has_distribution(model, delay):
        return [part for arg in delay.args for part in parts_of(model, arg)]
    return [delay]


def named_delays(model: Model) -> set[str]:
    """The definitions that hold a distribution, and that are used as a delay or could only be one."""
    terms = (term for call in model.calls() if (delay := delay_of(call)) for term in _terms(model, delay))
    named = {term.name for term in terms if isinstance(term, Name) and has_distribution(model, term)}
    others = [x for x in model.definitions if x.name not in named and _could_be_delay(model, x.value)]
    elsewhere = (x for x in model.expressions() if others and not any(x is other.value for other in others))
    return named | ({other.name for other in others} - {use.name for x in elsewhere for use in names_in(x)})


def _could_be_delay(model: Model, value: Expression) -> bool:
    """A Normal that nothing uses as a delay is more likely a prior written with `=`."""
    names = {term.function for term in _terms(model, value) if isinstance(term, Call) and is_distribution(term)}
    delays = {DISCRETE} | {name for name, x in FAMILIES.items() if x.can_be_delay and x.support[0] >= 0}
    return bool(names) and names <= delays


def learned_delay(model: Model, part: Expression) -> Prior | None:
    """The prior that this names, if it is a ReportingDelay or Revisions."""
    prior = model.declared.get(part.name) if isinstance(part, Name) else None
    return prior if isinstance(prior, Prior) and role_of(prior.distribution) == "reporting" else None


def fixed_arguments(model: Model, prior: Prior) -> dict[str, float]:
    """Those of a learned delay, which the checks have found to be fixed numbers."""
    return {name: constant(model, value) or 0 for name, value in (arguments(prior.distribution) or {}).items()}


def learned_in(model: Model, expression: Expression) -> list[Prior]:
    priors = (learned_delay(model, part) for part in model.reached(expression))
    return list(dict.fromkeys(filter(None, priors)))
