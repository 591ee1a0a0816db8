"""epivane plot and report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from epivane.api.drawing import FIT_KINDS
from epivane.cli.fitting import FitFile
from epivane.cli.flags import Flag, with_flags
from epivane.cli.output import finish, tell
from epivane.cli.plots import LOG_FLAG, SHOW_FLAG, TRUTH_FLAG, truth_of
from epivane.errors import listed

_PLOT_FLAGS = (Flag("days", int, "Forecast this many days past the data.", "N"), SHOW_FLAG, LOG_FLAG, TRUTH_FLAG)
_REPORT_FLAGS = (
    Flag("days", int, "How far to forecast. Default: whole weeks, up to four and half the data's length.", "N"),
    Flag("inputs", list[str], "A file with the model's inputs on the days to come.", "FILE"),
    Flag("title", str, "The page's title. Default: the comment that opens the model.", "TEXT"),
    LOG_FLAG,
    TRUTH_FLAG,
)


@with_flags(options=_PLOT_FLAGS)
def plot(
    fit: FitFile,
    options: dict[str, Any],
    kind: Annotated[str, typer.Argument(metavar="[KIND]", help=listed(FIT_KINDS, 20, "or") + ".")] = FIT_KINDS[0],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to draw it: .png, .svg or .pdf.")] = Path("plot.png"),
) -> None:
    """Draw a fit: its data and forecast, compartments, Rt, parameters or chains."""
    from epivane.api.answers import load

    fitted = load(fit)
    fitted.plot(kind, out=out, truth=truth_of(options.pop("truth", ())), **options)
    tell([f"The plot is in {out}."], ["The fit did not converge."] * (not fitted.converged))
    finish(fitted.converged)


@with_flags(options=_REPORT_FLAGS)
def report(
    fit: FitFile,
    options: dict[str, Any],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the page.")] = Path("report.html"),
) -> None:
    """Write one self-contained page about a fit, for a reader who is no modeller."""
    from epivane.api.answers import load
    from epivane.api.plotting import report as write_report

    fitted = load(fit)
    write_report(fitted, out, truth=truth_of(options.pop("truth", ())), **options)
    tell([f"The report is in {out}."], [] if fitted.converged else [fitted.summary()["verdict"]])
    finish(fitted.converged)
