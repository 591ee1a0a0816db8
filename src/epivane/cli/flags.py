"""Declared flags as the options of a command."""

import functools
import os
from collections.abc import Callable, Collection, Sequence
from typing import Any

import click

from epivane.api.guard import guard
from epivane.cli.help import Command
from epivane.cli.plot_flags import Plots, plot_flags
from epivane.flags import Flag, flag_of, flags_of
from epivane.readers.options import OPTIONAL_STREAM


def command_of(
    function: Callable[..., Any],
    kinds: Sequence[str] = (),
    omit: Collection[str] = (),
    drawn: Collection[str] = (),
    **extra: Flag,
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command, with its public function's flags less `omit`, the `extra` ones, and those for `kinds` of plot.

    The command's `options` receives only the flags that were given, so that defaults live in the function alone.
    """
    flags, drawing = flags_of(function, omit) | extra, plot_flags(kinds, omit, drawn) if kinds else {}

    def decorate(command: Callable[..., None]) -> click.Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            values = {name: list(x) or None if isinstance(x, tuple) else x for name, x in values.items()}
            plot_options, options = _take_given(values, drawing), _take_given(values, flags)
            if kinds:
                plots = Plots(plot_options, kinds)
                if plots.files:  # the function guards its own files, but never hears of these
                    named = values | options | plot_options | {"plot": plots.files}
                    guard(flags_of(function) | extra | drawing, named)
                values["plots"] = plots
            command(options=options, **values)

        made = click.command(cls=_StreamCommand)(run)
        made.params += [Option(name, flag) for name, flag in (flags | drawing).items()]
        return made

    return decorate


class Option(click.Option):
    def __init__(self, name: str, flag: Flag) -> None:
        kind: dict[str, Any] = {"is_flag": True} if flag.kind is bool else {"type": flag.kind, "multiple": flag.repeats}
        super().__init__([flag_of(name), name], help=flag.description(), metavar=flag.metavar, **kind)
        self.panel = flag.panel


def _take_given(values: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    taken = {name: values.pop(name) for name in names}
    return {name: value for name, value in taken.items() if value is not False and value is not None}


class _StreamCommand(Command):
    """A command with flags whose stream may be left out."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        optional = {name for flag in self.params if flag.metavar == OPTIONAL_STREAM for name in flag.opts}
        words = [
            f"{word}=*" if word in optional and not _is_stream(following) else word
            for word, following in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


def _is_stream(word: str) -> bool:
    """Whether the word after a flag names streams, and is not a file or another flag."""
    return word.replace(",", "").replace("=", "").isidentifier() and not os.path.exists(word)
