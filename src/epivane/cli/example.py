"""epivane example"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from epivane.cli.output import AsJson, finish, show, tell
from epivane.errors import EpivaneWarning


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list the examples.")] = None,
    folder: Annotated[
        Path | None, typer.Option("--folder", metavar="FOLDER", help="Where its files go. Default: ./NAME.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option("--data", metavar="FOLDER", help="Take the real data from here, with no download.")
    ] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Let the model make up the data.")] = False,
    report: Annotated[bool, typer.Option("--report", help="Also write a page for each fit.")] = False,
    copy_only: Annotated[bool, typer.Option("--copy-only", help="Print its commands, and run none.")] = False,
    as_json: AsJson = False,
) -> None:
    """Copy an example's models and data into a folder, and fit them."""
    from epivane.api.examples import joined, listing, planned, run_step

    if name is None:
        show(listing(), as_json)
        return
    plan, results = planned(name, folder, data, simulated, report), []
    tell([f"The example's files are in {plan.folder}, where its commands run.", *plan.notes])
    for step in [] if copy_only else plan.steps:
        tell([f"\n$ {step}"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EpivaneWarning)  # the result holds them too
            results.append(run_step(plan, step))
        tell(results[-1].get("notes", ()), results[-1].get("warnings", ()))
        if not as_json:
            show(results[-1], as_json)
    answer = joined(plan, results)
    if as_json or copy_only:
        show(answer, as_json)
    finish(answer["converged"])
