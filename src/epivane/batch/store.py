"""Finished fits on disk, each under a key made of everything that decides its draws."""

from __future__ import annotations

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from epivane import __version__
from epivane.digest import package_digest
from epivane.errors import EpivaneError, unaccepted
from epivane.files import cache_folder, write_text
from epivane.fitting import result_file as file
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.result import Result

_DAYS_KEPT = 30  # outlasts the gaps in a weekly routine, without letting the cache grow for ever
_OTHER_FOLDER = "Give another folder with --store."
HOW_TO_RESUME = "The fits finished so far are kept: run the command again to go on."


class BatchError(EpivaneError):
    """An error that would make every later fit fail too, such as a full disk or a lost scheduler."""

    code = "batch-stopped"


@cache
def code_stamp() -> str:
    """The versions of epivane and of the numerical libraries, which a fit's draws depend on."""
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("llvmlite", "numpy", "scipy"))
    return f"epivane {__version__} ({package_digest()[:12]}), {libraries}"


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def open(cls, folder: str | os.PathLike[str] | None = None) -> Store:
        """With no folder, use the cache's, and delete the fits in it that have long been unused."""
        path = cache_folder() / "fits" if folder is None else Path(folder)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise BatchError(f"Can't keep fits in {path}: {error.strerror}. {_OTHER_FOLDER}") from error
        if not os.access(path, os.W_OK):
            raise BatchError(f"Can't keep fits in {path}: permission denied. {_OTHER_FOLDER}")
        for saved in (*path.glob("*.nc"), *path.glob("*.json")) if folder is None else ():
            with suppress(OSError):
                if saved.stat().st_mtime < time.time() - _DAYS_KEPT * 86_400:
                    saved.unlink()
        return cls(path.resolve())

    def path(self, job: Job, place: str = "", work: str = "", suffix: str = ".nc") -> Path:
        """Two places with equal data get a file each, since a file says where its data came from."""
        key = f"{job.fingerprint()} {code_stamp()} {place!r}{work}"
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}{suffix}"


def save(result: Result, path: Path) -> None:
    try:
        file.write(result, path)
    except EpivaneError as error:
        raise BatchError(f"{error} {HOW_TO_RESUME}") from error


def save_document(document: dict[str, Any], path: Path) -> None:
    try:
        write_text(path, json.dumps(document))
    except EpivaneError as error:
        raise BatchError(f"{error} {HOW_TO_RESUME}") from error


def load_document(job: Job, path: Path) -> dict[str, Any] | None:
    """None if it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def load_saved(job: Job, path: Path) -> Result | None:
    """The job's saved result, unless it is absent or damaged."""
    if not path.is_file():
        return None
    try:
        result = file.read(path)
    except EpivaneError:
        return None
    with suppress(OSError):
        path.touch()
    if result.job != job.to_json():
        save(result := _with_job(job, result), path)
    return result


def _with_job(job: Job, result: Result) -> Result:
    """The result with this job's file names, notes and warnings, since equal data may have come from another file."""
    renamed = replace(result, job=job.to_json())
    old, new = Posterior(result).problem, Posterior(renamed).problem
    warnings = [*new.warnings, *(warning for warning in result.record["warnings"] if warning not in old.warnings)]
    return replace(
        renamed, record=result.record | {"notes": list(new.notes), "warnings": unaccepted(warnings, job.accepted)}
    )
