"""A methods section as Markdown, with mathematics between dollar signs and a Mermaid diagram."""

from collections.abc import Iterable, Iterator

from epivane.language.model import Model
from epivane.language.statements import Event
from epivane.output.html.diagram import drawn_flows
from epivane.output.methods.content import (
    CaptionedTable,
    Equations,
    FlowDiagram,
    Heading,
    Listing,
    Math,
    Paragraph,
    Part,
    Text,
)
from epivane.output.methods.escaping import markdown_text


def as_markdown(parts: Iterable[Part]) -> str:
    return "\n\n".join(["# Methods", *(block for part in parts for block in _blocks(part) if block)]) + "\n"


def _text(pieces: Text) -> str:
    def math(latex: str) -> str:
        return "$" + latex.replace(r"\allowbreak\ ", r"\ ").replace(r"\allowbreak", "").strip() + "$"

    return "".join(math(piece) if isinstance(piece, Math) else markdown_text(piece) for piece in pieces)


def _blocks(part: Part) -> Iterator[str]:
    match part:
        case Heading(title):
            yield f"## {title}"
        case Paragraph(text):
            yield _text(text)
        case Equations(lines):
            yield "\n".join(f"- {_text(line)}" for line in lines)
        case Listing(items):
            yield "\n".join(f"- {markdown_text(item)}" for item in items)
        case CaptionedTable(caption, header, rows) if rows:
            yield f"Table: {markdown_text(caption)}"
            cells = [header, ["---"] * len(header), *(map(_text, row) for row in rows)]
            yield "\n".join(f"| {' | '.join(row)} |" for row in cells)
        case FlowDiagram(model, caption):
            yield "\n".join(["```mermaid", "flowchart LR", *_arrows(model), "```"])
            yield f"Figure: {markdown_text(caption)}"


def _arrows(model: Model) -> Iterator[str]:
    """Names are words, and need no escaping. The nodes are numbered, since some words are Mermaid's own."""
    nodes = {name: f'c{i}["{name}"]' for i, name in enumerate(model.compartments)}
    for i, flow in enumerate(drawn_flows(model)):
        source, target = (nodes[end] if end else f'outside{i}((" "))' for end in (flow.source, flow.target))
        yield f'    {source} {"-.->" if isinstance(flow, Event) else "-->"}|"{flow.name}"| {target}'
