"""One self-contained HTML page, made of sections of blocks. It has no script, and it fetches nothing."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from epivane import __version__
from epivane.errors import printable
from epivane.output.html.diagram import Diagram
from epivane.output.html.images import chart_images
from epivane.output.plots.chart import Chart
from epivane.output.text.blocks import Lines, Table


@dataclass(frozen=True)
class Notice:
    """A highlighted box. Its `tone` is good, caution or bad."""

    title: str
    lines: Sequence[str] = ()
    tone: str = "caution"
    points: Sequence[str] = ()  # a list, after the first line


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]
    title: str = ""


@dataclass(frozen=True)
class Points:
    """A bulleted list of (lead, text). The lead is in bold, and may be empty."""

    points: Sequence[tuple[str, str]]
    title: str = ""


@dataclass(frozen=True)
class Columns:
    """Lists side by side."""

    columns: Sequence[Points]


Part = Table | Lines | Chart | Notice | Cards | Points | Diagram | Columns


def bullets(sentences: Sequence[str], title: str = "") -> Points:
    return Points([("", sentence) for sentence in sentences], title)


def caveat_notice(caveat: str) -> list[Part]:
    return [Notice("About these data", [caveat])] if caveat else []


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    """`opening` comes before the list of sections, and holds what every reader must know."""

    title: str
    subtitle: str
    opening: Sequence[Part]
    sections: Sequence[Section]
    brief_size: float | None = None  # of the type, in points, on a page that must print on one sheet

    def html(self) -> str:
        return printable(_environment().get_template("page.html").render(page=self, version=__version__))


def parts_html(parts: Sequence[Part]) -> str:
    """For a page that has `style_sheet`."""
    return printable(str(_environment().get_template("parts.html").module.render(parts)))


def style_sheet() -> str:
    return _environment().get_template("page.css").render()


@cache
def _environment() -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("epivane.output.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda part: type(part).__name__, "chart_images": chart_images}
    environment.filters["dedented"] = lambda lines: textwrap.dedent("\n".join(lines)).split("\n")
    return environment
