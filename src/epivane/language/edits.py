"""Putting new statements into a model's text, as a finding's remedy asks."""

import re

from epivane.language.builder import ForEach
from epivane.language.grammar import parse_line
from epivane.language.source import Line, lines
from epivane.language.statements import Prior

REMOVAL = "# and remove the prior of "  # ends a statement that leaves those priors unused


def _subject(line: Line) -> tuple[str, tuple[str, ...]]:
    """The kind of a statement, and the names that it declares."""
    statement = parse_line(line)
    statement = statement.flow if isinstance(statement, ForEach) else statement
    names = statement.names if isinstance(statement, Prior) else (getattr(statement, "name", ""),)
    return type(statement).__name__, names


def with_statements(text: str, statements: str) -> str:
    """Each statement replaces the one about the same thing. The others go before the first that is replaced."""
    rows = {number: [row] for number, row in enumerate(text.rstrip("\n").split("\n"), 1)}
    old = {_subject(line): line for line in lines(text, "model")}
    added, first = [], len(rows) + 1

    def put(line: Line, new: list[str]) -> None:
        rows.update(dict.fromkeys(range(line.number, line.number + len(line.rows)), []) | {line.number: new})

    for line in lines(statements, "remedy"):
        for name in re.findall(r"\w+", line.rows[-1].partition(REMOVAL)[2]):
            if ("Prior", (name,)) in old:
                put(old["Prior", (name,)], [])
        if (replaced := old.get(_subject(line))) is None:
            added.append(line.code.strip())
        else:
            put(replaced, [line.code.strip()])
            first = min(first, replaced.number)
    rows[first] = [*added, *rows.get(first, ())]
    return "".join(f"{row}\n" for group in rows.values() for row in group)
