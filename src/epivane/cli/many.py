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
SUBMISSION_FLAGS = HUB_FLAGS + panel(
    "Hubverse format", Flag("reference_date", str, "The round. Default: the end of the first row to come.", "DATE")
)
RELEASE_FLAGS = (
    Flag("as_of", str, "The column of release dates: fit the latest, or that of --reference-date.", "COLUMN"),
    Flag("window", int, "Fit only the latest days of the data.", "DAYS"),
)


def models_and_data(files: list[str]) -> tuple[list[str], list[str]]:
    """The first file is a model, and so is any other that ends in .epi."""
    further = [each for each in files[1:] if each.lower().endswith(".epi")]
    return [files[0], *further], [each for each in files[1:] if each not in further]


@contextmanager
def quietly() -> Iterator[None]:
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
