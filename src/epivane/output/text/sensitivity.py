"""The tables that `sensitivity` prints."""

from epivane.language.titles import Titles
from epivane.output.text.answers import answer_cells
from epivane.output.text.blocks import Block, Cell, Document, Lines, Table, interval, share
from epivane.output.text.phrases import day_label

_LARGE_SHIFT, _LARGE_CHANGE = 0.5, 0.1  # standard deviations, and a change in a chance


def size_of_shift(quantity: Document, value: Document) -> float:
    """1 for a shift that is just large enough to mention."""
    return abs(value["shift"] or 0) / (_LARGE_CHANGE if quantity["kind"] == "probability" else _LARGE_SHIFT)


def quantity_name(document: Document, quantity: Document, for_reader: bool = False) -> str:
    titles, name = Titles.read(document), quantity["name"]
    if quantity["role"] == "answer":
        return name
    on = f" on {day_label(document['last_date'])}" * (quantity["role"] == "derived")
    return (titles.with_unit(name) if for_reader else titles.with_name(name)) + on


def _shift(quantity: Document, value: Document) -> str:
    if (shift := value["shift"]) is None:
        return "-"
    text = f"{100 * shift:+.0f} points" if quantity["kind"] == "probability" else f"{shift:+.2f} sd"
    return Cell(text + (" *" if size_of_shift(quantity, value) >= 1 else "  "), value=shift)


def sensitivity_blocks(document: Document) -> list[Block]:
    rows = [
        [
            "" if i else quantity_name(document, quantity),
            name,
            *_cells(quantity, value),
            _shift(quantity, value) if i else "",
        ]
        for quantity in document["quantities"]
        for i, (name, value) in enumerate(quantity["values"].items())
    ]
    methods = [[x["name"], "; ".join(x["changes"]), x["method"], _reason(x)] for x in document["variations"]]
    return [
        Lines([document["caveat"], *_sentences(document)]),
        Table(["", "variation", "median", "95% interval", "shift"], rows, "Estimates under each variation", left=2),
        Lines(["* The median moves by half a standard deviation of the fit as it was, or a chance by 10 points."]),
        _sources_table(document),
        Table(["", "change", "method", "because"], methods, "How each was computed", left=4),
    ]


def _cells(quantity: Document, value: Document) -> list[str]:
    return answer_cells({**value, "kind": quantity["kind"]}) if quantity["role"] == "answer" else list(interval(value))


def _reason(variation: Document) -> str:
    if variation["method"] != "reweighted":
        return " ".join(variation["because"].split())
    return f"Pareto k {variation['pareto_k']:.2f}, {variation['effective_draws']:,.0f} effective draws"


def _sentences(document: Document) -> list[str]:
    """For each answer, and Rt if there is only one, the variation that moves it most."""
    sentences, derived = [], [x for x in document["quantities"] if x["role"] == "derived"]
    for quantity in [x for x in document["quantities"] if x["role"] == "answer"] + derived * (len(derived) == 1):
        (_, fitted), *others = quantity["values"].items()
        if others:
            name, value = max(others, key=lambda item: size_of_shift(quantity, item[1]))
            how = "moves most" if size_of_shift(quantity, value) >= 1 else "hardly moves; most"
            span = f"from {_cells(quantity, fitted)[0]} to {_cells(quantity, value)[0]}"
            sentences.append(f"{quantity_name(document, quantity)} {how} with '{name}', {span}.")
    return sentences


def _sources_table(document: Document) -> Table:
    rows, titled = [], Titles.read(document).with_name
    for answer, sources in document["uncertainty"].items():
        shares = [[titled(name), share(sources["alone"][name]), share(x)] for name, x in sources["together"].items()]
        shares.append(["chance in the days to come, and observation noise", share(sources["future"]), ""])
        rows += [["" if i else answer, *cells] for i, cells in enumerate(shares)]
    title = "Where each answer's uncertainty comes from, as shares of its variance"
    return Table(["", "source", "alone", "with those above"], rows, title, left=2)
