"""One fit or search of a batch: its task, its outcome, and the work that runs here or on any worker."""

import json
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from epivane.batch.store import BatchError, load_document, load_saved, save, save_document
from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.errors import EpivaneError
from epivane.fitting.fit import Posterior, fit_job
from epivane.fitting.job import Job
from epivane.fitting.result import Result
from epivane.samplers.monitor import Monitor, Progress

Reader = Callable[[Posterior], Any]


@dataclass(frozen=True, eq=False)
class TaskOutcome:
    """A finished task. With an `error` it has no value; `problems` say why its fit did not converge."""

    name: str = ""
    tag: Any = None
    value: Any = None
    error: str = ""
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reused: bool = False
    path: Path | None = None  # of the saved fit
    error_code: str = EpivaneError.code


@dataclass(frozen=True, eq=False)
class Fitting:
    """The work of a fit, which is saved whole."""

    read: Reader | None
    key, suffix = "", ".nc"
    save, load = staticmethod(save), staticmethod(load_saved)

    def make(self, job: Job, cores: int, progress: Progress | None) -> Result:
        return fit_job(job, progress, cores, checks=likely_mistakes)

    def outcome(self, result: Result) -> TaskOutcome:
        record, value = result.record, None if self.read is None else self.read(Posterior(result))
        return TaskOutcome(value=value, problems=tuple(record["problems"]), warnings=tuple(record["warnings"]))


@dataclass(frozen=True, eq=False)
class Calculation:
    """Other work on a job: `function(job, monitor, **arguments)`. The arguments and the value must suit JSON."""

    function: Callable[..., dict[str, Any]]
    arguments: Mapping[str, Any]
    suffix = ".json"
    save, load = staticmethod(save_document), staticmethod(load_document)

    @property
    def key(self) -> str:
        return f"{self.function.__qualname__} {json.dumps(self.arguments, sort_keys=True)}"

    def make(self, job: Job, cores: int, progress: Progress | None) -> dict[str, Any]:
        with threadpool_limits(1):
            return self.function(job, Monitor(progress, cores=cores), **self.arguments)

    def outcome(self, document: dict[str, Any]) -> TaskOutcome:
        return TaskOutcome(value=document)


Work = Fitting | Calculation


@dataclass(frozen=True, eq=False)
class Task:
    """`read` extracts what the caller needs from the fit, and should return something small.

    It runs in a worker, so it must be a module's function, or a `functools.partial` of one. `tag` is never sent to a
    worker; it is copied to the outcome for the caller's use. With a `calculation`, no fit is made.
    """

    name: str
    job: Job
    read: Reader | None = None
    tag: Any = None
    place: str = ""
    calculation: Calculation | None = None

    @property
    def work(self) -> Work:
        return self.calculation or Fitting(self.read)


def run_task(job: Job, work: Work, path: Path, cores: int = 1, progress: Progress | None = None) -> TaskOutcome:
    """Load what the work makes from `path`, or else make it and save it there; then read it."""
    if (outcome := saved_outcome(job, work, path)) is not None:
        return outcome
    made = try_making(job, work, cores, progress)
    if isinstance(made, TaskOutcome):
        return made
    work.save(made, path)
    return outcome_of(made, work)


def saved_outcome(job: Job, work: Work, path: Path) -> TaskOutcome | None:
    made = work.load(job, path)
    return None if made is None else replace(outcome_of(made, work), reused=True)


def try_making(job: Job, work: Work, cores: int = 1, progress: Progress | None = None) -> Any:
    """What the work makes, or an outcome that holds the error."""
    try:
        return work.make(job, cores, progress)
    except Exception as error:
        return failure(error)


def outcome_of(made: Any, work: Work) -> TaskOutcome:
    try:
        with threadpool_limits(1):
            return work.outcome(made)
    except Exception as error:
        return failure(error)


def failure(error: Exception, name: str = "", tag: Any = None) -> TaskOutcome:
    code = error.code if isinstance(error, EpivaneError) else EpivaneError.code
    return TaskOutcome(name, tag, error=_error_message(error), error_code=code)


def _error_message(error: Exception) -> str:
    if isinstance(error, BatchError):
        raise error
    if isinstance(error, EpivaneError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer --workers or --draws."
    return "This is a bug in epivane; please report it.\n" + "".join(traceback.format_exception(error, limit=-4))
