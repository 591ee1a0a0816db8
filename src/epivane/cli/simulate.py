"""epivane simulate"""

from pathlib import Path
from typing import Any

import click

import epivane
from epivane.cli.arguments import optional_data_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, output_format, show_projection, tell
from epivane.cli.plot_flags import Plots
from epivane.output.forecast_formats import FORMAT_FLAG
from epivane.output.plots.request import PROJECTION_KINDS


@command_of(epivane.simulate, PROJECTION_KINDS, format=FORMAT_FLAG)
@click.argument("model", type=Path, metavar="MODEL|FIT", help="A model file, or a result of 'epivane fit'.")
@optional_data_argument
@json_option
def simulate(model: Path, files: list[str] | None, options: dict[str, Any], plots: Plots, as_json: bool) -> None:
    """Run a model from its priors or fixed values, or run a fit again under scenarios."""
    format = output_format(options.pop("format", None), as_json, None)
    result = epivane.simulate(model, files, **options)
    with plots.drawn_first(result):
        tell(result["notes"], result["warnings"])
        show_projection(result, format)
    finish(result["converged"])
