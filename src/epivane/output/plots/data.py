"""Data series as they were read. A count is a bar over the days that it covers."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel
from epivane.output.plots.figure import make_figure
from epivane.output.plots.selection import element_names, omission_note
from epivane.readers.series import Series


def plot_series(all_series: Sequence[Series], path: str | os.PathLike[str] | None = None) -> Any:
    """A figure with a panel for each series and label, saved at `path` in the format of its suffix."""
    panels = [
        Panel(": ".join([name, *series.notes[:1]]), partial(_draw, series, column))
        for series in all_series
        for column, name in enumerate(element_names(series.name, series.axes.values()))
    ]
    note = omission_note(MAX_PANELS, len(panels), "--column or --where")
    return make_figure(Chart("The data as they were read", panels[:MAX_PANELS], [note]), path)


def _draw(series: Series, column: int, axes: Any) -> None:
    values, lower, upper = (x.reshape(len(x), -1)[:, column] for x in (series.values, series.lower, series.upper))
    if any(word in note for note in series.notes[:1] for word in ("counts", "totals")):
        edges = np.r_[series.first[0], series.last + 1] - 0.5
        axes.stairs(np.nan_to_num(values), edges, fill=True, color=style.BLUE)
    else:
        axes.plot(series.last, values, marker=".", color=style.BLUE, linewidth=1)
    style.censored(axes, series.last, lower, upper)
    if (missing := np.isnan(lower)).any():
        axes.plot(series.last[missing], np.zeros(missing.sum()), "x", color=style.GREY, clip_on=False, label="Missing")
    style.value_axis(axes)
    style.time_axis(axes, series.dated)
