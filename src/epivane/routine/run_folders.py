"""The dated folders in which a job's runs are kept."""

import datetime as dt
import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from epivane.errors import EpivaneError
from epivane.files import write_text
from epivane.routine.job_file import JOB_FILE

RECORD = "run.json"


def runs_folder(job: Path) -> Path:
    return job.with_name("runs" if job.name == JOB_FILE else f"{job.stem}-runs")


def earlier_runs(runs: Path) -> list[tuple[Path, dict[str, Any]]]:
    """Each finished run's folder and record, with the latest first."""
    found = []
    for file in runs.glob(f"[0-9]*/{RECORD}"):
        with suppress(OSError, ValueError, TypeError, KeyError):
            record = json.loads(file.read_bytes())
            found.append((int(record["number"]), file.parent, record))
    return [(folder, record) for _, folder, record in sorted(found, key=lambda run: run[:2], reverse=True)]


@contextmanager
def unfinished_folder(runs: Path) -> Iterator[Path]:
    """A hidden folder to work in. It is removed unless `finish` has named it, so a stopped run never counts."""
    folder = runs / f".unfinished-{uuid.uuid4().hex[:8]}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise EpivaneError(f"Can't write in {runs}: {error.strerror}. Move the job to a folder that you can.") from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def finish(folder: Path, record: dict[str, Any]) -> Path:
    """Give a run today's date as its name, with a number if that is taken."""
    write_text(folder / RECORD, json.dumps(record, indent=1, allow_nan=False) + "\n")
    for number in count(1):
        named = folder.with_name(f"{dt.date.today()}{f'-{number}' if number > 1 else ''}")
        if not named.exists():
            return folder.rename(named)  # this fails rather than replace a folder that another run has just filled
    raise AssertionError
