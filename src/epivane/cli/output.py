"""Results to standard output; notes and warnings to standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from epivane.errors import EpivaneError, EpivaneWarning, printable, readable
from epivane.output.forecast_formats import chosen_format

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document in place of tables.")
NOT_CONVERGED = 3


def show(answer: Any, as_json: bool) -> None:
    emit((json.dumps(answer.to_dict(), allow_nan=False) if as_json else repr(answer)) + "\n")


def emit(text: str) -> None:
    print(printable(text), end="", flush=True)


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for line in (*notes, *(f"Warning: {warning}" for warning in warnings)):
        if sys.stderr is not None:  # or else `print` would put the line among the results
            print(readable(line), file=sys.stderr)


@contextmanager
def telling_warnings() -> Iterator[None]:
    """Print the warnings that a function raises, for one whose answer doesn't list them."""
    with warnings.catch_warnings(record=True, action="always", category=EpivaneWarning) as raised:
        yield
    tell((), [str(each.message) for each in raised or () if each.category is EpivaneWarning])


def finish(converged: bool) -> None:
    if not converged:
        raise click.exceptions.Exit(NOT_CONVERGED)


def reuse_notes(answer: Any) -> list[str]:
    reused = answer["fits_reused"]
    return [f"Fits made: {answer['fits_made']:,}. Saved fits reused: {reused:,}."] if reused else []


def search_notes(answer: Any) -> list[str]:
    return [
        *answer["notes"],
        *([f"{answer['reused']} searches were kept from an earlier run."] if answer["reused"] else []),
    ]


def file_notes(options: dict[str, Any], **subjects: str) -> list[str]:
    """A line for each of these flags that was given: `report="report is"` gives "The report is in FILE."."""
    return [f"The {subject} in {options[name]}." for name, subject in subjects.items() if name in options]


def output_format(format: str | None, as_json: bool, out: str | None) -> str:
    if as_json and format not in (None, "json"):
        raise EpivaneError(f"--json and --format {format} ask for different things. Keep one.")
    format = chosen_format("json" if as_json else format, out)
    if format == "parquet" and out is None and sys.stdout.isatty():
        raise EpivaneError("Parquet can't be shown in a terminal. Send it to a file.")
    return format


def show_projection(projection: Any, format: str) -> None:
    content = projection._render(format)
    if format == "parquet":
        sys.stdout.buffer.write(content)
    else:
        emit(content.decode())
