"""A chart as one matplotlib figure of any size, or on a user's own axes."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epivane.errors import PlotError
from epivane.files import write_bytes
from epivane.output.plots import style
from epivane.output.plots.chart import (
    Chart,
    Panel,
    as_plain_text,
    blank_figure,
    draw_panel,
    legend_entries,
    picture_bytes,
    require_plot_file,
)
from epivane.output.plots.request import FigureOptions

_NARROW = 5  # inches; a narrower figure is for one column of a journal, and has smaller type
_MAX_PIXELS = 100_000_000
Line = tuple[str, float, str, str]  # text, size, colour and weight


def make_figure(
    chart: Chart, path: str | os.PathLike[str] | None = None, options: FigureOptions | None = None, ax: Any = None
) -> Any:
    """The figure, which is also saved if `path` is given. `ax` is axes to draw on, or one for each panel."""
    options = options or FigureOptions()
    if path is not None:
        require_plot_file(path)
    figure = _own_figure(chart, options) if ax is None else _on_axes(chart, options, list(np.ravel(ax)))
    if options.dpi:
        if np.prod(figure.get_size_inches() * options.dpi) > _MAX_PIXELS:
            raise PlotError(f"This picture would have over {_MAX_PIXELS:,} dots. Lower --dpi or --size.")
        figure.set_dpi(options.dpi)
    if path is not None:
        write_bytes(path, picture_bytes(figure, Path(path).suffix.lstrip(".").lower(), options.dpi or 130))
    return figure


def _own_figure(chart: Chart, options: FigureOptions) -> Any:
    count = len(chart.panels)
    columns, width = _columns_and_width(chart, options.size and options.size[0])
    rows, type_size = max(1, -(-count // columns)), 9 if width >= _NARROW else 8
    height = chart.height or (
        1.9 if chart.small and count > 1 else min(3.6, 0.65 * width) if count == 1 else min(2.4, 0.6 * width)
    )
    lines = list(_heading_lines(chart, width, options.no_title))
    top = 0.16 * bool(lines) + sum(size / 50 for _, size, _, _ in lines)
    figure = blank_figure(
        width, options.size[1] if len(options.size or ()) > 1 else rows * height + top + 0.3, "constrained"
    )
    for index, panel in enumerate(chart.panels):
        if panel.draw is not None:
            axes = figure.add_subplot(rows, columns, index + 1)
            is_shared = chart.shares_rows and columns > 1
            _draw(
                axes,
                panel,
                options,
                count == 1,
                int(11 * (width - 1.8 * is_shared - 0.6 * (width < _NARROW)) / columns),
                type_size,
            )
            axes.tick_params(labelsize=type_size, **({"labelleft": False} if is_shared and index % columns else {}))
    if entries := legend_entries(figure.axes):
        across = max(1, min(len(entries), int(width * 117 / type_size / (max(map(len, entries)) + 7))))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=across, frameon=False, fontsize=type_size
        )
    _heading(figure, lines, top)
    as_plain_text(figure)
    return figure


def _columns_and_width(chart: Chart, width: float | None) -> tuple[int, float]:
    count, each = len(chart.panels), 2.3 if chart.small else 3.8
    usual = (2 if count == 4 else min(count, 3 if count < 10 else 4)) if chart.small else _columns(count)
    columns = chart.columns or max(usual, 1)
    if width is None:
        return columns, max(8, columns * each)
    is_grid = any(panel.draw is None for panel in chart.panels)  # the place of each panel has a meaning
    return columns if is_grid else max(1, min(columns, int((width - 1.8 * chart.shares_rows) / (0.65 * each)))), width


def _columns(count: int) -> int:
    return 1 if count <= 2 else 2 if count in (4, 8) else 3 if count <= 15 else 4


def _draw(axes: Any, panel: Panel, options: FigureOptions, is_alone: bool, letters: int, type_size: int = 9) -> None:
    """Without a title, a lone panel's name labels its axis of values."""
    draw_panel(axes, panel)
    if options.no_title and is_alone and panel.title:
        by_rows = axes.yaxis_inverted() or not len(axes.get_yticks())
        (axes.set_xlabel if by_rows else axes.set_ylabel)(textwrap.fill(panel.title, letters if by_rows else 28))
    else:
        title = textwrap.fill(panel.title, max(letters, 8), max_lines=2, placeholder="…")
        axes.set_title(title, loc="left", fontsize=type_size + 1, color=style.INK)
    for label, text in ((axes.xaxis.label, options.xlabel), (axes.yaxis.label, options.ylabel)):
        label.set(fontsize=type_size, **({} if text is None else {"text": str(text)}))


def _on_axes(chart: Chart, options: FigureOptions, given: Sequence[Any]) -> Any:
    """The rest of the user's figure is left as it is."""
    panels = [panel for panel in chart.panels if panel.draw is not None]
    if not all(hasattr(axes, "yaxis") for axes in given) or len(given) < len(panels) or options.size:
        fix = "Give as many matplotlib axes, or choose fewer with show=. Their figure sets the size."
        raise PlotError(f"This plot has {len(panels)} panel{'s' * (len(panels) > 1)}, and ax has {len(given)}. {fix}")
    for axes, panel in zip(given, panels, strict=False):
        _draw(axes, panel, options, len(panels) == 1, 50)
    if entries := legend_entries(given[: len(panels)]):
        given[0].legend(entries.values(), entries, frameon=False, fontsize=8)
    if alerts := "\n".join(textwrap.fill(text, 60) for text in chart.alerts if _is_warning(text)):
        given[0].text(0.01, 0.99, alerts, transform=given[0].transAxes, va="top", color=style.VERMILION, fontsize=8)
    for axes in given[: len(panels)]:
        as_plain_text(axes)
    return given[0].get_figure()


def _is_warning(alert: str) -> bool:
    """Unlike a credit for the data, which a paper gives in its caption."""
    return not alert.startswith("Data: ")


def _heading_lines(chart: Chart, width: float, no_title: bool) -> Iterator[Line]:
    """Warnings stay, even with no title."""
    scale = 1 if width >= _NARROW else 0.8
    above = [(text, 10, style.VERMILION, "bold") for text in chart.alerts if not no_title or _is_warning(text)]
    if not no_title:
        above = [(chart.title, 13, style.INK, "bold"), *above, (chart.caption, style.TEXT_SIZE, style.GREY, "normal")]
    for text, size, color, weight in above:
        letters = int((width - 0.15 * (scale < 1)) * (112 if weight == "bold" else 130) / (size * scale))
        yield from ((line, size * scale, color, weight) for line in textwrap.wrap(text, letters))


def _heading(figure: Any, lines: Sequence[Line], top: float) -> None:
    width, height = figure.get_size_inches()
    if top > 0.6 * height:
        raise PlotError(
            f"A figure {height:g} inches high has no room under its title. Raise --size, or add --no-title."
        )
    figure.get_layout_engine().set(rect=(0.005, 0, 0.985, 1 - top / height))
    down = 0.12
    for text, size, color, weight in lines:
        figure.text(0.12 / width, 1 - down / height, text, size=size, color=color, weight=weight, va="top")
        down += size / 50
