"""Headless Chromium and a running workbench, for the benchmark and for the tests."""

import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def chromium_program() -> str | None:
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=chromium_program(), args=_QUIET))
        browser.close()


@contextmanager
def workbench(folder: Path, program: Sequence[Any] = (), **options: Any) -> Iterator[tuple[str, subprocess.Popen[str]]]:
    """Yields the address and the server, which is stopped as by Ctrl-C."""
    command = [*(program or [sys.executable, "-m", "epivane"]), "app", folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().strip(), server
        finally:
            server.send_signal(signal.SIGINT)
