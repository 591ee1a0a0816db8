"""epivane new"""

import click

import epivane
from epivane.cli.help import Command
from epivane.cli.output import json_option, show


@click.command(cls=Command)
@click.argument("template", required=False, help="Leave it out to list the templates.")
@click.argument("file", required=False, help="The model file to write. Default: TEMPLATE.epi.")
@json_option
def new(template: str | None, file: str | None, as_json: bool) -> None:
    """Write a short, commented model to start from."""
    show(epivane.new(template, file), as_json)
