"""The flags with which a command also draws its result."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import epivane
from epivane.api.base import Drawable
from epivane.cli.output import tell
from epivane.errors import EpivaneError, listed
from epivane.flags import Flag, flag_of, flags_of
from epivane.output.plots.request import FigureOptions, known_kind


def plot_flags(kinds: Sequence[str], omit: Collection[str] = (), drawn: Collection[str] = ()) -> dict[str, Flag]:
    """With one kind, only the flags for a figure's look apply, and those that are `drawn`."""
    plot = Flag("Draw the result, as .png, .svg or .pdf.", "FILE", repeats=True, writes=True)
    flags = flags_of(epivane.plot, omit=["days", "for_", "out", *omit])
    if len(kinds) == 1:
        flags = {name: flag for name, flag in flags.items() if name in (*drawn, *flags_of(FigureOptions))}
    else:
        choices = listed([f"{kinds[0]} (the default)", *kinds[1:]], len(kinds), "or")
        plot = replace(
            plot, help=f"Draw a .png, .svg or .pdf; may be repeated. KIND is {choices}.", metavar="[KIND=]FILE"
        )
    return {name: replace(flag, panel="Plots") for name, flag in ({"plot": plot} | flags).items()}


def with_truth(options: dict[str, Any]) -> dict[str, Any]:
    """The options with each word of --truth read as a file, or as a parameter's value."""
    return options | {"truth": [_truth(word) for word in options.get("truth", ())] or None}


def _truth(word: str) -> Any:
    name, _, value = word.rpartition("=")
    if not name or os.path.exists(word) or "://" in word:
        return word
    try:
        return {name.strip(): float(value)}
    except ValueError:
        return {name.strip(): value.strip()}


class Plots:
    """The plots asked for. Their names are checked at once, so that a mistake is reported before a long fit."""

    def __init__(self, flags: dict[str, Any], kinds: Sequence[str]) -> None:
        self.flags, self.wanted = flags, [_kind_and_file(word, kinds) for word in flags.get("plot", ())]
        if flags and not self.wanted:
            raise EpivaneError(f"{flag_of(next(iter(flags)))} changes a plot, but none was asked for. Add --plot FILE.")
        FigureOptions.take(dict(flags))
        self.files = [file for _, file in self.wanted]

    @contextmanager
    def drawn_first(self, result: Drawable) -> Iterator[None]:
        """Draw before the block prints, since printing may fail. A plot that fails doesn't hold back the printing."""
        options = with_truth({name: value for name, value in self.flags.items() if name != "plot"})
        notes = []
        try:
            for kind, file in self.wanted:
                result.plot(kind, out=file, **options)
                notes.append(f"The plot of {kind or result._kinds[0]} is in {file}.")
        except EpivaneError:
            yield
            tell(notes)
            raise
        yield
        tell(notes)


def _kind_and_file(word: str, kinds: Sequence[str]) -> tuple[str | None, str]:
    from epivane.output.plots.chart import require_plot_file

    kind, equals, file = word.partition("=")
    named = bool(equals) and kind.replace("-", "").isalpha()
    chosen = known_kind(kind, kinds) if named else None
    require_plot_file(file if named else word)
    return chosen, file if named else word
