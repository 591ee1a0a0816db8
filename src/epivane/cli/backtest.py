"""epivane backtest"""

from typing import Annotated, Any

import typer

from epivane.cli.fitting import FIT_FLAGS
from epivane.cli.flags import Flag, panel, with_flags
from epivane.cli.forecasting import POOLING_FLAGS
from epivane.cli.many import AHEAD_FLAGS, HUB_FLAGS, PLACE_FLAGS, RUNNER_FLAGS, conclude, models_and_data, quietly
from epivane.cli.output import AsJson

Files = Annotated[
    list[str], typer.Argument(metavar="MODEL... DATA...", help="A model, any further .epi files, then the data.")
]
_FLAGS = (
    Flag("out", str, "Write every round's forecasts here, in hubverse format.", "FILE"),
    Flag("scores", str, "Write the scores of each forecast here, as CSV.", "FILE"),
    *panel(
        "Rounds",
        Flag("days", int, "How far past its data each round forecasts. Default: 28.", "DAYS"),
        Flag("as_of", str, "The column of release dates: each release is a round.", "COLUMN"),
        Flag("every", int, "Days between rounds. Default: 7, or every release.", "DAYS"),
        Flag("first", str, "The first round. Default: the tenth row, or the first release.", "DATE"),
        Flag("last", str, "The last round.", "DATE"),
        Flag("round", list[str], "Run only this round; may be repeated.", "DATE"),
        Flag("window", int, "Fit only the latest days of each round's data.", "DAYS"),
        *AHEAD_FLAGS,
    ),
    *panel(
        "Scoring",
        Flag("truth", str, "The final values. Default: the data, in their latest release.", "FILE"),
        Flag("stream", list[str], "Forecast and score only this stream.", "NAME"),
        Flag("exclude", list[str], "Forecast this place, but don't score it, or not in one round.", "PLACE[@ROUND]"),
        Flag("baseline_from", str, "Where the baseline's history begins. Default: the file's first row.", "DATE"),
    ),
    *POOLING_FLAGS,
)


@with_flags(options=_FLAGS + HUB_FLAGS + PLACE_FLAGS + RUNNER_FLAGS + FIT_FLAGS)
def backtest(files: Files, options: dict[str, Any], as_json: AsJson = False) -> None:
    """Forecast from past dates, and score the forecasts against what happened and a flat baseline."""
    from epivane.api.backtesting import backtest as run

    with quietly():
        answer = run(*models_and_data(files), **options)
    conclude(
        answer, as_json, [f"The {what} are in {options[key]}." for key, what in _WRITTEN.items() if key in options]
    )


_WRITTEN = {"out": "forecasts", "scores": "scores"}
