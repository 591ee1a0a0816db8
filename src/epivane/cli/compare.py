"""epivane compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epivane.api.drawing import COMPARISON_KINDS
from epivane.cli.flags import with_flags
from epivane.cli.output import AsJson, finish, show, tell
from epivane.cli.plots import Plots, plot_flags

FitFiles = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Results of 'epivane fit' on the same data.")]


@with_flags(drawing=plot_flags(COMPARISON_KINDS))
def compare(fits: FitFiles, drawing: dict[str, Any], as_json: AsJson = False) -> None:
    """Rank fits to the same data by how well they predict rows that are left out."""
    from epivane.api.comparing import comparison, named_posteriors

    plots = Plots(drawing, COMPARISON_KINDS)
    answer = comparison(named_posteriors(fits))
    tell(warnings=answer["warnings"])
    show(answer, as_json)
    plots.draw(answer)
    finish(answer["converged"])
