"""epivane explain"""

import click

import epivane
from epivane.cli.help import Command
from epivane.cli.output import json_option, show


@click.command(cls=Command)
@click.argument("code", required=False, help="Such as stray-date. Leave it out to list the codes.")
@json_option
def explain(code: str | None, as_json: bool) -> None:
    """Say what a warning's or an error's code means, and how to mend it."""
    show(epivane.explain(code), as_json)
