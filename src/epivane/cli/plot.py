"""epivane plot"""

import os
from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, tell
from epivane.cli.plot_flags import with_truth
from epivane.errors import warning
from epivane.output.plots.request import FIT_KINDS


@command_of(epivane.plot, omit=["out"])
@fit_argument
@click.argument("kind", default=FIT_KINDS[0], metavar="[FIT]...", help="Further fits, to draw in the same panels.")
@click.argument("more", nargs=-1, metavar="[KIND]", help=", ".join(FIT_KINDS) + ".")
@click.option(
    "--out",
    type=Path,
    default="plot.png",
    metavar="FILE",
    help="Where to draw it: .png, .svg or .pdf.",
    show_default=True,
)
def plot(fit: Path, kind: str, more: list[str] | None, out: Path, options: dict[str, Any]) -> None:
    """Draw a fit, or several together: the data and forecast, compartments, Rt, parameters or chains."""
    words = [os.fspath(fit), kind, *(more or ())]
    is_kind = words[-1] in FIT_KINDS or not (words[-1].endswith(".nc") or os.path.exists(words[-1]))
    files, kind = (words[:-1], words[-1]) if is_kind else (words, FIT_KINDS[0])
    fits = [epivane.load(file) for file in files]
    named = dict(zip(files, fits, strict=True))
    epivane.plot(fits[0] if len(named) == 1 else named, kind, out=out, **with_truth(options))
    converged = all(each.converged for each in fits)
    tell([f"The plot is in {out}."], [] if converged else [warning("not-converged", "The fit did not converge.")])
    finish(converged)
