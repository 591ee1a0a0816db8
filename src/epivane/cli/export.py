"""epivane export"""

from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, tell, telling_warnings


@command_of(epivane.export, omit=["out"])
@fit_argument
@click.option(
    "--out",
    type=Path,
    metavar="FILE|FOLDER",
    help="A workbook, or a folder. Default: results.xlsx; with --format, results/.",
)
def export(fit: Path, out: Path | None, options: dict[str, Any]) -> None:
    """Write a fit's estimates, draws and paths as a workbook, or as CSV or Parquet files."""
    fitted, out = epivane.load(fit), out or Path("results" if "format" in options else "results.xlsx")
    with telling_warnings():
        tables = epivane.export(fitted, out, **options)
    tell([f"The tables are in {out}: {', '.join(tables)}."])
    finish(fitted.converged)
