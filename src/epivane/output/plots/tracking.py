"""Charts of a series of refits: their projections, and their estimates by date."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from epivane.language.titles import Titles
from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel, batch_alerts
from epivane.output.plots.selection import omission_note, unknown_name
from epivane.output.text.batch import peak_names
from epivane.output.text.blocks import Document
from epivane.output.text.phrases import day_words
from epivane.output.text.summary import UPPER_RISING, shown_peak

StreamRows = Mapping[str, Mapping[str, Sequence[Document]]]  # the rows of each place and stream
_ENDS = ("median", "lower", "upper")
_MAX_LABELS = 8  # dates in the legend; with more fits, only some are named
_TALL_BAND = 4  # times the data and the medians; a walk's band, months ahead, would otherwise flatten them


def _by_place(document: Document) -> dict[str, list[Document]]:
    places: dict[str, list[Document]] = {}
    for fit in document["fits"]:
        places.setdefault(fit.get("place", ""), []).append(fit)
    return places


def _stem(name: str) -> str:
    return name.partition("[")[0].partition(",")[0]


def _titled(titles: Titles, name: str) -> str:
    series, comma, rest = name.rpartition(", ") if name.endswith("of the peak") else (name, "", "")
    return titles.with_unit(series) + comma + rest


def _choose_panels(
    panels: Mapping[tuple[str, str], Any], show: Sequence[str], most: int, titles: Titles
) -> tuple[list[Panel], str]:
    """The panels whose place or name is in `show`, and a note if there are too many."""
    known = {word for place, name in panels for word in (place, name, _stem(name)) if word}
    if unknown := [word for word in show if word not in known]:
        raise unknown_name(unknown[0], sorted(known), "place or series")
    kept = [
        Panel(": ".join(filter(None, [key[0], _titled(titles, key[1])])), draw)
        for key, draw in panels.items()
        if not show or {*key, _stem(key[1])} & set(show)
    ]
    return kept[:most], omission_note(most, len(kept))


def projection_chart(
    document: Document, data: StreamRows, show: Sequence[str] = (), log: bool = False, most: int = MAX_PANELS
) -> Chart:
    dates = sorted({fit["date"] for fit in document["fits"]})
    panels = {
        (place, name): partial(_draw_projections, fits, dates, name, data.get(place, {}).get(name, ()), log)
        for place, fits in _by_place(document).items()
        for name in fits[-1]["projection"]
    }
    kept, omitted = _choose_panels(panels, show, most, Titles.read(document))
    notes = ["Each line is one fit's median from the end of its data on. The 95% bands leave out reporting noise."]
    notes.append("" if log else "A band may run off the top.")
    return Chart("What each fit projected", kept, [*notes, omitted], batch_alerts(document))


def _draw_projections(
    fits: Sequence[Document], dates: Sequence[Any], name: str, rows: Sequence[Document], log: bool, axes: Any
) -> None:
    """A date has the same colour in every place, since the panels share a legend."""
    from matplotlib import colormaps

    values = np.array([row["value"] for row in rows], float)
    tops = [np.nanmax(values, initial=0)]
    for fit in fits:
        i, path = dates.index(fit["date"]), fit["projection"].get(name, [])
        x = [_position(row["date"]) for row in path]
        median, lower, upper = (np.array([row[key] for row in path], float) for key in _ENDS)
        latest, behind = i == len(dates) - 1, len(dates) - 1 - i
        color = style.VERMILION if latest else colormaps["viridis"](0.8 - 0.75 * i / max(len(dates) - 2, 1))
        labelled = behind % -(-len(dates) // _MAX_LABELS) == 0
        label = f"Data up to {day_words(fit['date'])}" if labelled else None
        alpha, width = (0.25, 2) if latest else (min(0.13, 0.7 / len(fits)), 1.3)
        axes.fill_between(x, lower, upper, color=color, alpha=alpha, linewidth=0)
        axes.plot(x, median, color=color, linewidth=width, label=label, marker="|", markevery=[0] if x else [])
        tops.append(np.nanmax(median, initial=0))
        if fit is fits[-1]:
            tops.append(min(np.nanmax(upper, initial=0), _TALL_BAND * max(*tops, 1)))
    style.points(axes, np.array([_position(row["date"]) for row in rows]), values)
    axes.margins(x=0.01)
    style.time_axis(axes, isinstance(fits[0]["date"], str))
    style.value_axis(axes, log, linear_below=1 if tops[0] > style.COUNT_SCALE else None)
    if not log and 0 < (top := 1.15 * max(tops)) < axes.get_ylim()[1]:  # an early fit's band may dwarf all else
        axes.set_ylim(top=top)


def estimate_chart(
    document: Document, kind: str, show: Sequence[str] = (), log: bool = False, most: int = MAX_PANELS
) -> Chart:
    """Rt, the peaks or the parameters, against the date of the fit."""
    panels = {}
    for place, fits in _by_place(document).items():
        rows = [_estimates(fit, kind, peak_names(fits[0])) for fit in fits]
        for name in rows[-1]:
            panels[place, name] = partial(_draw_intervals, fits, [row.get(name, {}) for row in rows], kind, name, log)
    kept, omitted = _choose_panels(panels, show, most, Titles.read(document))
    title = "Rt on the last day of each fit's data" if kind == "rt" else f"Each fit's estimates of the {kind}"
    notes = ["Medians and 95% intervals, by the last day of the data.", omitted]
    peaks = [fit["peaks"][name] for fit in document["fits"] for name in peak_names(fit)]
    if kind == "peaks" and any("this_wave" in peak for peak in peaks):
        notes.append("These are the peaks of the wave that each fit's data end in. A later wave may be higher.")
    if kind == "peaks" and any((shown_peak(peak)["still_rising"] or 0) > UPPER_RISING for peak in peaks):
        notes.append("Some draws had not peaked by the last day simulated, so the peaks may be later and higher.")
    columns = (2 if len(kept) < 8 else 4) if kind == "peaks" else None  # even, so that date and height stay paired
    return Chart(title, kept, notes, batch_alerts(document), columns=columns)


def _estimates(fit: Document, kind: str, peaks: Sequence[str]) -> dict[str, Document]:
    if kind == "peaks":
        shown = {name: shown_peak(fit["peaks"][name]) for name in peaks}
        return {f"{name}, {key} of the peak": shown[name][key] for name in peaks for key in ("date", "height")}
    if kind == "rt":
        return {name: estimate for name, estimate in fit["now"].items() if name.partition("[")[0] == "Rt"}
    return fit["parameters"]


def _draw_intervals(
    fits: Sequence[Document], estimates: Sequence[Document], kind: str, name: str, log: bool, axes: Any
) -> None:
    x, dated = np.array([_position(fit["date"]) for fit in fits]), isinstance(fits[0]["date"], str)
    median, lower, upper = (np.array([_position(estimate.get(key)) for estimate in estimates], float) for key in _ENDS)
    converged = np.array([fit["converged"] for fit in fits])
    axes.vlines(x, lower, upper, style.BLUE, linewidth=3, alpha=0.35)
    axes.plot(x[converged], median[converged], "o", color=style.BLUE, markersize=4.5)
    if not converged.all():
        axes.plot(x[~converged], median[~converged], "x", color=style.VERMILION, label="Did not converge")
    if kind == "rt":
        style.threshold(axes)
    axes.set_xlim(x[0] - 0.5 - 0.05 * np.ptp(x), x[-1] + 0.5 + 0.05 * np.ptp(x))
    style.time_axis(axes, dated)
    if name.endswith(", date of the peak") or isinstance(estimates[-1].get("median"), str):
        style.time_axis(axes, dated, "y")
    else:
        style.value_axis(axes, log)


def _position(day: Any) -> float:
    """Where a JSON document's date or day number lies on a time axis."""
    return float(np.datetime64(day, "D").astype(np.int64)) if isinstance(day, str) else np.nan if day is None else day
