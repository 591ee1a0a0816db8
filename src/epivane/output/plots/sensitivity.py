"""A forest plot: each quantity's interval under each variation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epivane.output.plots import style
from epivane.output.plots.chart import Chart, Panel, fit_alerts
from epivane.output.plots.selection import omission_note, select
from epivane.output.text.blocks import Document
from epivane.output.text.sensitivity import quantity_name, size_of_shift

_MAX_PANELS, _ACROSS = 12, 3


def forest_chart(document: Document, show: Sequence[str]) -> Chart:
    """Answers come first, and then whatever moves most."""
    quantities = sorted(
        document["quantities"],
        key=lambda x: (x["role"] != "answer", -max(size_of_shift(x, value) for value in x["values"].values())),
    )
    if show:
        groups: dict[str, list[str]] = {}
        for quantity in quantities:
            groups.setdefault(quantity["name"].partition("[")[0].strip(), []).append(quantity["name"])
        chosen = [name for group in select(show, groups, "answer or parameter").values() for name in group]
        quantities = sorted((x for x in quantities if x["name"] in chosen), key=lambda x: chosen.index(x["name"]))
    names = list(dict.fromkeys(name for quantity in quantities for name in quantity["values"]))
    panels = [Panel(quantity_name(document, x, True), partial(_draw, x, names, document["time"])) for x in quantities]
    notes = [
        "Medians and 95% intervals. The shaded band is the fit as it was.",
        omission_note(_MAX_PANELS, len(panels)),
    ]
    chart = Chart("Sensitivity to the assumptions", panels[:_MAX_PANELS], notes, fit_alerts(document["caveat"]))
    return replace(chart, columns=min(_ACROSS, len(panels)), height=0.8 + 0.19 * len(names), shares_rows=True)


def _draw(quantity: Document, names: Sequence[str], time: Document, axes: Any) -> None:
    ends = np.array([quantity["values"].get(name, {}).get("at", [None] * 3) for name in names], float).T
    if not np.isnan(ends[:, 0]).any():
        axes.axvspan(ends[1, 0], ends[2, 0], color=style.GREY, alpha=0.12, linewidth=0)
        axes.axvline(ends[0, 0], color=style.GREY, linewidth=0.8)
    style.intervals(axes, np.arange(len(names)), ends)
    style.category_axis(axes, names)
    if np.isnan(ends).all():
        axes.set_xticks([])
        axes.text(0.5, 0.5, "In no draw", color=style.GREY, size=style.TEXT_SIZE, ha="center", transform=axes.transAxes)
    elif quantity["kind"] == "probability":
        axes.set_xlim(-0.05, 1.05)
        axes.set_xticks([0, 0.5, 1], ["0%", "50%", "100%"])
    elif quantity["kind"] == "number":
        style.number_axis(axes)
    else:
        style.time_axis(axes, time["dated"], unit=time["unit"])
