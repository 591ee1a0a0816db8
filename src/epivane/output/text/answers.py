"""The tables of a forecast's answers, of what its scenarios avert, and of a sweep."""

from collections.abc import Iterator
from itertools import groupby

from epivane.language.scenario_text import BASELINE
from epivane.language.titles import Titles
from epivane.output.text.blocks import Cell, Document, Table, interval, number, one_cell, share
from epivane.output.text.phrases import day_label

_RARE = 0.05  # with a lower chance of happening, too few draws have a date to compare
_MAX_GROUPS = 24  # more are left to the JSON document, if there is a total to show


def runs_of(document: Document) -> dict[str, Document]:
    """The part of a forecast's document about each run, with the baseline's first."""
    return {BASELINE: document, **document["scenarios"]}


def scenario_table(document: Document, cells: dict[str, list[list[str]]], title: str, first: str = "median") -> Table:
    """A row for each item, or with scenarios, for each item and scenario."""
    if not document["scenarios"]:
        return Table(["", first, "95% interval"], [[item, *runs[0]] for item, runs in cells.items()], title)
    rows = [
        ["" if i else item, name, *row, "", ""][:6]
        for item, runs in cells.items()
        for i, (name, row) in enumerate(zip(runs_of(document), runs, strict=True))
    ]
    return Table(["", "scenario", first, "95% interval", "difference", "95% interval"], rows, title, left=2)


def answer_label(document: Document, answer: Document) -> str:
    on = "" if answer["on"] is None else f" on {day_label(answer['on'])}"
    if answer["kind"] == "date" and isinstance(document["to"], int) and document["time"]["unit"] != "day":
        on += f", as a {document['time']['period']}'s number"
    return (answer["name"] or answer["question"]) + (f" [{answer['label']}]" if answer["label"] else "") + on


def answer_cells(answer: Document) -> list[str]:
    """The answer, and its interval."""
    if answer["kind"] == "probability":
        return [share(answer["probability"]), ""]
    if answer["kind"] == "date" and answer["probability"] == 0:
        return ["in no draw", ""]
    median, ends = interval(answer)
    if answer["kind"] == "date" and answer["probability"] is not None and answer["probability"] < 1:
        return [f"{median}, if it happens ({share(answer['probability'])} chance)", ends]
    return [median, ends]


def _answer_difference(answer: Document, difference: Document, unit: str) -> list[str]:
    """Dates are compared in the draws that have both, so a change in the chance of having one comes first."""
    change, (median, ends) = difference.get("probability"), interval(difference)
    points = "-" if change is None else Cell(f"{100 * change:+.1f} points", value=change)
    if answer["kind"] != "date":
        return [points, ""] if answer["kind"] == "probability" else [median, ends]
    if change is None or answer["probability"] is None:
        return ["-", ""]
    rarer = min(answer["probability"], answer["probability"] - change)
    if rarer < _RARE or difference["median"] is None:
        return [f"chance {points}", ""]
    return [f"{median} {unit}s" if rarer == 1 else f"chance {points}; {median} {unit}s if in both", ends]


def answer_table(document: Document) -> Table:
    runs, by_item = runs_of(document), dict[str, dict[str, list[str]]]()
    for name, run in runs.items():
        for i, answer in enumerate(run["answers"]):
            cells = answer_cells(answer)
            if name != document["against"] and i < len(differences := run["differences"]["answers"]):
                cells += _answer_difference(answer, differences[i], document["time"]["unit"])
            by_item.setdefault(answer_label(document, answer), {})[name] = cells
    rows = {item: [cells.get(name, ["-", ""]) for name in runs] for item, cells in by_item.items()}
    return scenario_table(document, rows, "Answers", "answer")


def outcome_words(document: Document, entry: Document) -> str:
    """An entry of `averted`, without its label."""
    return Titles.read(document).words(entry["outcome"]) if entry["kind"] == "stream" else entry["outcome"]


def unit_words(document: Document) -> str:
    """'1,000 doses', for --per."""
    per, titles = document["per"], Titles.read(document)
    name = titles.unit(per["name"]) or titles.words(per["name"])
    return name if per["size"] == 1 else f"{per['size']:,.0f} {name}"


def percent(estimate: Document) -> str:
    """A share's median, and its interval if that shows."""
    median, lower, upper = (
        "-" if x is None else f"{x:.{1 if 0 < abs(x) < 0.095 else 0}%}"
        for x in map(estimate.get, ("median", "lower", "upper"))
    )
    text = median if lower == upper else f"{median} ({lower} to {upper})"
    return Cell(text, value=estimate["median"], lower=estimate.get("lower"), upper=estimate.get("upper"))


def averted_tables(document: Document) -> Iterator[Table]:
    """One for each outcome. The reference has only its own value."""
    per = [f"per {unit_words(document)}"] if document["per"] else []
    for (kind, _), group in groupby(document["averted"], lambda entry: (entry["kind"], entry["outcome"])):
        entries, rows = list(group), []
        for entry in entries[:1] if len(entries) > _MAX_GROUPS + 1 and not entries[0]["label"] else entries:
            for i, (name, figures) in enumerate(entry["scenarios"].items()):
                cells = [one_cell(interval(figures["averted"])), percent(figures["share"])]
                cells += [one_cell(interval(figures["per"]))] if per else []
                cells = [""] * len(cells) if name == document["against"] else cells
                label = "" if i else entry["label"] or "all" * (len(entries) > 1)
                rows.append([label, name, number(figures["value"]["median"]), *cells, share(figures["best"])])
        noise = ", without observation noise" * (kind == "stream")
        title = f"Averted: {outcome_words(document, entries[0])}{noise}, compared with {document['against']}"
        header = ["", "scenario", "median", "averted", "share", *per, "chance lowest"]
        yield Table(header, rows, title, left=2)


def main_outcomes(document: Document) -> list[Document]:
    """The entries of `averted` that are about all groups together."""
    return [entry for entry in document["averted"] if not entry["label"]]


def sweep_table(document: Document) -> Table:
    """A row for each scenario and value, with the answers and what is averted in all groups together."""
    sweep, outcomes = document["sweep"], [x for x in main_outcomes(document) if x["kind"] != "question"][:1]

    def row(name: str, run: Document) -> list[str]:
        cells = [one_cell(answer_cells(answer)) for answer in run["answers"] if not answer["label"]]
        for figures in (outcome["scenarios"][name] for outcome in outcomes):
            cells += [one_cell(interval(figures["averted"])), percent(figures["share"])]
            cells += [one_cell(interval(figures["per"]))] if document["per"] else []
        return cells

    rows = [[BASELINE, "", *row(BASELINE, document)]] + [
        [
            "" if i else group or "swept",
            value if isinstance(value, str) else f"{value:.12g}",
            *row(name, document["scenarios"][name]),
        ]
        for group, names in sweep["scenarios"].items()
        for i, (name, value) in enumerate(zip(names, sweep["values"], strict=True))
    ]
    header = ["scenario", Titles.read(document).with_name(sweep["name"])]
    header += [answer_label(document, answer) for answer in document["answers"] if not answer["label"]]
    for outcome in outcomes:
        header += [f"{outcome_words(document, outcome)} averted", "share"]
        header += [f"per {unit_words(document)}"] if document["per"] else []
    rows = [(cells + ["-"] * len(header))[: len(header)] for cells in rows]
    return Table(header, rows, f"Sweep, with 95% intervals; compared with {document['against']}", left=2)
