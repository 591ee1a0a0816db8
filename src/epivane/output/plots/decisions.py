"""Charts that compare scenarios: what each averts, and how answers change along a sweep."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from epivane.errors import PlotError
from epivane.language.titles import Titles
from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel, fit_alerts, legend_label
from epivane.output.plots.selection import omission_note
from epivane.output.text.answers import answer_label, main_outcomes, outcome_words, runs_of
from epivane.output.text.blocks import Document

_ENDS = ("median", "lower", "upper")


def averted_chart(document: Document) -> Chart:
    """A panel for each outcome, with a row for each group or, if there are none, for each scenario."""
    by_outcome: dict[str, list[Document]] = {}
    for entry in document["averted"]:
        by_outcome.setdefault(outcome_words(document, entry), []).append(entry)
    if not by_outcome:
        raise PlotError("There is nothing averted to plot. Add a --scenario, and --ask for a number.")
    names = [name for name in runs_of(document) if name != document["against"]]
    panels = [
        Panel(title, partial(_averted, entries[: MAX_PANELS + 1], names)) for title, entries in by_outcome.items()
    ]
    rows = max(min(len(entries), MAX_PANELS + 1) for entries in by_outcome.values()) * len(names)
    notes = [f"Compared with {document['against']}. Points are medians, and lines are 95% intervals."]
    notes.append(omission_note(MAX_PANELS + 1, max(map(len, by_outcome.values())), "a question about one group"))
    alerts = fit_alerts(document["caveat"], document["converged"])
    return Chart("What each scenario averts", panels, notes, alerts, height=1 + 0.18 * max(rows, 5))


def _averted(entries: Sequence[Document], names: Sequence[str], axes: Any) -> None:
    for i, name in enumerate(names):
        rows = np.arange(len(entries)) + 0.7 * ((i + 0.5) / len(names) - 0.5) if len(entries) > 1 else np.array([i])
        ends = np.array([[entry["scenarios"][name]["averted"][end] for entry in entries] for end in _ENDS], float)
        style.intervals(axes, rows, ends, i + 1, legend_label(name) if len(entries) > 1 else None)
    style.category_axis(axes, [entry["label"] or "All" for entry in entries] if len(entries) > 1 else names)
    axes.axvline(0, color=style.INK, linewidth=0.9, zorder=1)
    style.number_axis(axes, "averted")


def sweep_chart(document: Document) -> Chart:
    """A panel for each answer and each outcome averted, over the swept values."""
    if not (sweep := document["sweep"]):
        raise PlotError("There is no sweep to plot. Add one, as with --sweep 'name = 1, 2, 4'.")
    panels, runs = [], runs_of(document)
    draw = partial(_swept, sweep, Titles.read(document).with_unit(sweep["name"]), document["time"]["unit"])
    for first in (answer for answer in document["answers"] if not answer["label"]):
        key = first["question"], first["name"], ""
        answers = {
            name: x
            for name, run in runs.items()
            for x in run["answers"]
            if (x["question"], x["name"], x["label"]) == key
        }
        panels.append(Panel(answer_label(document, first), partial(draw, first["kind"], answers)))
    for entry in (entry for entry in main_outcomes(document) if entry["kind"] != "question"):
        figures = {name: x["averted"] for name, x in entry["scenarios"].items()}
        panels.append(Panel(f"{outcome_words(document, entry)} averted", partial(draw, "averted", figures)))
    if not panels:
        raise PlotError("This sweep has no answer to plot. Add a question about all groups together, with --ask.")
    notes = ["Points are medians or chances, and bands are 95% intervals."]
    return Chart("Sweep", panels[:MAX_PANELS], notes, fit_alerts(document["caveat"], document["converged"]))


def _position(value: Any) -> float:
    """A number, or an ISO date in days since 1970."""
    return (
        float(np.datetime64(value, "D").astype(int)) if isinstance(value, str) else np.nan if value is None else value
    )


def _swept(sweep: Document, title: str, unit: str, kind: str, estimates: Document, axes: Any) -> None:
    def ends(name: str) -> list[float]:
        keys = ["probability"] * 3 if kind == "probability" else _ENDS
        return [_position(estimates.get(name, {}).get(key)) for key in keys]

    order = np.argsort(x := np.array([_position(value) for value in sweep["values"]]))
    for i, (group, names) in enumerate(sweep["scenarios"].items(), 1):
        median, lower, upper = np.array([ends(name) for name in names])[order].T
        axes.fill_between(x[order], lower, upper, color=style.colour(i), alpha=0.15, linewidth=0)
        look = {"color": style.colour(i), "linestyle": style.dashes(i - 1), "label": legend_label(group) or "Swept"}
        axes.plot(x[order], median, marker="o", markersize=4, linewidth=1.7, **look)
    axes.plot(x[order], [ends("baseline")[0]] * len(x), color=style.GREY, linestyle=":", label="baseline")
    if kind == "probability":
        axes.set_ylim(-0.03, 1.03)
        axes.set_yticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"])
        axes.set_ylabel("chance")
    elif kind == "date":
        style.time_axis(axes, any(isinstance(each["median"], str) for each in estimates.values()), "y", unit)
    else:
        style.value_axis(axes)
    if isinstance(sweep["values"][0], str):
        style.time_axis(axes, True)
    axes.set_xlabel(title)
