"""epivane report"""

from pathlib import Path
from typing import Any

import click

import epivane
from epivane.api.answers import convergence_warnings
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, tell
from epivane.cli.plot_flags import with_truth


@command_of(epivane.report, omit=["out"])
@fit_argument
@click.option(
    "--out", type=Path, default="report.html", metavar="FILE", help="Where to write the page.", show_default=True
)
def report(fit: Path, out: Path, options: dict[str, Any]) -> None:
    """Write one self-contained page about a fit, for a reader who is no modeller."""
    fitted = epivane.load(fit)
    epivane.report(fitted, out, **with_truth(options))
    tell([f"The report is in {out}."], convergence_warnings(fitted))
    finish(fitted.converged)
