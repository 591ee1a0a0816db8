"""A model's text, split into statements, each with its position in the file."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from epivane.errors import EpivaneError, ModelError, Place, did_you_mean, warning
from epivane.files import decode_text

MAX_BYTES = 200_000  # of a model; a longer file is almost surely data given in its place
MAX_SHOWN = 20  # faults in one message

# What word processors put in place of plain characters. Each maps to one character, so columns stay true.
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‘’‚‛′", "'")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("∼˜～", "~")
    | dict.fromkeys("\ufeff\u200b\x1a", " ")
    | {"÷": "/", "\u00b5": "\u03bc"}
)
_PASTED_PAIRS = {"→": "->", "≤": "<=", "≥": ">=", "≠": "!="}
_PIECE = re.compile(r"""("[^"]*"|'[^']*')|(#.*)|(.)""")
_FORMS = {
    "population": "population 763",
    "start": "start 2020-02-18",
    "window": "window 63",
    "time": "time years",
    "dynamics": "dynamics binomial steps=4",
    "strata": "strata age, region",
    "labels": 'labels age = "young", "old"',
    "title": 'title H "Hospital beds in use" in "beds"',
    "table": "table contacts[age, age]",
    "input": "input doses fill=zero",
    "stages": "stages E = 3",
    "infections": "infections infection, reinfection",
    "initial": "initial I = 1",
    "observe": "observe cases ~ Poisson(0.3 * onset)",
}


class Fault(Exception):
    """One thing wrong with a model, and where. With a `code` it is a warning, and the model is still accepted."""

    def __init__(self, place: Place, message: str, code: str | None = None) -> None:
        super().__init__(place.point(message if code is None else warning(code, message)))
        self.place, self.is_warning = place, code is not None


def refuse(faults: Iterable[Fault], kind: type[ModelError] = ModelError) -> None:
    """Raise one error that lists all the faults but the warnings, in the file's order, if there are any."""
    errors = (fault for fault in faults if not fault.is_warning)
    ordered = sorted(errors, key=lambda fault: (fault.place.file, fault.place.line, fault.place.column))
    messages = list(dict.fromkeys(map(str, ordered)))
    if len(messages) > MAX_SHOWN:
        messages[MAX_SHOWN:] = [f"There are {len(messages) - MAX_SHOWN} more."]
    if messages:
        raise kind("\n".join(messages))


@dataclass(frozen=True)
class Line:
    """A statement: `code` has no comments, and goes on over several of the file's `rows` while a bracket is open."""

    file: str
    number: int
    code: str
    rows: tuple[str, ...]

    def place(self, offset: int | None = None, width: int = 1) -> Place:
        """The place of a position in `code`; by default the whole of the first row."""
        if offset is None:
            first = self.code.split("\n")[0]
            offset, width = len(first) - len(first.lstrip()), len(first.strip())
        row = self.code.count("\n", 0, max(offset, 0))
        column = offset - self.code.rfind("\n", 0, max(offset, 0))
        return Place(self.file, self.number + row, max(column, 1), width, self.rows[row])

    def advice(self) -> str:
        """How to mend a statement that can't be parsed, judging by what it seems to be."""
        words = re.findall(r"\w+", self.code) or [""]
        if self.code.count("(") + self.code.count("[") != self.code.count(")") + self.code.count("]"):
            return "Its brackets don't match."
        if re.search(r"\d\.\d+\.\d|\b\d{1,2}[ -]?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", self.code):
            return "Write a date as year-month-day, as in 2020-03-18."
        if re.search(r"\d,\d{3}\b|\d \d{3}\b", self.code) and "(" not in self.code:
            return "Write a large number as 1000000 or 1_000_000."
        if re.search(r"\d,\d", self.code) and "(" not in self.code:
            return "Write a decimal with a point, as in 0.5."
        if "->" in self.code and re.search(r"\bfor\b.*\b(at|every|until)\b", self.code):
            return "Put 'for' last, as in 'cull: X -> @ 0.5 * X at 30 every 365 for X in S, I'."
        if re.match(r"""\s*\w+\s*\[\s*["'][^\]]*\]\s*~""", self.code):
            return "One label takes a value, so name its prior: 'x[\"old\"] = x_old' and 'x_old ~ Beta(2, 8)'."
        if "->" in self.code and {"at", "every", "until"} & set(words[1:]):
            return "An event is written 'campaign: S -> V @ 0.6 * S at 2020-05-01 every 365 until 2024-12-31'."
        if "->" in self.code:
            return "A flow is written 'infection: S -> I @ beta * S * I / N'."
        if words[0] in _FORMS:
            return f"This statement is written like '{_FORMS[words[0]]}'."
        if re.match(r"\s*\w+\s+\w", self.code) and (near := did_you_mean(words[0], _FORMS)):
            return near.strip()
        if re.search(r"\w\[\s*[^\s\"']", re.split("[=~]", self.code, maxsplit=1)[-1]):
            return 'Values carry their axes by themselves: write x, or x["label"] for one group.'
        if "=" in self.code or "~" in self.code:
            return "Look for a missing operator, such as * between two factors."
        return "A statement is a flow, 'name = value', 'name ~ Distribution(...)', or begins with a keyword."


def lines(text: str, file: str) -> Iterator[Line]:
    rows = re.split(r"\r\n|\r|\n", unicodedata.normalize("NFC", text))
    for old, new in _PASTED_PAIRS.items():
        rows = [row.replace(old, new) for row in rows]
    codes, depths = zip(*map(_code, rows), strict=True)
    first = 0
    while first < len(rows):
        last, depth = first, depths[first]
        while depth > 0 and last + 1 < len(rows):
            last += 1
            depth += depths[last]
        if depth > 0:  # never closed: blame this row alone, and go on to check the others
            last = first
        if (code := "\n".join(codes[first : last + 1])).strip():
            yield Line(file, first + 1, code, tuple(rows[first : last + 1]))
        first = last + 1


def _code(row: str) -> tuple[str, int]:
    """A row without its comment, and how many brackets it leaves open."""
    parts, depth = [], 0
    for piece in _PIECE.finditer(row.translate(_PASTED)):
        if quoted := piece[1]:  # a label keeps its own dashes
            parts.append(quoted[0] + row[piece.start() + 1 : piece.end() - 1] + quoted[0])
        elif plain := piece[3]:
            parts.append(plain)
            depth += (plain in "([") - (plain in ")]")
    return "".join(parts), depth


def read_text(path: Path, what: str = "model") -> str:
    """The text of a model or a scenario, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        near = did_you_mean(path.name, (each.name for each in path.parent.glob("*.epi")))
        raise EpivaneError(f"Can't read the {what} {path}: {error.strerror}.{near}") from None
    if len(raw) > MAX_BYTES:
        fix = "Give the model, then the data." if what == "model" else "Is it the right file?"
        raise ModelError(f"{path} is over {MAX_BYTES:,} bytes, the limit for a {what}. {fix}")
    try:
        text, _ = decode_text(raw)
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise ModelError(f"{path} is not plain text. Give a {what} file, saved as text.")
    return text
