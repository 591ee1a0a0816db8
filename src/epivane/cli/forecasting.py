"""epivane simulate and forecast"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from epivane.api.drawing import TIME_KINDS
from epivane.cli.fitting import CAVEAT_FLAGS, SAMPLING_FLAGS, SET_FLAGS, MaybeDataFiles
from epivane.cli.flags import DATA_FLAGS, Flag, panel, with_flags
from epivane.cli.many import (
    AHEAD_FLAGS,
    PLACE_FLAGS,
    RELEASE_FLAGS,
    RUNNER_FLAGS,
    SUBMISSION_FLAGS,
    models_and_data,
    quietly,
)
from epivane.cli.output import AsJson, finish, tell
from epivane.cli.plots import Plots, plot_flags
from epivane.errors import EpivaneError

Format = Annotated[str | None, typer.Option("--format", metavar="NAME", help="table, csv, parquet, json or hubverse.")]

QUESTION_FLAGS = panel(
    "Questions",
    Flag("ask", list[str], "Work this out on each draw, as in 'highest(H) > 300'. Repeatable.", "EXPRESSION"),
    Flag("scenario", list[str], "Compare with 'NAME: name = expression; ...'. Repeatable.", "CHANGES"),
    Flag("inputs", list[str], "A file with the model's inputs on the days to come.", "FILE"),
) + panel(
    "What is shown",
    Flag("paths", bool, "Print compartments, flows, definitions and Rt by date."),
    Flag("quantiles", str, "The quantiles of a long table, as in 0.05,0.5,0.95.", "LEVELS"),
    Flag("trajectories", bool, "Give each draw in place of quantiles."),
    Flag("draws", int, "How many draws. Default: a fit's own, or 1000 from the priors.", "N"),
    Flag("seed", int, "The same seed gives the same draws. Default: a fit's own, or 0.", "N"),
)
POOLING_FLAGS = panel(
    "Several fits",
    Flag("weights", str, "equal (the default), stacking, or a number for each, as in 2,1.", "WEIGHTS"),
    Flag("combine", str, "Pool their draws (the default), or average their quantiles.", "draws|quantiles"),
)


@with_flags(options=SET_FLAGS + QUESTION_FLAGS + DATA_FLAGS, drawing=plot_flags(TIME_KINDS))
def simulate(
    model: Annotated[Path, typer.Argument(metavar="MODEL|FIT", help="A model file, or a result of 'epivane fit'.")],
    options: dict[str, Any],
    drawing: dict[str, Any],
    files: MaybeDataFiles = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", help="Days from the start. Default: as the data, or 100.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one draw's data, which 'fit' reads.")] = None,
    format: Format = None,
    as_json: AsJson = False,
) -> None:
    """Run a model from its priors or fixed values, or run a fit again under scenarios."""
    from epivane.api.simulating import simulate as run

    format, plots = _format(format, as_json, None), Plots(drawing, TIME_KINDS)
    with quietly():
        result = run(model, files, days=days, out=out, **options)
    _deliver(result, format, None, plots)


_FITTING_FLAGS = (
    *panel("Fitting first, when given a model and data", *SET_FLAGS, *CAVEAT_FLAGS, *RELEASE_FLAGS, *AHEAD_FLAGS),
    *(
        each
        for each in PLACE_FLAGS + RUNNER_FLAGS + DATA_FLAGS + SAMPLING_FLAGS
        if each.keyword not in ("draws", "seed")
    ),
)


@with_flags(options=QUESTION_FLAGS + POOLING_FLAGS + SUBMISSION_FLAGS + _FITTING_FLAGS, drawing=plot_flags(TIME_KINDS))
def forecast(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FIT... | MODEL... DATA...", help="Results of 'epivane fit', or models and data."),
    ],
    options: dict[str, Any],
    drawing: dict[str, Any],
    days: Annotated[int, typer.Option(metavar="N", help="Days past the last row of the data.")] = 28,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a .csv, .parquet or .json file.")] = None,
    format: Format = None,
    as_json: AsJson = False,
) -> None:
    """Carry a fit on past its data, answer questions and compare scenarios."""
    from epivane.api.forecasting import forecast as run

    fits, data = models_and_data(files) if files[0].lower().endswith(".epi") and len(files) > 1 else (files, None)
    format = format or ("hubverse" if "tasks" in options else None)
    written, plots = _format(format, as_json and out is None, out), Plots(drawing, TIME_KINDS)
    with quietly():
        result = run(fits, data, days=days, out=out, format=written, **options)
    _deliver(result, written if out is None else "json" if as_json else None, out, plots)


def _format(format: str | None, as_json: bool, out: Path | None) -> str:
    from epivane.api.projections import chosen_format

    if as_json and format not in (None, "json"):
        raise EpivaneError(f"--json and --format {format} ask for different things. Keep one.")
    format = chosen_format("json" if as_json else format, out)
    if format == "parquet" and out is None and sys.stdout.isatty():
        raise EpivaneError("Parquet can't be shown in a terminal. Send it to a file.")
    return format


def _deliver(result: Any, format: str | None, out: Path | None, plots: Plots) -> None:
    """With no format, the summary is printed: the tables are in `out`."""
    from epivane.api.projections import render

    tell([*result["notes"], *[f"The forecast is in {out}."] * (out is not None)], result["warnings"])
    if format == "parquet":
        sys.stdout.buffer.write(render(result, format))
    else:
        sys.stdout.write(f"{result!r}\n" if format is None else render(result, format).decode())
    sys.stdout.flush()
    plots.draw(result)
    finish(result["converged"])
