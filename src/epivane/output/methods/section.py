"""What a methods section says. Each sentence comes from the fit's model, job or record."""

from collections.abc import Iterator

from epivane.compiler.problem import Problem
from epivane.diagnostics.checks.mixing import matrix_notes
from epivane.diagnostics.derived import DerivedSeries
from epivane.errors import listed, warning_code
from epivane.fitting.fit import Posterior
from epivane.language.fixed_values import fixed_definitions, fixed_values
from epivane.language.statements import Prior
from epivane.language.titles import Titles
from epivane.language.transmission import transmission
from epivane.output.methods import mathematics
from epivane.output.methods.content import (
    CaptionedTable,
    Equations,
    FlowDiagram,
    Heading,
    Listing,
    Math,
    Paragraph,
    Part,
    Text,
)
from epivane.output.methods.inference import inference_paragraphs
from epivane.output.methods.mathematics import formula, symbol
from epivane.output.methods.references import cited_in
from epivane.output.text.blocks import Document, interval
from epivane.output.text.phrases import day_words, span_words
from epivane.readers.parsing.text import plural

_MAX_ELEMENTS = 20  # of one parameter in the table
# What the functions that are not ordinary mathematics mean.
_FUNCTIONS = {
    "step": "step(a) is 0 before the time a and 1 after it",
    "ramp": "ramp(a, b) rises linearly from 0 at the time a to 1 at a + b",
    "lag": "lag(x, d) is x at the time d earlier, interpolated linearly",
    "delayed": "delayed(x, D) is the convolution of x with the delay D, discretised and cut at max",
    "cumulative": "cumulative(x) is the total of x since the start",
    "switch": "switch(a, b) is 1 from when the condition a holds until b does, and otherwise 0",
    "reported_by_now": "reported_by_now(D) is the share of events that were reported, after the delay D, "
    "when the data were published",
    "renewal": "renewal(R, G) gives the infections of a renewal equation (Fraser, 2007) "
    "with reproduction number R and generation time G",
    "mix": "mix(M, x) is the product of the matrix M and the vector x",
    "reciprocal": "reciprocal(M, n) is the contact matrix M, made reciprocal for groups of sizes n",
    "allocate": "allocate(d, x, p) shares d doses among the eligible x in the order of priority p",
    "on": "on(x, a) is the value of x at the time a",
}


def methods_parts(posterior: Posterior, summary: Document) -> list[Part]:
    problem, titles = posterior.problem, Titles.of(posterior.problem.model)
    opening = [] if summary["converged"] else [summary["verdict"]]
    parts: list[Part] = [Paragraph([text]) for text in [*opening, *(doubt["message"] for doubt in summary["doubts"])]]
    parts += [Heading("Model"), *_model(problem, titles), Heading("Data"), *_data(problem, summary, titles)]
    parts += [Heading("Priors, fixed values and posteriors"), *_tables(problem, summary, titles)]
    parts += [Heading("Inference"), *(Paragraph([text]) for text in inference_paragraphs(posterior, summary))]
    cautions = [text.replace(f" [{warning_code(text)}]", "") for text in summary["warnings"]]
    if cautions := cautions + [finding["message"] for finding in summary["findings"]]:
        parts += [
            Paragraph(["The checks of the model, the data and the fit reported the following."]),
            Listing(cautions),
        ]
    said = " ".join(piece for part in parts if isinstance(part, Paragraph) for piece in part.text)
    return [*parts, Heading("References"), Listing(cited_in(said))]


def _named(name: str, titles: Titles) -> str:
    return f"{name} ({titles.words(name)})" if name in titles.by_name else name


def _model(problem: Problem, titles: Titles) -> Iterator[Part]:
    model, calendar = problem.model, problem.calendar
    start = f"Time is counted in {model.unit}s from {day_words(calendar.value(0, first=True))}."
    if model.transitions:
        yield Paragraph([" ".join([*_structure(problem, titles), start])])
        legend = " Compartments with a heavy outline hold infected people." * bool(transmission(model).infected)
        yield FlowDiagram(
            model,
            "The compartments and flows of the model." + " Dashed arrows are events." * bool(model.events) + legend,
        )
        yield Paragraph(
            [f"The flows have these total rates, in people per {model.unit}. N is the sum of all compartments."]
        )
        yield Equations(list(mathematics.dynamics_equations(model)))
        rest = f"{model.rest} holds everyone who is not placed elsewhere, and any other" if model.rest else "Any other"
        steady = " From these sizes the model was run to its steady state, which is its start." * model.equilibrium
        yield Paragraph([f"The initial sizes are as follows. {rest} compartment is empty.{steady}"])
        yield Equations(list(mathematics.initial_equations(model)))
    else:
        yield Paragraph([f"The model has no compartments. {start}"])
    if definitions := list(mathematics.definition_equations(model, [x.name for x in fixed_definitions(model)])):
        yield from (Paragraph(["These quantities are defined from others."]), Equations(definitions))
    if used := [words for name, words in _FUNCTIONS.items() if any(call.function == name for call in model.calls())]:
        yield Paragraph([f"In these and the later equations, {'; '.join(used)}."])
    derived = DerivedSeries(problem)
    if "Rt" in derived.axes and "Rt" not in model.declared and derived.generations.transmission.infections:
        matrix = "the dominant eigenvalue of the next-generation matrix (Diekmann et al., 2010)"
        yield Paragraph([f"The reproduction number Rt is {matrix}, at the state and rates of each {calendar.period}."])


def _structure(problem: Problem, titles: Titles) -> Iterator[str]:
    model = problem.model
    names = listed([_named(name, titles) for name in model.compartments], 100)
    kind = "stochastic" if model.dynamics.stochastic else "deterministic"
    yield f"We used a {kind} compartmental model with the compartments {names}."
    for axis in model.all_strata:
        split = [name for name in model.compartments if axis in model.axes_of(name)]
        who = (
            "Each is"
            if len(split) == len(model.compartments)
            else f"{listed(split, 100)} {'is' if len(split) == 1 else 'are'}"
        )
        labels = problem.labels[axis]
        yield f"{who} split by {titles.words(axis)} into {plural(len(labels), 'group')} ({listed(labels, 25)})."
    yield from (
        f"{x.compartment} has {x.count} stages in a row, so the stay in it has an Erlang distribution."
        for x in model.stages
        if x.count > 1
    )
    for declared in model.inputs:
        filled = f", with gaps filled by the rule '{declared.fill}'" * bool(declared.fill)
        yield f"{_named(declared.name, titles)} is a known series from the data{filled}."


def _data(problem: Problem, summary: Document, titles: Titles) -> Iterator[Part]:
    sentences, value = [summary["caveat"]], problem.calendar.value
    for stream in problem.observed:
        rows = stream.rows[stream.observed_rows]
        span = span_words(
            value(rows.first[0] if stream.is_count else rows.last[0], stream.is_count), value(rows.last[-1])
        )
        count = plural(int(stream.is_observed.sum()), "value")
        how = (
            "Flows were added up over each row's period"
            if stream.is_count
            else "The model was read at the end of each row's period"
        )
        sentences.append(f"The model was fitted to {count} of {_named(stream.name, titles)} from {span}. {how}.")
    sentences += [f"It was also fitted to {plural(len(problem.figures), 'single figure')}."] * bool(problem.figures)
    yield Paragraph([" ".join(filter(None, [*sentences, "The observations y have these distributions."]))])
    yield Equations(list(mathematics.observation_equations(problem.model)))
    yield from (Paragraph(["The data were read as follows."]), Listing([*summary["notes"], *matrix_notes(problem)]))


def _tables(problem: Problem, summary: Document, titles: Titles) -> Iterator[Part]:
    model, rows = problem.model, list[list[Text]]()
    for prior in model.priors:
        for name in prior.names:
            rows += _parameter_rows(name, [Math(formula(prior.distribution))], summary, titles, prior)
    for definition in model.definitions:
        rows += _parameter_rows(definition.name, ["derived"], summary, titles, None)
    caption = "Priors, and the posterior median and central 95% interval of each parameter."
    yield CaptionedTable(caption, ["Parameter", "Prior", "Median", "95% interval"], rows, [0.21, 0.38, 0.14, 0.27])
    fixed = [[[x.description], [x.value]] for x in fixed_values(model, titles)]
    yield CaptionedTable("Values that were fixed.", ["Quantity", "Value"], fixed, [0.5, 0.5])


def _parameter_rows(
    name: str, source: Text, summary: Document, titles: Titles, prior: Prior | None
) -> Iterator[list[Text]]:
    elements = {key: x for key, x in summary["parameters"].items() if key.partition("[")[0] == name}
    title = f", {titles.with_unit(name)}" * (name in titles.by_name)
    if prior is not None and not 0 < len(elements) <= _MAX_ELEMENTS:
        what = f"{len(elements):,} values" if elements else "a series"
        yield [[Math(symbol(name, prior.axes)), title], source, ["-"], [what]]
    for i, (element, estimate) in enumerate(elements.items() if len(elements) <= _MAX_ELEMENTS else ()):
        label = f" {element.removeprefix(name)}".rstrip()
        median, ends = interval(estimate)
        yield [[Math(symbol(name)), label, "" if i else title], ["as above"] if i else source, [median], [ends]]
