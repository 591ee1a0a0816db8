"""Data series drawn as they were understood: a count is a bar over the days that it covers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from epivane.data.series import Series
from epivane.errors import EpivaneError, listed
from epivane.files import replacing

MOST_PANELS = 24
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_COLOUR = "#2b6a99"


def plot_series(series: Sequence[Series], path: str | os.PathLike[str] | None = None) -> Any:
    """A figure with a panel for each series, saved at `path` in the format of its suffix."""
    suffix = Path(path).suffix.lstrip(".").lower() if path is not None else "png"
    if suffix not in _FORMATS:
        raise EpivaneError(f"{path}: a plot's name must end in {listed([f'.{each}' for each in _FORMATS], word='or')}.")
    from matplotlib.figure import Figure

    shown = series[:MOST_PANELS]
    columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 8 else 3
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(4 + 4 * columns, 0.6 + 2.4 * rows), layout="constrained")
    for index, each in enumerate(shown, 1):
        _panel(figure.add_subplot(rows, columns, index), each)
    if len(series) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(series)} series; choose others with --column")
    if path is not None:
        with replacing(path) as temporary, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(temporary, format=suffix, dpi=120)
    return figure


def _panel(axes: Any, series: Series) -> None:
    from matplotlib import dates

    cadence = series.notes[0] if series.notes else ""
    if series.axes:
        values = series.values.reshape(len(series.last), -1).T
        lines = [axes.plot(series.last, each, marker=".", markersize=3, linewidth=1)[0] for each in values]
        if len(lines) <= 10:
            labels = [", ".join(each).replace("$", r"\$") for each in product(*series.axes.values())]
            axes.legend(lines, labels, fontsize="small", frameon=False, ncols=2)
    else:
        _single(axes, series, as_bars="counts" in cadence or "totals" in cadence)
    axes.set_title(f"{series.name}: {cadence}", loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if series.dated:  # matplotlib counts days from 1970 too
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.set_xlabel("day")


def _single(axes: Any, series: Series, as_bars: bool) -> None:
    if as_bars:
        edges = np.r_[series.first[0], series.last + 1] - 0.5
        axes.stairs(np.nan_to_num(series.values), edges, fill=True, color=_COLOUR)
    else:
        axes.plot(series.last, series.values, marker=".", color=_COLOUR, linewidth=1)
    if (censored := series.lower < series.upper).any():
        lower = np.maximum(series.lower, 0)[censored]
        upper = np.where(np.isinf(series.upper[censored]), lower, series.upper[censored])
        axes.errorbar(series.last[censored], lower, [0 * lower, np.abs(upper - lower)], fmt="none", capsize=3,
                      color="#c8702a", label="censored")  # fmt: skip
    if (missing := np.isnan(series.lower)).any():
        axes.plot(series.last[missing], np.zeros(missing.sum()), "x", color="grey", clip_on=False, label="missing")
    if censored.any() or missing.any():
        axes.legend(fontsize="small", frameon=False)
