"""Many fits, on this machine's cores or on a cluster. Each is saved at once, and never made twice."""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from epivane.batch.dask_workers import MAX_SLOTS, DaskWorkers
from epivane.batch.local_workers import LocalWorkers
from epivane.batch.store import Store
from epivane.batch.tasks import Task, TaskOutcome, run_task
from epivane.cores import usable_cores
from epivane.errors import EpivaneError
from epivane.samplers.monitor import Progress

__all__ = ["TaskOutcome", "Runner", "Task"]

Pending = Task | TaskOutcome  # a task, or the error of one whose job couldn't be made
FollowUp = Callable[[TaskOutcome], Pending | None]
_MAX_WORKERS = 1024  # more is surely a mistake, and would exhaust the memory


@dataclass(frozen=True)
class Runner:
    """`workers` is how many cores to use here (default: all), and `store` the folder for the fits."""

    workers: int | None = None
    scheduler: str | None = None
    store: str | os.PathLike[str] | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, int) and 1 <= self.workers <= _MAX_WORKERS):
            raise EpivaneError(f"--workers is {self.workers!r}. Give a whole number from 1 to {_MAX_WORKERS:,}.")
        if self.workers is not None and self.scheduler is not None:
            raise EpivaneError("--workers counts this machine's cores, which --scheduler doesn't use. Give only one.")

    def run(
        self, tasks: Iterable[Pending], total: int | None = None, then: FollowUp | None = None
    ) -> Iterator[TaskOutcome]:
        """Each task's outcome, in the order in which they finish. One that fails doesn't stop the others.

        `tasks` is read only as workers fall free; a `TaskOutcome` in it, for a job that couldn't be made, is passed on.
        `then` gives the task that was waiting for a finished one, if any. `total` is for the progress bar.
        """
        store, queue, cores = Store.open(self.store), _Queue(iter(tasks), then), self.workers or usable_cores()
        processes = queue.prefetch(cores)
        if self.scheduler is not None:
            outcomes = _run_on_workers(queue, store, DaskWorkers(self.scheduler))
        elif processes > 1:
            outcomes = _run_on_workers(queue, store, LocalWorkers(processes, cores // processes))
        else:
            outcomes = self._run_here(queue, store, cores, total)
        with closing(outcomes):
            self._show("Fitting", 0, total)
            for outcome in outcomes:
                queue.finish(outcome)
                self._show(f"Finished {outcome.name}", queue.finished, total)
                yield outcome

    def _run_here(
        self, queue: _Queue, store: Store, cores: int, total: int | None
    ) -> Generator[TaskOutcome, None, None]:
        """One fit at a time needs no other process, and its chains can have the cores."""
        while (task := queue.next()) is not None:
            if isinstance(task, TaskOutcome):
                yield task
                continue

            def show(activity: str, done: float | None, name: str = task.name) -> None:
                if total == 1 and self.progress is not None:
                    self.progress(activity, done)
                else:
                    self._show(f"{name}: {activity}", queue.finished, total)

            path = _path(store, task)
            yield _labelled(task, run_task(task.job, task.work, path, cores, show), path)

    def _show(self, activity: str, count: int, total: int | None) -> None:
        if self.progress is not None:
            self.progress(f"{count} of {total}. {activity}" if total else activity, count / total if total else None)


class _Queue:
    """Tasks yet to start. Those that follow a finished one go first, so that few series are open at once."""

    def __init__(self, tasks: Iterator[Pending], then: FollowUp | None) -> None:
        self._tasks, self._then, self.finished = tasks, then, 0
        self._ready: deque[Pending] = deque()

    def prefetch(self, most: int) -> int:
        self._ready.extend(itertools.islice(self._tasks, most))
        return len(self._ready)

    def next(self) -> Pending | None:
        return self._ready.popleft() if self._ready else next(self._tasks, None)

    def finish(self, outcome: TaskOutcome) -> None:
        self.finished += 1
        if self._then is not None and (following := self._then(outcome)) is not None:
            self._ready.appendleft(following)


def _run_on_workers(
    queue: _Queue, store: Store, workers: LocalWorkers | DaskWorkers
) -> Generator[TaskOutcome, None, None]:
    """A thread waits for each running task, so that its fit is saved whatever the caller is doing."""

    def work(task: Task) -> TaskOutcome:
        path = _path(store, task)
        return _labelled(task, workers.run(task, path), path)

    threads = ThreadPoolExecutor(workers.slots if isinstance(workers, LocalWorkers) else MAX_SLOTS)
    running: set[Future[TaskOutcome]] = set()
    try:
        while True:
            while len(running) < workers.slots and (task := queue.next()) is not None:
                if isinstance(task, TaskOutcome):
                    yield task
                else:
                    running.add(threads.submit(work, task))
            if not running:
                return
            finished, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        workers.close()
        threads.shutdown(cancel_futures=True)


def _path(store: Store, task: Task) -> Path:
    return store.path(task.job, task.place, task.work.key, task.work.suffix)


def _labelled(task: Task, outcome: TaskOutcome, path: Path) -> TaskOutcome:
    return replace(outcome, name=task.name, tag=task.tag, path=None if outcome.error else path)
