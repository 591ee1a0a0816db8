"""epivane run"""

import sys
from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, show, tell

WORTH_A_LOOK = 4


@command_of(epivane.run)
@click.argument("job", type=Path, required=False, help="A job's file, or its folder. Default: epivane.toml.")
@json_option
def run(job: Path | None, options: dict[str, Any], as_json: bool) -> None:
    """Repeat a saved job on the newest data, and write its brief in a dated folder.

    The exit status is 0 if nothing needs a look, 3 if the fit did not converge, and 4 if a person should look.
    """
    answer = epivane.run(job, **options)
    tell(answer["notes"], answer["warnings"])
    if as_json or answer["ran"] or sys.stdout.isatty():  # cron mails whatever is printed
        show(answer, as_json)
    finish(answer["converged"])
    if answer["attention"]:
        raise click.exceptions.Exit(WORTH_A_LOOK)
