"""A model's expressions and equations as LaTeX mathematics, written so that a long line can break."""

import re
from collections.abc import Iterator, Sequence

from epivane.language.expansion import lines_of
from epivane.language.expressions import BINDING, ByLabel, Call, Date, Expression, HasLabel, Name, Number, Pick, text
from epivane.language.model import Model
from epivane.language.signatures import arguments, role_of
from epivane.language.statements import Event, Flow
from epivane.output.methods.content import Math, Text
from epivane.output.methods.escaping import GREEK, greek_name, latex_text

_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\wedge", "or": r"\vee", "*": r"\cdot"}
_COMMA = r",\allowbreak\ "
_PIECE = 14  # characters, which fit in any column of a table
_SHORT = 28  # characters of the model's own text; a longer fraction or root could not break, and is written in line


def words(plain: str) -> str:
    """Text inside mathematics. A long one is several pieces, between which a line may break."""
    pieces = [plain[i : i + _PIECE] for i in range(0, len(plain), _PIECE)]
    return r"\allowbreak".join(r"\text{" + latex_text(piece).replace(r"\allowbreak{}", "") + "}" for piece in pieces)


def symbol(name: str, indices: Sequence[str] = ()) -> str:
    """`beta` is a Greek letter, `R0` and `t_start` have subscripts, and a longer word is upright."""
    stem, below = name, ""
    if (parts := re.fullmatch(r"([^\W\d_]+)(?:(\d+)|_(\w{1,10}))?", name)) and (
        parts[1] in GREEK or len(parts[1]) == 1
    ):
        stem, below = parts[1], parts[2] or parts[3] or ""
    greek = stem if stem in GREEK else greek_name(stem) if len(stem) == 1 else None
    shown = f"\\{greek}" if greek else stem if re.fullmatch("[A-Za-z]", stem) else words(stem)
    shown += f"_{{{below if below.isascii() and below.isdigit() else words(below)}}}" if below else ""
    return shown + (f"[{_COMMA.join(map(words, indices))}]" if indices else "")


def formula(expression: Expression, within: int = 0) -> str:
    match expression:
        case Number(value):
            mantissa, _, power = f"{value:,.12g}".replace(",", "{,}").partition("e")
            written = rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa
            return f"({written})" if (value < 0 and within) or (power and within > BINDING["*"]) else written
        case Date():
            return words(text(expression))
        case Name(name):
            return symbol(name)
        case Pick(value, labels):
            return f"{formula(value, 9)}[{_COMMA.join(map(words, labels))}]"
        case HasLabel(axis, label):
            return rf"\mathbf{{1}}({words(axis)} = {words(label)})"
        case ByLabel():
            return words(text(expression))
    return _operator(expression, within) if expression.function in BINDING else _function(expression)


def _operator(call: Call, within: int) -> str:
    function, args, binding = call.function, call.args, BINDING[call.function]
    if function == "neg":
        written = "{-}" + formula(args[0], binding)
    elif function == "^":
        written = f"{{{formula(args[0], binding + 1)}}}^{{{formula(args[1])}}}"
    elif function == "/" and max(map(len, map(text, args))) <= _SHORT:
        written, binding = rf"\frac{{{formula(args[0])}}}{{{formula(args[1])}}}", BINDING["neg"]
    else:
        left, right = formula(args[0], binding + (binding == 3)), formula(args[1], binding + 1)
        written = f"{left} {_SIGNS.get(function, function)} {right}"
    if binding == BINDING["<"] and within > binding:  # a condition that is used as a number
        return rf"\mathbf{{1}}({written})"
    return f"({written})" if binding < within else written


def _function(call: Call) -> str:
    if call.function == "sqrt" and len(text(call)) <= _SHORT:
        return rf"\sqrt{{{formula(call.args[0])}}}"
    if call.function == "total":
        axes = _COMMA.join(words(text(axis)) for axis in call.args[1:])
        return rf"\textstyle\sum_{{{axes}}}({formula(call.args[0])})"
    named = (arguments(call) or {}) if role_of(call) not in (None, "shares") else {}
    options = [(key, value) for key, value in call.keywords if key not in named]
    plain = [] if named else list(map(formula, call.args))
    pairs = (f"{words(key)}{{=}}{formula(value)}" for key, value in (*named.items(), *options))
    return f"{words(call.function)}({_COMMA.join([*plain, *pairs])})"


def dynamics_equations(model: Model) -> Iterator[Text]:
    """Each flow's rate, and for deterministic dynamics each compartment's balance."""
    for flow in model.transitions:
        yield [Math(f"{symbol(flow.name)} = {formula(flow.rate)}"), f"  ({_flow_words(flow)})"]
    change = "d" if model.dynamics.is_differential else r"\Delta "
    for name in () if model.dynamics.stochastic else model.compartments:
        terms = [f"+ {_term(model, flow, name, 'in')}" for flow in model.flows if flow.target == name]
        terms += [f"- {_term(model, flow, name, 'out')}" for flow in model.flows if flow.source == name]
        yield [Math(rf"\frac{{{change}{{{symbol(name)}}}}}{{{change}t}} = {' '.join(terms).removeprefix('+ ') or '0'}")]


def _flow_words(flow: Flow) -> str:
    source, _, target = (end.strip() or "outside" for end in flow.ends.rpartition("->"))
    return f"from {source} to {target}" + (f", as a number of people {flow.timing}" if isinstance(flow, Event) else "")


def _term(model: Model, flow: Flow, compartment: str, direction: str) -> str:
    lacking = [axis for axis in model.axes_of(flow.source, flow.target) if axis not in model.axes_of(compartment)]
    term = rf"{{{symbol(flow.name)}}}^{{\text{{{direction}}}}}" if flow.changes_label else symbol(flow.name)
    return rf"\textstyle\sum_{{{_COMMA.join(map(words, lacking))}}} {term}" if lacking else term


def initial_equations(model: Model) -> Iterator[Text]:
    if model.population is not None:
        yield [Math(f"N(0) = {formula(model.population)}")]
    for initial in model.initials:
        name = symbol(initial.compartment, initial.labels)
        if initial.value is not None and initial.at is None:
            yield [Math(f"{name}(0) = {formula(initial.value)}")]
        elif initial.value is not None and initial.at is not None:
            yield [Math(name), " gains ", Math(formula(initial.value)), " at ", Math(f"t = {formula(initial.at)}")]


def definition_equations(model: Model, omitted: Sequence[str]) -> Iterator[Text]:
    for definition in (x for x in model.definitions if x.name not in omitted):
        for labels, value in lines_of(definition).values():
            yield [Math(f"{symbol(definition.name, labels or definition.axes)} = {formula(value)}")]


def observation_equations(model: Model) -> Iterator[Text]:
    for stream in model.streams:
        how = f"= {formula(stream.likelihood.args[0])}" if stream.is_exact else rf"\sim {formula(stream.likelihood)}"
        yield [
            Math(rf"y_{{{words(stream.name)}}}{f'[{_COMMA.join(map(words, stream.axes))}]' * bool(stream.axes)} {how}")
        ]
    for figure in model.figures:
        yield [Math(rf"y_{{{words(figure.name)}}} = {formula(figure.value)} \sim {formula(figure.likelihood)}")]
