"""A process that runs tasks one at a time, so that a long or crashed one leaves the pages working."""

import asyncio
import importlib
import multiprocessing
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import psutil

from epivane.errors import EpivaneError, EpivaneWarning
from epivane.output.progress import reporting_to

R = TypeVar("R")


class Cancelled(EpivaneError):
    """The user stopped a task."""


class Worker:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._process: Any = None
        self._is_closed = False
        self.task: Callable[..., Any] | None = None  # the one that is running
        self.began, self.doing = 0.0, ""
        self.done: float | None = None

    def start(self) -> None:
        if self._process is None or not self._process.is_alive():
            context = multiprocessing.get_context("spawn")
            self._connection, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs,))
            self._process.start()
            theirs.close()

    def stop(self) -> None:
        """End the process, with any that it started. The next task gets a new one."""
        process, self._process = self._process, None
        if process is not None:
            with suppress(psutil.Error):
                for each in ((parent := psutil.Process(process.pid)), *parent.children(recursive=True)):
                    each.kill()
            process.join()

    def close(self) -> None:
        self._is_closed = True
        self.stop()

    async def call(self, task: Callable[..., R], *arguments: Any) -> R:
        # Shielded, so that a page which closes doesn't leave its answer for the next caller.
        kind, value = await asyncio.shield(self._in_turn(task, arguments))
        if kind != "result":
            raise (Cancelled if kind == "cancelled" else EpivaneError)(value)
        return value

    async def _in_turn(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, Any]:
        async with self._turn:
            if self._is_closed:
                return "error", "The workbench is stopping."
            self.start()
            self.task, self.began, self.doing, self.done = task, time.monotonic(), "", None
            try:
                return await asyncio.to_thread(self._exchange, task, arguments)
            except (EOFError, OSError):
                if self._process is None:
                    return "cancelled", "It was cancelled."
                self.stop()
                fix = "It may have run out of memory. Try again, or with a smaller model."
                return "error", f"The process that did this work stopped suddenly. {fix}"
            finally:
                self.task = None

    def _exchange(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, Any]:
        connection = self._connection
        connection.send((task, arguments))
        while (message := connection.recv())[0] == "progress":
            self.doing, self.done = message[1]
        return message


def _serve(connection: Connection) -> None:
    importlib.import_module("epivane.fitting.fit")  # so that the first task doesn't wait for it
    lock = threading.Lock()  # chains report from their own threads

    def send(kind: str, value: Any) -> None:
        with lock:
            connection.send((kind, value))

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then stops its workers
    warnings.simplefilter("ignore", EpivaneWarning)  # the screens show those that the answers list
    with suppress(EOFError, OSError), reporting_to(lambda *progress: send("progress", progress)):
        while True:
            task, arguments = connection.recv()
            try:
                send("result", task(*arguments))
            except EpivaneError as error:
                send("error", str(error))
            except Exception:
                send(
                    "error", f"This is a bug in epivane. Please report it, with these lines.\n{traceback.format_exc()}"
                )
