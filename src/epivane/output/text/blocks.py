"""Headings, lines and tables, which print in a terminal and display in a notebook."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epivane.errors import printable

WIDTH = 110  # characters in a line of the terminal
CONTINUED = ", continued"  # ends the title of a table that holds more columns of the one before
_LEAST_RT = 0.001
_ROUNDING = 1e-8  # an interval narrower than this share of its median is rounding error
Document = Mapping[str, Any]  # an answer as --json prints it, or a part of one


class Cell(str):
    """A table's text, with the numbers behind it: its `value`, the ends of an interval, or all three."""

    values: dict[str, Any]  # by the ending of their columns' names

    def __new__(cls, text: str, **values: Any) -> "Cell":
        cell = super().__new__(cls, text)
        cell.values = {"" if key == "value" else key: value for key, value in values.items()}
        return cell


@dataclass(frozen=True)
class Table:
    """The first `left` columns are text, and the others are aligned as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    left: int = 1


@dataclass(frozen=True)
class Lines:
    """Paragraphs, of which empty ones are skipped. With `code`, lines that must not be wrapped."""

    lines: Sequence[str]
    title: str = ""
    code: bool = False


Block = Table | Lines


def _non_empty(blocks: Iterable[Block]) -> list[Block]:
    return [block for block in blocks if (block.rows if isinstance(block, Table) else any(block.lines))]


def as_text(blocks: Iterable[Block]) -> str:
    parts = []
    for block in _non_empty(blocks):
        indent = "  " if block.title else ""
        if isinstance(block, Table):
            rows = [block.header, *block.rows]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            signs = ["<" if i < block.left else ">" for i in range(len(widths))]
            lines = [
                "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, signs, widths, strict=True)).rstrip() for row in rows
            ]
        else:
            lines = [row for line in block.lines if line for row in ([line] if block.code else _wrapped(line, indent))]
        body = "\n".join(indent + line for line in lines)
        parts.append(f"{block.title}\n{body}" if block.title else body)
    return printable("\n\n".join(parts))


def _wrapped(line: str, indent: str) -> list[str]:
    return textwrap.wrap(line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def as_html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in _non_empty(blocks):
        if block.title:
            parts.append(f"<h4>{html.escape(block.title)}</h4>")
        if isinstance(block, Table):
            rows = [("th", block.header), *(("td", row) for row in block.rows)]
            cells = ("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) for tag, row in rows)
            parts.append("<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>")
        elif block.code:
            parts.append("<pre>" + html.escape("\n".join(block.lines)) + "</pre>")
        else:
            parts += [f"<p>{html.escape(line)}</p>" for line in block.lines if line]
    return "\n".join(parts)


def number(value: Any, spread: float = 0.0) -> str:
    """Three significant figures, or enough to resolve a tenth of `spread`. Strings and integers pass through."""
    return Cell(_digits(value, spread), value=value)


def _digits(value: Any, spread: float) -> str:
    if value is None or isinstance(value, str | int):
        return "-" if value is None else str(value)
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "-"
    first = math.floor(math.log10(abs(value)))  # the powers of ten of the first and last digits shown
    last = min(first - 2, max(first - 8, math.floor(math.log10(spread)) - 1)) if spread > 0 else first - 2
    if not -5 <= first <= 12:
        return f"{value:.{first - last}e}"
    return f"{round(value, -last):,.{0 if value.is_integer() and first >= 0 else max(0, -last)}f}"


def formatted(value: float | None, spec: str, missing: str = "-") -> str:
    return Cell(missing if value is None else format(value, spec), value=value)


def interval(estimate: Document) -> tuple[str, str]:
    """An estimate's median, and its interval."""
    median, lower, upper = (estimate.get(key) for key in ("median", "lower", "upper"))
    spread = upper - lower if isinstance(lower, float) and isinstance(upper, float) else 0.0
    if isinstance(median, float) and spread < _ROUNDING * abs(median):
        spread = 0.0
    if isinstance(median, float) and lower == upper and median.is_integer():
        spread = 10.0  # so that an exactly known count keeps all its digits
    ends = "" if lower is None and upper is None else f"{number(lower, spread)} to {number(upper, spread)}"
    return number(median, spread), Cell(ends, lower=lower, upper=upper)


def one_cell(cells: Sequence[str]) -> str:
    """A median and its interval as '12 (8 to 19)'."""
    median, ends = cells
    text = f"{median} ({ends})" if ends and ends != f"{median} to {median}" else median
    if not isinstance(median, Cell):
        return text
    return Cell(text, value=median.values[""], **(ends.values if isinstance(ends, Cell) else {}))


def as_shown(estimates: Document) -> Document:
    """Estimates by name, in which an Rt too small to tell from 0 is 0."""
    return {
        name: {key: 0.0 if x and abs(x) < _LEAST_RT else x for key, x in estimate.items()}
        if name.partition("[")[0] == "Rt"
        else estimate
        for name, estimate in estimates.items()
    }


def share(value: float | None) -> str:
    """A probability estimated from draws, as a percentage. Draws can't show that it is exactly 0 or 1."""
    if value is None:
        return "-"
    return Cell("<1%" if value < 0.01 else ">99%" if value > 0.99 else f"{value:.0%}", value=value)
