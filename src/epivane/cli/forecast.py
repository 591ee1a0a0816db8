"""epivane forecast"""

from typing import Any

import click

import epivane
from epivane.cli.arguments import models_and_data
from epivane.cli.flags import command_of
from epivane.cli.output import file_notes, finish, json_option, output_format, show, show_projection, tell
from epivane.cli.plot_flags import Plots
from epivane.output.plots.request import PROJECTION_KINDS


@command_of(epivane.forecast, PROJECTION_KINDS)
@click.argument(
    "files",
    nargs=-1,
    required=True,
    metavar="FIT... | MODEL... DATA...",
    help="Results of 'epivane fit', or models and data.",
)
@json_option
def forecast(files: list[str], options: dict[str, Any], plots: Plots, as_json: bool) -> None:
    """Carry a fit on past its data, answer questions and compare scenarios.

    Given models and data, it fits them first. The flags for data, sampling and many fits apply only then.
    """
    fits, data = models_and_data(files) if files[0].lower().endswith(".epi") and len(files) > 1 else (files, None)
    out, named = options.get("out"), options.pop("format", "hubverse" if "tasks" in options else None)
    format = output_format(named, as_json and out is None, out)
    result = epivane.forecast(fits, data, format=format, **options)
    with plots.drawn_first(result):
        tell([*result["notes"], *file_notes(options, out="forecast is")], result["warnings"])
        if out is None or as_json:
            show_projection(result, "json" if as_json else format)
        else:
            show(result, as_json)
    finish(result["converged"])
