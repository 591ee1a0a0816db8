"""One fit for each place, and the folder that holds them with their combined summary."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from epivane.batch.consistency import fit_name
from epivane.batch.job_source import JobSource
from epivane.batch.options import PLACES_INDEX
from epivane.batch.runner import Runner, Task, TaskOutcome
from epivane.batch.status import BatchStatus
from epivane.batch.tasks import Reader, failure
from epivane.errors import EpivaneError, listed, warning
from epivane.files import replacing, set_aside, write_text

_FORMAT = 1


def fit_places(
    job_source: JobSource, runner: Runner, read: Reader | None = None, day: int | None = None, window: int | None = None
) -> tuple[dict[str, dict[str, TaskOutcome]], BatchStatus]:
    """The fits that could be made, by place and then model, in the order of the data."""

    def tasks() -> Iterator[Task | TaskOutcome]:
        for place in job_source.places:
            for model in job_source.models:
                name = fit_name(place, model if len(job_source.models) > 1 or not place else "")
                try:
                    job = job_source.job(model, place, job_source.known(place, day, window), day, window)
                except EpivaneError as error:
                    yield failure(error, name)
                else:
                    yield Task(name, job, read, (place, model), place)

    status, finished = BatchStatus(), {}
    for outcome in runner.run(tasks(), len(job_source.places) * len(job_source.models)):
        status.add(outcome)
        if not outcome.error:
            finished[outcome.tag] = outcome
    status.require_any()
    by_place = {
        place: {model: finished[place, model] for model in job_source.models if (place, model) in finished}
        for place in job_source.places
    }
    return {place: fits for place, fits in by_place.items() if fits}, status


def file_names(places: Iterable[str]) -> dict[str, str]:
    """A name for each place's file that is safe and distinct on any system."""
    names: dict[str, str] = {}
    taken = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10))}
    for place in places:
        name = stem = re.sub(r"[^\w-]+", "-", place).strip("-")[:50] or "place"
        number = 1
        while name.casefold() in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(name.casefold())
        names[place] = f"{name}.nc"
    return names


def require_folder(folder: str | os.PathLike[str]) -> None:
    """Check that the folder can be written, before any time is spent on the fits."""
    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise EpivaneError(f"{path} is a file, and the fits of many places need a folder. Give another --out.")
    if not (path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)):
        raise EpivaneError(f"Can't write the folder {path}: {path.parent} is missing or read-only. Give another --out.")


def write_folder(
    folder: str | os.PathLike[str], document: Mapping[str, Any], files: Mapping[str, Path]
) -> tuple[dict[str, Path], list[str]]:
    """Each place's file, and a warning if an earlier run had places that this one lacks. Their fits are kept aside.

    The index is deleted first and written last, so that it never describes a mixture of two runs.
    """
    require_folder(folder)
    path, names, earlier = Path(folder), file_names(files), {}
    with suppress(EpivaneError):
        earlier = read_folder(path)[1]
    try:
        path.mkdir(exist_ok=True)
        (path / PLACES_INDEX).unlink(missing_ok=True)
    except OSError as error:
        raise EpivaneError(f"Can't write the folder {path}: {error.strerror}. Give another --out.") from error
    kept = {place: set_aside(file) for place, file in earlier.items() if place not in files and file.exists()}
    for place, source in files.items():
        with replacing(path / names[place]) as temporary:
            shutil.copyfile(source, temporary)
    write_text(
        path / PLACES_INDEX, json.dumps({"format": _FORMAT, "files": names, "summary": document}, allow_nan=False)
    )
    message = (
        f"This run has no fit for {listed(list(kept))}, so the one from an earlier run is kept aside, in "
        f"{listed(list(kept.values()))}. It is no part of these results: delete it if it is not needed."
    )
    return {place: path / name for place, name in names.items()}, [warning("fit-kept-aside", message)] if kept else []


def read_folder(folder: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Path]]:
    """The combined summary, and each place's file."""
    path = Path(folder)
    try:
        index = json.loads((path / PLACES_INDEX).read_bytes())
        if index["format"] > _FORMAT:
            raise EpivaneError(f"{path} is from a newer epivane. Upgrade epivane to read it.")
        if any(Path(name).name != name or not name.endswith(".nc") for name in index["files"].values()):
            raise ValueError("a file lies outside the folder")
        return index["summary"], {place: path / index["files"][place] for place in index["summary"]["places"]}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{path} is a folder without a whole {PLACES_INDEX}"
        raise EpivaneError(f"{cause}. Give a fit's file, or the folder that 'epivane fit --by' wrote.") from error
