"""epivane compare"""

from pathlib import Path
from typing import Annotated

import typer

from epivane.cli.output import AsJson, finish, show, tell

FitFiles = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Results of 'epivane fit' on the same data.")]


def compare(fits: FitFiles, as_json: AsJson = False) -> None:
    """Rank fits to the same data by how well they predict rows that are left out."""
    from epivane.api.comparing import comparison, named_posteriors

    answer = comparison(named_posteriors(fits))
    tell(warnings=answer["warnings"])
    show(answer, as_json)
    finish(answer["converged"])
