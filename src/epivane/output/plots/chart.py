"""Charts: lists of panels, which become one matplotlib figure, or separate images in a report."""

import io
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from epivane.errors import PlotError, listed, printable
from epivane.files import require_writable
from epivane.output.plots import style
from epivane.output.text.blocks import Document
from epivane.output.text.phrases import shortened

MAX_PANELS = 24  # more are too small to read in one figure
NOT_CONVERGED = "The fit did not converge: do not trust this plot."
_MAX_LEGEND = 45  # characters
_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_NO_TIMESTAMP = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings and Python's warning filters are global, so threads must take turns to change and restore them.
_SAVING = threading.Lock()


@dataclass(frozen=True)
class Panel:
    """`draw` takes matplotlib axes. Whatever it labels goes in the chart's one legend."""

    title: str
    draw: Callable[[Any], None] | None  # None leaves a gap


@dataclass(frozen=True)
class Chart:
    """`notes` make the caption, and `alerts` are warnings in red. `small` panels suit one parameter each."""

    title: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    alerts: Sequence[str] = ()
    small: bool = False
    columns: int | None = None
    height: float | None = None  # of a panel, in inches
    shares_rows: bool = False  # all panels have the same named rows, so only the first of a line names them

    @property
    def caption(self) -> str:
        return " ".join(filter(None, self.notes))


def fit_alerts(caveat: str, converged: bool = True, warning: str = NOT_CONVERGED) -> list[str]:
    """The warnings that every plot of a fit carries."""
    return [alert for alert in ("" if converged else warning, caveat) if alert]


def batch_alerts(document: Document) -> list[str]:
    return fit_alerts(document["caveat"], document["converged"], document["verdict"])


def blank_figure(width: float, height: float, layout: str = "none") -> Any:
    return _figure_type()(figsize=(width, height), layout=layout, facecolor="white")


@cache
def _figure_type() -> Any:
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """A plain Figure displays in a notebook only once pyplot has been used."""

        def _repr_png_(self) -> bytes:
            return picture_bytes(self, "png")

    return NotebookFigure


def draw_panel(axes: Any, panel: Panel) -> Any:
    style.frame(axes)
    if panel.draw is not None:
        panel.draw(axes)
    return axes


def legend_entries(all_axes: Iterable[Any]) -> dict[str, Any]:
    """Each label's first artist."""
    entries: dict[str, Any] = {}
    for axes in all_axes:
        for artist, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, artist)
    return entries


def legend_label(name: str) -> str:
    """A user's name as a legend label. Matplotlib would drop one that begins with an underscore."""
    return " " * name.startswith("_") + shortened(name, _MAX_LEGEND)


def as_plain_text(figure: Any) -> None:
    """Show names from users' files literally: `$x$` is not a formula, and control characters would break an SVG."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
        text.set_text(printable(text.get_text()))


def require_plot_file(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise PlotError(f"{path}: a plot's file name must end in {listed(_SUFFIXES, word='or')}.")
    require_writable(path)


def picture_bytes(figure: Any, form: str, dpi: int = 130) -> bytes:
    """The figure as a file's contents. The same figure gives the same bytes, and an SVG keeps its text as text."""
    from matplotlib import rc_context

    out, options = io.BytesIO(), {"metadata": _NO_TIMESTAMP[form]} if form in _NO_TIMESTAMP else {}
    settings = {"svg.fonttype": "none", "svg.hashsalt": "epivane", "pdf.fonttype": 42, "savefig.bbox": None}
    with _SAVING, rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(out, format=form, dpi=dpi, **options)
    return out.getvalue()
