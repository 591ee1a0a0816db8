"""epivane data"""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from epivane.cli.flags import DATA_FLAGS, with_flags


@with_flags(data_options=[flag for flag in DATA_FLAGS if flag.keyword != "table"])
def data(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Paths, URLs, or - for standard input.")],
    data_options: dict[str, Any],
    keep_totals: Annotated[
        bool, typer.Option("--keep-totals", help="Read the values as levels: running totals are not differenced.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the series, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document in place of CSV.")] = False,
) -> None:
    """Print data as they are understood, as tidy CSV."""
    from epivane.api.data import data as read

    result = read(files, keep_totals=keep_totals, **data_options)
    if plot:
        result.plot(plot)
    sys.stdout.write(json.dumps(result.to_dict()) + "\n" if as_json else result.to_csv())
    sys.stdout.flush()
    for line in [*result.notes, *(f"Warning: {warning}" for warning in result.warnings)]:
        print(line, file=sys.stderr)
