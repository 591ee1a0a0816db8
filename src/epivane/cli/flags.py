"""Groups of flags that several commands share."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

_OPTIONAL_STREAM = "[STREAM]"


@dataclass(frozen=True)
class Flag:
    """`keyword` is the Python name: `drop_last` is --drop-last and `from_` is --from.

    `kind` is str, int, float, Path, bool for a switch, or list[str] for a flag that may be repeated.
    """

    keyword: str
    kind: Any
    help: str
    metavar: str | None = None
    panel: str | None = None

    def parameter(self) -> inspect.Parameter:
        name = "--" + self.keyword.rstrip("_").replace("_", "-")
        option = typer.Option(
            name, help=self.help, metavar=self.metavar, rich_help_panel=self.panel, show_default=False
        )
        kind, default = (bool, False) if self.kind is bool else (self.kind | None, None)
        return inspect.Parameter(
            self.keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )


def panel(title: str, *flags: Flag) -> tuple[Flag, ...]:
    """Flags under one heading of the help. Panels are joined with +."""
    return tuple(Flag(each.keyword, each.kind, each.help, each.metavar, title) for each in flags)


def with_flags(**groups: Sequence[Flag]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Replace each named parameter of a command by a group of flags.

    The parameter receives a dict of the flags that were given, so that defaults live in the Python API alone.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def run(**given: Any) -> Any:
            for name, flags in groups.items():
                values = {flag.keyword: given.pop(flag.keyword, None) for flag in flags}
                given[name] = {key: value for key, value in values.items() if _is_given(value)}
            return command(**given)

        signature = inspect.signature(command, eval_str=True)
        parameters = [each for each in signature.parameters.values() if each.name not in groups]
        parameters += [flag.parameter() for flags in groups.values() for flag in flags]
        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value not in ([], ())


class Command(TyperCommand):
    """Plain help in panels, which starts far sooner than Rich's, and flags whose stream may be left out."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        optional = {name for each in self.params if each.metavar == _OPTIONAL_STREAM for name in each.opts}
        words = [
            f"{word}=*" if word in optional and not _is_stream(following) else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                default = "Arguments" if parameter.param_type_name == "argument" else "Options"
                panels.setdefault(getattr(parameter, "rich_help_panel", None) or default, []).append(record)
        for title, records in panels.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _is_stream(word: str) -> bool:
    """Whether the word after a flag names streams, and is not a file or another flag."""
    return word.replace(",", "").replace("=", "").isidentifier() and not os.path.exists(word)


_Many = list[str]
DATA_FLAGS = (
    panel(
        "Choosing the data",
        Flag("column", _Many, "The column that holds a stream. Default: the one with its name.", "STREAM=COLUMN"),
        Flag("date", _Many, "The column of dates, or several such as year,week.", "COLUMN"),
        Flag("where", _Many, "Keep the rows with this value; also !=, <, <=, > and >=.", "COLUMN=VALUE"),
        Flag("sum", _Many, "Add up a date's rows over this column of labels.", "COLUMN"),
        Flag("count", _Many, "Each row is one person: count the rows by this date.", "DATE_COLUMN"),
        Flag("axis", _Many, "The column that holds an axis' labels.", "AXIS=COLUMN"),
        Flag("from_", _Many, "The first date to keep.", "DATE"),
        Flag("to", _Many, "The last date to keep.", "DATE"),
        Flag("drop_last", _Many, "Leave out the last N rows, such as incomplete ones.", "N"),
        Flag("table", _Many, "A table that the model declares.", "NAME=FILE[:COLUMN]"),
        Flag("labels", str, "A CSV file of old and new labels, to rename or merge them.", "FILE"),
    )
    + panel(
        "What the values mean (for one stream, write --gaps deaths=zero)",
        Flag("period", _Many, "What a row covers: day, week, week-starting, week-ending, month or uneven.", "PERIOD"),
        Flag("cumulative", _Many, "The values are running totals.", _OPTIONAL_STREAM),
        Flag("gaps", _Many, "What a day with no row means: missing, zero or accumulate.", "MEANING"),
        Flag("negative", _Many, "What to do when a total falls: missing or redistribute.", "REMEDY"),
        Flag("missing", _Many, "A cell that means 'no value', such as -99.", "TEXT"),
    )
    + panel(
        "How the file is written (found without these, unless it is ambiguous)",
        Flag("date_format", str, "dmy, mdy, ymd, or a pattern such as %d/%m/%Y.", "FORMAT"),
        Flag("weeks", str, "How weeks are numbered: iso or mmwr.", "SYSTEM"),
        Flag("decimal", str, "The decimal mark: point or comma.", "MARK"),
        Flag("separator", str, "The character between cells, or tab or space.", "CHARACTER"),
        Flag("encoding", str, "The text encoding, such as cp1251.", "NAME"),
        Flag("sheet", _Many, "A workbook's sheet, by name or by number from 1.", "SHEET"),
    )
)
