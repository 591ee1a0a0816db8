"""Reading a scenario, which is a name and some statements of the model language."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from epivane.errors import ScenarioError
from epivane.language import statements as m
from epivane.language.builder import ForEach, Setting
from epivane.language.expansion import lines_of
from epivane.language.expressions import labelled, text
from epivane.language.grammar import parse_line
from epivane.language.parser import MAX_STATEMENTS
from epivane.language.source import Fault, Line, lines, read_text

BASELINE = "baseline"
_FORM = "Write {} 'NAME: name = expression; name: S -> V @ rate; name ~ Beta(8, 2)', or give a file of such lines."
_OUTSIDE_QUOTES = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;\n])+""")
_NAMED = re.compile(r"""((?:[^:"\[]|"[^"]*"|\[[^\]]*\])*):(.*)""", re.S)  # a colon in a label names nothing
_FLOW_ENDS = re.compile(r"""\s*(\w+\s*(\[[^\]]*\])?\s*)?(->|→)""")
_ALLOWED = (m.Definition, m.Prior, m.Flow, ForEach, m.Initial, m.Stages, m.OwnStrata, m.Stream, m.Title)


@dataclass(frozen=True)
class Scenario:
    name: str
    statements: tuple[m.Statement, ...] = ()
    written: tuple[str, ...] = ()  # each statement as text


def split_name(words: str) -> tuple[str, str]:
    """The two parts of 'NAME: rest'. The name is empty if there is none, or if the colon is a flow's."""
    named = _NAMED.fullmatch(words)
    return (named[1].strip(), named[2].strip()) if named and not _FLOW_ENDS.match(named[2]) else ("", words.strip())


def split_statements(words: str) -> list[str]:
    """At each semicolon or line end outside quotes."""
    return [part.strip() for part in _OUTSIDE_QUOTES.findall(words) if part.strip()]


def is_file_name(words: str) -> bool:
    """No statement is a single word without = or ~."""
    return os.path.isfile(words) or bool(re.fullmatch(r"[^\s=~@;]*[./\\][^\s=~@;]*", words))


def read_scenario(words: str, name: str = "", flag: str = "--scenario") -> Scenario:
    """'NAME: statement; ...', 'NAME: FILE' or 'FILE'. Without a name, the file or the statements name it."""
    if not name and not os.path.isfile(words):
        name, words = split_name(words)
    if is_file_name(words):
        name, source = name or Path(words).stem, list(lines(read_text(Path(words), "scenario"), words))
    else:
        source = [line for part in split_statements(words) for line in lines(part, flag)]
    if not source:
        raise ScenarioError(f"{flag} {name or words!r} changes nothing. {_FORM.format(flag)}")
    if len(source) > MAX_STATEMENTS:
        raise ScenarioError(f"{flag}: a scenario may have {MAX_STATEMENTS:,} statements. Use strata.")
    statements = [_statement(line, flag) for line in source]
    return Scenario(name or words, tuple(statements), tuple(map(_written, statements, source)))


def joined(name: str, scenarios: Iterable[Scenario]) -> Scenario:
    parts = list(scenarios)
    return Scenario(name, sum((x.statements for x in parts), ()), sum((x.written for x in parts), ()))


def _statement(line: Line, flag: str) -> m.Statement:
    try:
        statement = parse_line(line)
    except Fault as fault:
        raise ScenarioError(f"{fault}\n{_FORM.format(flag)}") from None
    is_infections = isinstance(statement, Setting) and statement.word == "infections"
    if not (isinstance(statement, _ALLOWED) or is_infections) or isinstance(statement, m.Figure):
        cause = "A scenario can't change the population, the start, the dynamics, the axes or what data are read"
        raise ScenarioError(line.place().point(f"{cause}. Change the model and fit it again."))
    return statement


def _written(statement: m.Statement, line: Line) -> str:
    if not isinstance(statement, m.Definition):
        return " ".join(line.code.split())
    ((labels, value),) = lines_of(statement).values()
    return f"{labelled(statement.name, labels, *statement.axes)} = {text(value)}"
