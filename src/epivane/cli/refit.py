"""epivane refit"""

from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, show, tell
from epivane.cli.plot_flags import Plots
from epivane.output.plots.request import FIT_KINDS


@command_of(epivane.refit, FIT_KINDS, omit=["out"])
@fit_argument
@click.option("--out", type=Path, metavar="FILE", help="Where to save the new fit. Default: refit.nc.")
@json_option
def refit(fit: Path, out: Path | None, options: dict[str, Any], plots: Plots, as_json: bool) -> None:
    """Repeat a saved fit from its file alone, or write out its model and data."""
    if "write" in options:
        if plots.files:
            raise click.UsageError("--write fits nothing, so there is nothing to plot.")
        answer = epivane.refit(fit, out=out, **options)
        tell(warnings=answer["warnings"])
        show(answer, as_json)
        return
    result = epivane.refit(fit, out=(out := out or Path("refit.nc")), **options)
    answer = result.summary()
    with plots.drawn_first(result):
        tell([*answer["notes"], f"The result is in {out}."], answer["warnings"])
        show(answer, as_json)
    finish(answer["converged"])
