"""The flags that describe a forecast hub."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from epivane.errors import HubError, did_you_mean, listed
from epivane.flags import File, Flag, Options, Texts, several

OUTPUTS = ("quantile", "median", "mean", "cdf", "sample", "change", "peak", "nowcast")
ALL = "all"
_hub = partial(Flag, panel="Hubverse format")


@dataclass(frozen=True)
class RuleOptions(Options):
    tasks: Annotated[File | None, _hub("The hub's tasks.json, which sets and checks the columns.", "FILE")] = None
    hub_settings: Annotated[
        File | None, _hub("What tasks.json doesn't state: a TOML file, or ready-made settings.", "FILE|NAME")
    ] = None
    populations: Annotated[Any, _hub("A table of each location's population. Default: the hub's.", "FILE")] = None


@dataclass(frozen=True)
class HubOptions(RuleOptions):
    target: Annotated[Any, _hub("The hub's name for a stream.", "[STREAM=]TARGET", repeats=True)] = None
    location: Annotated[str | None, _hub("The hub's name for the place, when there is only one.", "CODE")] = None
    outputs: Annotated[
        Texts, _hub(f"What to write: {ALL}, or some of {listed(OUTPUTS)}.", "NAME,...", repeats=True)
    ] = None
    total: Annotated[
        str | None, _hub("Write this location as the sum of the others' draws, or of these.", "CODE[=PLACE,...]")
    ] = None


@dataclass(frozen=True)
class SubmissionOptions(HubOptions):
    reference_date: Annotated[Any, _hub("The round. Default: the one that follows the data.", "DATE")] = None


def output_names(given: Texts) -> frozenset[str]:
    """The words of --outputs, which may be plural."""
    words = [word.strip() for text in several(given) for word in str(text).split(",")]
    for word in words:
        if word.casefold().removesuffix("s") not in (ALL, *OUTPUTS):
            hint = did_you_mean(word, (ALL, *OUTPUTS)) or f" Choose {ALL}, or some of {listed(OUTPUTS)}."
            raise HubError(f"--outputs: there is no '{word}'.{hint}")
    return frozenset(word.casefold().removesuffix("s") for word in words)
