"""epivane compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epivane.api.drawing import COMPARISON_KINDS
from epivane.cli.flags import Flag, panel, with_flags
from epivane.cli.many import RUNNER_FLAGS
from epivane.cli.output import AsJson, finish, show, tell
from epivane.cli.plots import Plots, plot_flags

FitFiles = Annotated[list[Path], typer.Argument(metavar="FIT...", help="Results of 'epivane fit' on the same data.")]


FUTURE_FLAGS = panel(
    "Leaving the future out",
    Flag("future", int, "Rank by refits that predict this many days ahead.", "DAYS"),
    Flag("every", int, "Days between refits. Default: as --future, and at most ten refits.", "DAYS"),
    Flag("first", str, "The first refit's last row. Default: half way through the data.", "DATE"),
)


@with_flags(options=FUTURE_FLAGS + RUNNER_FLAGS, drawing=plot_flags(COMPARISON_KINDS))
def compare(fits: FitFiles, options: dict[str, Any], drawing: dict[str, Any], as_json: AsJson = False) -> None:
    """Rank fits to the same data by how well they predict rows that are left out."""
    from epivane.api.comparing import comparison, named_posteriors

    plots = Plots(drawing, COMPARISON_KINDS)
    answer = comparison(named_posteriors(fits), options)
    tell(warnings=answer["warnings"])
    show(answer, as_json)
    plots.draw(answer)
    finish(answer["converged"])
