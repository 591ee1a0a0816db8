"""Charts inside a page. Each panel is its own picture, so that small multiples reflow on a phone and stay legible."""

import base64
import io
import re
from dataclasses import dataclass
from typing import Any

from epivane.output.plots import style
from epivane.output.plots.chart import (
    Chart,
    Panel,
    as_plain_text,
    blank_figure,
    draw_panel,
    legend_entries,
    picture_bytes,
)

_WIDE, _NARROW, _SMALL = (8.6, 3.1), (3.6, 2.15), (2.1, 1.25)  # inches
_LARGEST_SVG = 40_000  # bytes; a larger panel takes less room as a PNG
_MARKS = {"o": "●", ".": "●", "v": "▼", "^": "▲", "x": "×", "s": "■", "D": "◆"}


@dataclass(frozen=True)
class Image:
    title: str
    url: str
    wide_url: str | None  # the same panel, drawn for a wide screen


@dataclass(frozen=True)
class LegendEntry:
    label: str
    colour: str
    shape: str  # solid, dashed, dotted, area, or the character of a marker


def chart_images(chart: Chart) -> tuple[list[Image], list[LegendEntry]]:
    images, entries = [], dict[str, Any]()
    panels = [panel for panel in chart.panels if panel.draw is not None]
    for panel in panels:
        axes = _single_panel(panel, _SMALL if chart.small else _NARROW, chart.height)
        full_width = not chart.small and (len(panels) == 1 or chart.columns == 1)
        wide = _data_url(_single_panel(panel, _WIDE, chart.height).figure) if full_width else None
        images.append(Image(panel.title, _data_url(axes.figure), wide))
        entries |= legend_entries([axes])
    return images, [_legend_entry(label, artist) for label, artist in entries.items()]


def _single_panel(panel: Panel, size: tuple[float, float], height: float | None) -> Any:
    """The panel in its own figure. Margins are estimated from the labels, as measuring them doubles the time."""
    width, height = size[0], height or size[1]
    figure = blank_figure(width, height)
    axes = draw_panel(figure.add_axes((0.12, 0.2, 0.85, 0.75)), panel)
    longest = max(map(len, axes.yaxis.get_major_formatter().format_ticks(axes.get_yticks())), default=0)
    left = min(0.2 + 0.075 * longest + 0.2 * bool(axes.get_ylabel()), width * 0.55)
    bottom = 0.42 + 0.1 * bool(axes.get_xlabel())
    axes.set_position((left / width, bottom / height, 1 - (left + 0.24) / width, 1 - (bottom + 0.1) / height))
    as_plain_text(figure)
    return axes


def _data_url(figure: Any) -> str:
    svg = picture_bytes(figure, "svg").decode()
    svg = re.sub(r"(?s)<metadata>.*?</metadata>|<!DOCTYPE.*?>", "", svg)
    svg = re.sub(r"'DejaVu Sans',[^;\"]*", "system-ui, sans-serif", svg)
    # Two decimals are enough for coordinates.
    svg = re.sub(r' (?:d|x|y)="[^"<]*"(?![^<>]*<)', lambda match: re.sub(r"(\.\d\d)\d+| (?=\n)", r"\1", match[0]), svg)
    content, kind = (svg.encode(), "svg+xml") if len(svg) <= _LARGEST_SVG else (_palette_png(figure), "png")
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _palette_png(figure: Any) -> bytes:
    from PIL import Image as Pixels

    out = io.BytesIO()
    Pixels.open(io.BytesIO(picture_bytes(figure, "png", 190))).convert("RGB").quantize(128).save(out, "png")
    return out.getvalue()


def _legend_entry(label: str, artist: Any) -> LegendEntry:
    from matplotlib.colors import to_hex, to_rgba_array
    from matplotlib.lines import Line2D

    artist = next(iter(getattr(artist, "patches", ())), artist)  # the first of a set of bars
    if not isinstance(artist, Line2D):
        colours: Any = to_rgba_array(artist.get_facecolor()) if hasattr(artist, "get_facecolor") else []
        return LegendEntry(label, to_hex(colours[0], keep_alpha=True) if len(colours) else style.GREY, "area")
    mark = "○" if artist.get_markerfacecolor() == "white" else _MARKS.get(artist.get_marker(), "●")
    line = {"-": "solid", ":": "dotted", "None": mark}
    return LegendEntry(label, to_hex(artist.get_color()), line.get(artist.get_linestyle(), "dashed"))
