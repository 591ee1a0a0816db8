"""How every plot looks: its colours, and the marks and axes that go in one panel.

The colours are Okabe and Ito's, which stay apart under the common kinds of colour blindness. No meaning rests on colour
alone: a forecast lies beyond a vertical line, the truth is dashed, and each scenario has its own dashes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)))
MARKERS = "osD^v"
INK, GREY, FAINT = "#1c2430", "#5f6b7a", "#e4e8ed"
BAND_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
TEXT_SIZE = 9
COUNT_SCALE = 10  # data that reach this are taken to count people, and get whole-number ticks
_MAX_LABEL = 32  # characters of a row's name; more would squeeze the panel
_FIRST_DAY, _LAST_DAY = -7e5, 2.9e6  # days since 1970, just within the years 1 to 9999 that matplotlib can label


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dashes(index: int) -> Any:
    return DASHES[index % len(DASHES)]


def frame(axes: Any) -> None:
    """Set the spines, grid, ticks and colours that all panels share."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=TEXT_SIZE, length=3)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.set_prop_cycle(color=COLOURS)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(color=GREY, fontsize=TEXT_SIZE)


def bands(axes: Any, x: np.ndarray, levels: np.ndarray, color: str = BLUE, label: str = "Estimate") -> None:
    """A median with its 50% and 95% intervals. `levels` has a row for each of BAND_LEVELS."""
    lowest, low, median, high, highest = np.where(np.isfinite(levels), levels, np.nan)
    if len(x) == 1:
        axes.vlines([x[0]] * 2, [lowest[0], low[0]], [highest[0], high[0]], color, linewidth=[3, 7], alpha=0.3)
    axes.fill_between(x, lowest, highest, color=color, alpha=0.16, linewidth=0)
    axes.fill_between(x, low, high, color=color, alpha=0.26, linewidth=0)
    axes.plot(x, median, color=color, linewidth=1.7, label=label, marker="_" if len(x) == 1 else None)


def compared_band(axes: Any, x: np.ndarray, levels: np.ndarray, index: int, label: str) -> None:
    """One of several medians, with its 95% interval. `levels` has a row for each of BAND_LEVELS."""
    axes.fill_between(x, levels[0], levels[-1], color=colour(index), alpha=0.1, linewidth=0)
    axes.plot(x, levels[2], color=colour(index), linestyle=dashes(index), linewidth=1.7, label=label)


def reported_so_far(axes: Any, x: np.ndarray, levels: np.ndarray) -> None:
    """The fit to data that are still incomplete: its median and 95% interval, from a row for each of BAND_LEVELS."""
    axes.fill_between(x, levels[0], levels[-1], color=GREY, alpha=0.14, linewidth=0)
    axes.plot(x, levels[2], color=GREY, linestyle=":", linewidth=1.5, label="Fit to the reports so far")


def points(axes: Any, x: np.ndarray, values: np.ndarray, label: str = "Data") -> None:
    size = 4.2 if len(x) < 40 else 3 if len(x) < 150 else 1.8  # smaller, so that many don't merge
    axes.plot(x, values, "o", color=INK, markersize=size, markeredgewidth=0, label=label, zorder=4)


def hollow_points(axes: Any, x: np.ndarray, values: np.ndarray) -> None:
    look = {"markerfacecolor": "white", "markeredgecolor": INK, "markeredgewidth": 0.9, "markersize": 4}
    axes.plot(x, values, "o", color=INK, label="Data left out of the fit", zorder=4, **look)


def intervals(axes: Any, rows: np.ndarray, ends: np.ndarray, index: int = 0, label: str | None = None) -> None:
    """Horizontal lines, each with a point. `ends` has a row for the medians, the lower ends and the upper ends."""
    axes.hlines(rows, ends[1], ends[2], colour(index), linewidth=1.5)
    axes.plot(ends[0], rows, MARKERS[index % len(MARKERS)], color=colour(index), markersize=4.5, label=label)


def censored(axes: Any, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Mark values known only as a range. A range with no upper end is an arrowhead at its lower end."""
    is_range, low = lower < upper, np.where(np.isinf(lower), np.minimum(upper, 0), lower)
    if (closed := is_range & np.isfinite(upper)).any():
        axes.vlines(x[closed], low[closed], upper[closed], GREY, linewidth=1)
        axes.plot(x[closed], upper[closed], "v", color=GREY, markersize=4, label="Data: at most")
    if (unbounded := is_range & np.isinf(upper)).any():
        axes.plot(x[unbounded], low[unbounded], "^", color=GREY, markersize=4, label="Data: at least")


def truth(axes: Any, x: np.ndarray, values: np.ndarray) -> None:
    axes.plot(x, values, color=INK, linestyle=(0, (3, 1.5)), linewidth=1.3, label="Truth", zorder=5)


def threshold(axes: Any, value: float = 1.0) -> None:
    axes.axhline(value, color=INK, linewidth=0.9, zorder=1.5)


def limit(axes: Any, value: float, name: str) -> None:
    """The level that a question asks about."""
    label = f"{name}: {tick_text(value)}" if name else f"Threshold: {tick_text(value)}"
    axes.axhline(value, color=INK, linewidth=1.1, linestyle=(0, (6, 2)), zorder=3, label=label)
    axes.update_datalim([(axes.dataLim.x0, value)])


def time_axis(axes: Any, dated: bool, which: str = "x", unit: str = "day") -> None:
    """Positions are days since 1970 when `dated`, as matplotlib counts them too, and otherwise count the `unit`."""
    from matplotlib import dates, ticker

    axis, inches = getattr(axes, f"{which}axis"), _inches(axes, which)
    most = max(3, int(inches / (0.62 if dated else 0.66)))  # the inches that one label needs
    if not dated:
        axis.set_major_locator(ticker.MaxNLocator(most + 1, integer=True, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(ticker.FuncFormatter(lambda day, _: f"{unit} {day:.0f}"))
        return
    low, high = axis.get_view_interval()
    ticks = _date_ticks(max(low, _FIRST_DAY), min(high, _LAST_DAY), most)
    days = [dates.num2date(dates.date2num(tick)) for tick in ticks]
    monthly = len(days) > 1 and all(day.day == 1 for day in days)
    labels = [f"{day:%b}" if monthly else f"{day.day} {day:%b}" for day in days]
    if monthly and all(day.month == 1 for day in days):
        labels = [str(day.year) for day in days]
    elif which == "x":
        years = [None, *(day.year for day in days)]
        labels = [text if years[i + 1] == years[i] else f"{text}\n{years[i + 1]}" for i, text in enumerate(labels)]
    axis.set_ticks(ticks.astype(np.int64), labels)


def _date_ticks(low: float, high: float, most: int) -> np.ndarray:
    """The finest round dates of which at most `most` fit: days, Mondays, or first days of months."""
    days = np.arange(np.ceil(low), np.floor(high) + 1).astype(np.int64)
    for step in (1, 2, 7, 14, 21):
        if len(chosen := days[(days - 4) % step == 0]) <= most:  # day 4 since 1970 was a Monday
            return chosen.astype("datetime64[D]")
    months = np.unique(days.astype("datetime64[D]").astype("datetime64[M]"))
    months = months[months.astype("datetime64[D]").astype(np.int64) >= low]
    for step in (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 12000):
        if len(chosen := months[(months.astype(np.int64) + 12 * 1970) % step == 0]) <= most:
            break
    return chosen.astype("datetime64[D]")


def _inches(axes: Any, which: str) -> float:
    box, (width, height) = axes.get_position(), axes.figure.get_size_inches()
    return box.width * width if which == "x" else 2 * box.height * height


def value_axis(axes: Any, log: bool = False, from_zero: bool = True, linear_below: float | None = None) -> None:
    """Scale and label the y axis, after drawing. A log axis is linear from `linear_below` down to zero."""
    from matplotlib import ticker

    low, high = axes.dataLim.intervaly
    if log and high > 0:
        if linear_below is not None and low < linear_below:
            axes.set_yscale("symlog", linthresh=linear_below, linscale=0.4)
            axes.set_ylim(min(low, 0), max(high, linear_below) * 1.5)
        else:
            axes.set_yscale("log")
        if linear_below is None or low >= linear_below:
            wide = high > 100 * axes.dataLim.minposy  # over two decades, powers of ten are ticks enough
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1,) if wide else (1, 2, 5), numticks=8))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    else:
        whole = linear_below is not None and high >= 3
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
        if from_zero and low >= 0:
            axes.set_ylim(0, high * 1.06 if high > 0 else 1)
    largest = 0 if log else max(map(abs, axes.get_ylim()))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value, largest)))


def number_axis(axes: Any, label: str = "") -> None:
    """An x axis of numbers, beside a `category_axis`."""
    from matplotlib import ticker

    largest = max(map(abs, axes.get_xlim()))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(max(2, int(_inches(axes, "x") / 0.9)), steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: tick_text(value, largest)))
    axes.set_xlabel(label)


def tick_text(value: float, largest: float = 0) -> str:
    """A tick label such as 2,500, 400k or 1.5M. An axis whose `largest` value is 100k or more uses k throughout."""
    if abs(value) >= 1e12 or 0 < abs(value) < 1e-4:
        return f"{value:.3g}"
    for size, least, mark in ((1e9, 1e9, "bn"), (1e6, 1e6, "M"), (1e3, 1e3 if largest >= 1e5 else 1e5, "k")):
        if abs(value) >= least:
            return f"{value / size:.6g}{mark}"
    return f"{value + 0:,.7g}"


def category_axis(axes: Any, names: Sequence[str]) -> None:
    """A row for each name, from the top down."""
    labels = [name if len(name) <= _MAX_LABEL else "…" + name[1 - _MAX_LABEL :] for name in names]
    axes.set_yticks(range(len(names)), labels)
    axes.tick_params(axis="y", labelcolor=INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
