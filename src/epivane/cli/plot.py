"""epivane plot"""

import os
from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.flags import command_of
from epivane.cli.output import finish, tell
from epivane.cli.plot_flags import with_truth
from epivane.errors import warning
from epivane.output.plots.request import FIT_KINDS


@command_of(epivane.plot, omit=["out"])
@click.argument(
    "words",
    nargs=-1,
    required=True,
    metavar="FIT... [KIND]",
    help=f"One fit or several, and one of {', '.join(FIT_KINDS)}.",
)
@click.option(
    "--out",
    type=Path,
    default="plot.png",
    metavar="FILE",
    help="Where to draw it: .png, .svg or .pdf.",
    show_default=True,
)
def plot(words: list[str], out: Path, options: dict[str, Any]) -> None:
    """Draw a fit, or several together: the data and forecast, compartments, Rt, parameters or chains."""
    is_kind = len(words) > 1 and (
        words[-1] in FIT_KINDS or not (words[-1].endswith(".nc") or os.path.exists(words[-1]))
    )
    files, kind = (words[:-1], words[-1]) if is_kind else (words, None)
    fits = [epivane.load(file) for file in files]
    named = dict(zip(files, fits, strict=True))
    epivane.plot(fits[0] if len(named) == 1 else named, kind, out=out, **with_truth(options))
    converged = all(fit.converged for fit in fits)
    tell([f"The plot is in {out}."], [] if converged else [warning("not-converged", "The fit did not converge.")])
    finish(converged)
