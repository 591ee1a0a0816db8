"""A progress bar on standard error, when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from epivane.errors import printable

Progress = Callable[[str, float | None], None]  # takes the current activity, and the share of it that is done
_listener = ContextVar[Progress | None]("listener", default=None)


@contextmanager
def reporting_to(listener: Progress) -> Iterator[None]:
    """Within this block, progress goes to the listener in place of a bar."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """Yields None if nobody would see it."""
    if _listener.get() or not (sys.stderr and sys.stderr.isatty()):
        yield _listener.get()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as bar:
        task = bar.add_task("Starting", total=None)

        def show(doing: str, done: float | None) -> None:
            bar.tasks[0].total = None if done is None else 1.001  # a finished task would stop the clock
            bar.update(task, description=printable(doing), completed=done or 0)

        yield show
