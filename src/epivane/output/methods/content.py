"""The parts of a methods section, before they are written in any format."""

from collections.abc import Sequence
from dataclasses import dataclass

from epivane.language.model import Model


class Math(str):
    """LaTeX mathematics, which both formats take as it is. Any other string is plain text."""


Text = Sequence[str]  # pieces of one paragraph or cell


@dataclass(frozen=True)
class Heading:
    title: str


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Equations:
    lines: Sequence[Text]


@dataclass(frozen=True)
class Listing:
    items: Sequence[str]


@dataclass(frozen=True)
class CaptionedTable:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Text]]
    widths: Sequence[float]  # shares of the line


@dataclass(frozen=True)
class FlowDiagram:
    model: Model
    caption: str


Part = Heading | Paragraph | Equations | Listing | CaptionedTable | FlowDiagram
