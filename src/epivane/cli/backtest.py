"""epivane backtest"""

from typing import Any

import click

import epivane
from epivane.cli.arguments import models_and_data
from epivane.cli.flags import command_of
from epivane.cli.output import file_notes, finish, json_option, reuse_notes, show, tell


@command_of(epivane.backtest)
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="MODEL... [DATA...]",
    help="A model, any further .epi files, then the data.",
)
@json_option
def backtest(files: list[str], options: dict[str, Any], as_json: bool) -> None:
    """Forecast from past dates, and score the forecasts against what happened and a flat baseline."""
    answer = epivane.backtest(*models_and_data(files), **options)
    tell([*reuse_notes(answer), *file_notes(options, out="forecasts are", scores="scores are")], answer["warnings"])
    show(answer, as_json)
    finish(answer["converged"])
