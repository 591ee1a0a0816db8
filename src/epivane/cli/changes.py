"""epivane changes"""

from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, show, tell


@command_of(epivane.changes)
@click.argument("old", type=Path, help="The earlier fit.")
@click.argument("new", type=Path, help="The later fit.")
@json_option
def changes(old: Path, new: Path, options: dict[str, Any], as_json: bool) -> None:
    """Say what changed between two fits, and how much of it is due to revised data."""
    answer = epivane.changes(old, new, **options)
    tell(answer["notes"], answer["warnings"])
    show(answer, as_json)
    finish(answer["converged"])
