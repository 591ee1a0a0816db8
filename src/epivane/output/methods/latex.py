"""A methods section as a whole LaTeX document, which pdflatex compiles with the standard packages."""

import re
from collections.abc import Iterable, Iterator

from epivane.output.html.diagram import Drawing, diagram_of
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
from epivane.output.methods.escaping import latex_text

_PREAMBLE = r"""\documentclass[a4paper,11pt]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\usepackage{lmodern,amsmath,array,booktabs,longtable,graphicx,tikz}
\usepackage[margin=25mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\setlength{\emergencystretch}{3em}
\setlength{\LTcapwidth}{\linewidth}
% One equation on a line, which breaks at an operator if it is too long.
\newcommand{\equationline}[1]{{\raggedright\leftskip=4em\parindent=-2em #1\par}}
\begin{document}
% To use this in a paper, copy from here to the end, with the packages and the command above.
\section*{Methods}"""
_POINTS = 0.72  # for each pixel of a diagram
_WIDTH, _HEIGHT = 450, 560  # the most points that a diagram may take


def as_latex(parts: Iterable[Part]) -> str:
    return (
        "\n\n".join([_PREAMBLE, *filter(None, ("\n".join(_lines(part)) for part in parts)), r"\end{document}"]) + "\n"
    )


def _text(pieces: Text, style: str = "") -> str:
    return "".join(
        f"${style}{piece}$" if isinstance(piece, Math) else latex_text(piece).replace("  (", r"\quad (")
        for piece in pieces
    )


def _lines(part: Part) -> Iterator[str]:
    match part:
        case Heading(title):
            yield rf"\subsection*{{{title}}}"
        case Paragraph(text):
            yield _text(text)
        case Equations(lines):
            yield from (r"\equationline{" + _text(line, r"\displaystyle ") + "}" for line in lines)
        case Listing(items) if items:
            yield r"\begin{itemize}\raggedright\setlength{\itemsep}{0pt}"
            yield from (*(rf"\item{{}} {latex_text(item)}" for item in items), r"\end{itemize}")
        case CaptionedTable() if part.rows:
            yield from _table(part)
        case FlowDiagram(model, caption):
            yield r"\begin{figure}[htbp]\centering"
            yield from _picture(diagram_of(model).wide)
            yield from (rf"\caption{{{latex_text(caption)}}}", r"\end{figure}")


def _table(table: CaptionedTable) -> Iterator[str]:
    columns = "".join(
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr{x}\linewidth-2\tabcolsep\relax}}" for x in table.widths
    )
    header = rf"\toprule {' & '.join(map(latex_text, table.header))} \\ \midrule"
    yield rf"{{\small\renewcommand{{\arraystretch}}{{1.2}}\begin{{longtable}}{{{columns}}}"
    yield rf"\caption{{{latex_text(table.caption)}}} \\ {header} \endfirsthead {header} \endhead"
    yield from ("{}" + " & ".join(map(_text, row)) + r" \\" for row in table.rows)
    yield r"\bottomrule\end{longtable}}"


def _picture(drawing: Drawing) -> Iterator[str]:
    scale = min(_POINTS, _WIDTH / drawing.view[2], _HEIGHT / drawing.view[3])
    options = rf"x={_POINTS}pt, y=-{_POINTS}pt, >=stealth, font=\small"
    yield rf"\scalebox{{{scale / _POINTS:.3f}}}{{\begin{{tikzpicture}}[{options}]"
    for box in drawing.boxes:
        size = f"minimum width={box.width * _POINTS:.0f}pt, minimum height={40 * _POINTS:.0f}pt"
        look = "draw, rounded corners=3pt" + ", very thick, fill=black!8" * box.infected
        yield rf"\node[{look}, {size}] at ({box.x:.0f},{box.y:.0f}) {{{latex_text(box.name)}}};"
    for arrow in drawing.arrows:
        x0, y0, x, y, x1, y1 = map(float, re.findall(r"-?\d+", arrow.path))
        controls = " and ".join(f"({(a + 2 * x) / 3:.0f},{(b + 2 * y) / 3:.0f})" for a, b in ((x0, y0), (x1, y1)))
        look = "->, dashed" if arrow.is_event else "->"
        yield rf"\draw[{look}] ({x0:.0f},{y0:.0f}) .. controls {controls} .. ({x1:.0f},{y1:.0f});"
        place = f"({arrow.x:.0f},{arrow.y:.0f})"
        look = r"anchor=base, fill=white, inner sep=1pt, font=\footnotesize"
        yield rf"\node[{look}] at {place} {{{latex_text(arrow.name)}}};"
    yield r"\end{tikzpicture}}"
