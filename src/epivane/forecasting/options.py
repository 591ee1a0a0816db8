"""The flags for questions and scenarios, and the others that `forecast` and `simulate` share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from epivane.errors import EpivaneError
from epivane.flags import DRAW_LIMITS, SEED_LIMITS, Flag, Options, Texts, flags_of

if TYPE_CHECKING:
    from epivane.forecasting.queries import Queries

Levels = str | float | Sequence[float] | None
_question, _shown = partial(Flag, panel="Questions", repeats=True), partial(Flag, panel="What is shown")
Inputs = Annotated[Any, Flag("A file with the model's inputs on the days to come.", "FILE", repeats=True)]
Paths = Annotated[bool, Flag("Add compartments, flows, definitions and Rt by date.")]


Named = Texts | Mapping[str, str]


@dataclass(frozen=True)
class QuestionOptions(Options):
    ask: Annotated[Named, _question("Ask of each draw, as in 'Full: highest(H) > 300'. Repeatable.", "EXPRESSION")] = (
        None
    )
    given: Annotated[
        Texts, _question("Changes that the baseline and all scenarios share. Repeatable.", "CHANGES|FILE")
    ] = None
    until: Annotated[Any, _question("In place of --days, the last date.", "DATE", repeats=False)] = None


@dataclass(frozen=True)
class DecisionOptions(QuestionOptions):
    scenario: Annotated[
        Named, _question("Compare with 'NAME: statement; ...', or 'NAME: FILE'. Repeatable.", "CHANGES|FILE")
    ] = None
    against: Annotated[
        str | None, _question("The scenario to compare with. Default: the baseline.", "NAME", repeats=False)
    ] = None
    per: Annotated[
        str | None,
        _question("Also give what is averted for each unit, as in '1000 vaccination'.", "UNIT", repeats=False),
    ] = None
    sweep: Annotated[
        str | None, _question("Run each scenario at 'name = 1, 2, 4' or 'name = 0 to 9 by 3'.", "VALUES", repeats=False)
    ] = None

    def queries(self) -> "Queries":
        from epivane.forecasting.queries import read_queries

        return read_queries(**{name: getattr(self, name) for name in flags_of(DecisionOptions)})


@dataclass(frozen=True)
class ProjectionOptions(DecisionOptions):
    inputs: Inputs = None
    paths: Paths = False
    quantiles: Annotated[Levels, _shown("The quantiles of a long table, as in 0.05,0.5,0.95.", "LEVELS")] = None
    trajectories: Annotated[bool, _shown("Give each draw in place of quantiles.")] = False
    draws: Annotated[
        int | None, _shown("How many draws. Default: a fit's own, or 1000 from the priors.", "N", limits=DRAW_LIMITS)
    ] = None
    seed: Annotated[
        int | None, _shown("The same seed gives the same draws. Default: a fit's own, or 0.", "N", limits=SEED_LIMITS)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "quantiles", quantile_levels(self.quantiles))

    def queries(self) -> "Queries":
        return replace(super().queries(), draws=self.draws)


def quantile_levels(given: Levels) -> tuple[float, ...] | None:
    """Numbers, or text with commas, as sorted levels."""
    if given is None:
        return None
    try:
        parts = given.split(",") if isinstance(given, str) else [given] if isinstance(given, float) else given
        levels = tuple(sorted({float(part) for part in parts}))
    except (TypeError, ValueError):
        levels = ()
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise EpivaneError(f"--quantiles is {given!r}. Give numbers from 0 to 1, as in 0.05,0.5,0.95.")
    return levels
