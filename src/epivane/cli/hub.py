"""epivane hub"""

from typing import Any

import click

import epivane
from epivane.cli.arguments import models_and_data
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, reuse_notes, show, tell

_REFUSED = 2  # the exit status of any bad input


@command_of(epivane.hub.check)
@click.argument("file", help="A submission, as CSV or Parquet.")
@json_option
def check(file: str, options: dict[str, Any], as_json: bool) -> None:
    """Apply the hubverse's checks to a submission. The exit status is 2 if the hub would refuse it."""
    answer = epivane.hub.check(file, **options)
    tell([], answer["warnings"])
    show(answer, as_json)
    if not answer["valid"]:
        raise click.exceptions.Exit(_REFUSED)


@command_of(epivane.hub.submit)
@click.argument("clone", help="The top folder of a clone of the hub.")
@click.argument(
    "files", nargs=-1, required=True, metavar="MODEL... [DATA...]", help="Models, then any data in place of the hub's."
)
@json_option
def submit(clone: str, files: list[str], options: dict[str, Any], as_json: bool) -> None:
    """Fit the hub's latest data, and write the round's file into the clone, with a page to look over."""
    answer = epivane.hub.submit(clone, *models_and_data(files), **options)
    tell([*reuse_notes(answer), *answer["notes"]], answer["warnings"])
    show(answer, as_json)
    finish(answer["converged"])


hub = click.Group("hub", [check, submit], help="Check a submission to a forecast hub, or write one into a clone of it.")
