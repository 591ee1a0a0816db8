"""Results to standard output; notes and warnings to standard error."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of tables.")]
NOT_CONVERGED = 3


def show(answer: Any, as_json: bool) -> None:
    print(json.dumps(answer.to_dict(), allow_nan=False) if as_json else repr(answer), flush=True)


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for line in (*notes, *(f"Warning: {warning}" for warning in warnings)):
        print(line, file=sys.stderr)


def finish(converged: bool) -> None:
    if not converged:
        raise typer.Exit(NOT_CONVERGED)
