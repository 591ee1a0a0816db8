"""Where a filter struggles, where the searches for a maximum ended, and a profile likelihood."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from epivane.errors import PlotError
from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel, fit_alerts
from epivane.output.text.blocks import Document
from epivane.output.text.likelihood import agreement, best_point, interval_text, log_likelihood_text

_FEW_PARTICLES = 0.01  # the share of effective particles under which a row is marked
_UNCONFIRMED = "No two starts reached this maximum, so there may be a higher one."
_DEPTH = 4  # cutoffs under the maximum, to which a profile is drawn


def rows_chart(document: Document) -> Chart:
    point, particles = best_point(document), document["particles"]
    if "rows" not in point:
        raise PlotError("With so many points the rows are not kept, so they can't be drawn. Give the best point alone.")
    panels = [
        Panel(
            "Each row's log-likelihood, given the earlier rows",
            partial(_draw_rows, point["rows"], "log_likelihood", particles),
        )
    ]
    notes = [f"At the best of {len(document['points']):,} points." * (len(document["points"]) > 1)]
    if particles:
        panels.append(
            Panel(
                f"Effective particles, of {particles:,}",
                partial(_draw_rows, point["rows"], "effective_particles", particles),
            )
        )
        notes.append("Few particles fit a row that surprises the model, and those rows make the estimate noisy.")
    return Chart(f"Log-likelihood {log_likelihood_text(point)}", panels, notes, fit_alerts(document["caveat"]))


def _draw_rows(rows: Sequence[Document], key: str, particles: int | None, axes: Any) -> None:
    is_dated, y = isinstance(rows[0]["date"], str), np.array([row[key] for row in rows], float)
    x = np.array([row["date"] for row in rows], "datetime64[D]" if is_dated else int).astype(np.int64)
    axes.plot(x, y, color=style.BLUE, linewidth=1, marker="." if len(x) < 150 else None)
    if (
        particles
        and (is_hard := np.array([row["effective_particles"] < _FEW_PARTICLES * particles for row in rows])).any()
    ):
        axes.plot(
            x[is_hard],
            y[is_hard],
            "o",
            color=style.VERMILION,
            markersize=4,
            label=f"Under {_FEW_PARTICLES:.0%} of the particles",
        )
    if key == "effective_particles":
        axes.set(yscale="log", ylim=(0.8, 1.3 * (particles or 1)))
        axes.yaxis.set_major_formatter("{x:,.0f}")
    style.time_axis(axes, is_dated, unit=getattr(rows[0]["date"], "period", "day"))


def starts_chart(document: Document) -> Chart:
    names = [name for name, value in document["parameters"].items() if value is not None]
    searches = [x for x in document["searches"] if x["log_likelihood"] is not None]
    panels = [Panel(name, partial(_draw_starts, document, searches, name)) for name in names[:MAX_PANELS]]
    notes = [agreement(document), "Heights are log units under the highest, on a scale that shrinks past 1."]
    alerts = fit_alerts(document["caveat"], document["converged"], _UNCONFIRMED)
    return Chart("Where each start ended", panels, notes, alerts, small=True)


def _draw_starts(document: Document, searches: Sequence[Document], name: str, axes: Any) -> None:
    top = max(x["log_likelihood"] for x in (document, *searches))
    for agrees, label, fill in ((True, "Agrees", style.BLUE), (False, "Ended lower", "white")):
        if chosen := [x for x in searches if x["agrees"] == agrees]:
            x, y = [x["parameters"][name] for x in chosen], [x["log_likelihood"] - top for x in chosen]
            axes.plot(x, y, "o", color=style.BLUE, markerfacecolor=fill, markersize=5, label=label)
    axes.axvline(document["parameters"][name], color=style.INK, linewidth=0.9, zorder=1, label="Estimate")
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(min(-1, 1.5 * (min(x["log_likelihood"] for x in searches) - top)), 0.2)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.locator_params(axis="x", nbins=3)


def profile_chart(document: Document) -> Chart:
    notes = [f"At each value of {document['name']}, the likelihood is maximised over the other parameters."]
    if document["method"] == "iterated filtering":
        notes.append("Bars show two standard errors. The cutoff allows for the points' scatter.")
    alerts = fit_alerts(document["caveat"], document["converged"], _UNCONFIRMED)
    return Chart(interval_text(document), [Panel("", partial(_draw_profile, document))], notes, alerts)


def _draw_profile(document: Document, axes: Any) -> None:
    top, cutoff = document["log_likelihood"], document["cutoff"]
    x, y, errors = (
        np.array([point[key] for point in document["points"]], float)
        for key in ("value", "log_likelihood", "standard_error")
    )
    curve_x, curve_y = (np.array(document["curve"][key]) for key in ("value", "log_likelihood"))
    is_near, is_drawn = y > top - _DEPTH * cutoff, curve_y > top - _DEPTH * cutoff
    axes.plot(curve_x, np.where(is_drawn, curve_y, np.nan), color=style.BLUE, linewidth=1.7, label="Profile")
    axes.vlines(x[is_near], (y - 2 * errors)[is_near], (y + 2 * errors)[is_near], style.GREY, linewidth=1)
    style.points(axes, x[is_near], y[is_near], "Searches")
    axes.axhline(top - cutoff, color=style.VERMILION, linewidth=1, linestyle="--", label="Cutoff")
    for limit in (document[key] for key in ("lower", "upper") if document[key] is not None):
        axes.axvline(limit, color=style.VERMILION, linewidth=1)
    if x[is_near].size and x[is_near].max() > 50 * x[is_near].min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel=document["name"] + (", as a value of t" if document["dates"] else ""), ylabel="log-likelihood")
