"""What the commands that make many fits share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from epivane.cli.flags import Flag, panel
from epivane.cli.output import finish, show, tell
from epivane.errors import EpivaneWarning

RUNNER_FLAGS = panel(
    "Many fits",
    Flag("workers", int, "How many cores to use. Default: all.", "N"),
    Flag("scheduler", str, "Fit on the Dask cluster with this scheduler.", "ADDRESS"),
    Flag("store", str, "Keep finished fits here, to resume from. Default: in the cache.", "FOLDER"),
)
PLACE_FLAGS = panel(
    "Many places",
    Flag("by", str, "One fit for each value of this column.", "COLUMN"),
    Flag("constants", str, "A table with a row for each place, and a column for each name to set.", "FILE"),
)
AHEAD_FLAGS = (Flag("known_ahead", list[str], "An input whose later values were known in advance.", "INPUT"),)
HUB_FLAGS = panel(
    "Hubverse format",
    Flag("tasks", str, "The hub's tasks.json, which sets the columns and is checked against.", "FILE"),
    Flag("target", list[str], "The hub's name for a stream.", "[STREAM=]TARGET"),
    Flag("location", str, "The hub's name for the place, when there is only one.", "CODE"),
)


@contextmanager
def warnings_in_answer() -> Iterator[None]:
    """The answer lists its warnings, so Python need not raise them too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpivaneWarning)
        yield


def conclude(answer: Any, as_json: bool, notes: Iterable[str] = ()) -> None:
    reused = answer.get("fits_reused")
    tell(
        [*[f"Fits made: {answer['fits_made']:,}. Saved fits reused: {reused:,}."] * bool(reused), *notes],
        answer["warnings"],
    )
    show(answer, as_json)
    finish(answer["converged"])
