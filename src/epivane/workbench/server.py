"""Serving the workbench to one person, on this computer alone."""

import os
import secrets
import socket
from collections.abc import Callable
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui

from epivane.errors import EpivaneError
from epivane.files import require_writable
from epivane.workbench.guard import Guard
from epivane.workbench.screens import data, decide, fit, frame, growth, model, start
from epivane.workbench.session import Session
from epivane.workbench.state import STATE_FILE, State

_LOOPBACK = "127.0.0.1"
_SCREENS = {
    "/": start.StartScreen,
    "/data": data.DataScreen,
    "/model": model.ModelScreen,
    "/fit": fit.FitScreen,
    "/decide": decide.DecideScreen,
    "/growth": growth.GrowthScreen,
}
_ICON = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">
<path d="M1 14C5 14 5 2 8 2s3 12 7 12" fill="none" stroke="#0072b2" stroke-width="2"/></svg>"""


def serve(folder: Path, port: int, announce: Callable[[str], None]) -> None:
    """Runs until it is interrupted. `announce` is given the address, once that answers."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise EpivaneError(f"Can't use the folder {folder}: {error.strerror}. Choose another.") from None
    require_writable(folder / STATE_FILE)
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise EpivaneError(f"Can't listen on port {port}: {os.strerror(error.errno or 0)}. Leave out --port.") from None
    port, token = listener.getsockname()[1], secrets.token_hex(16)
    with listener, chdir(folder):
        session, site = Session(State.read()), FastAPI(openapi_url=None)
        for path, screen in _SCREENS.items():
            ui.page(path, title=f"{frame.TITLES[path]} · epivane", response_timeout=30)(_page(path, screen, session))
        app.on_startup(partial(announce, f"http://{_LOOPBACK}:{port}/{token}/"))
        app.on_startup(session.quick.start)
        app.on_shutdown(session.close)
        ui.run_with(
            site,
            mount_path=f"/{token}",
            favicon=_ICON,
            language="en-GB",
            tailwind=False,
            reconnect_timeout=30,
            gzip_middleware_factory=None,
            show_welcome_message=False,
        )
        config = uvicorn.Config(
            Guard(site, port, token), log_level="error", proxy_headers=False, timeout_graceful_shutdown=2
        )
        try:
            with suppress(KeyboardInterrupt):
                uvicorn.Server(config).run([listener])
        finally:
            session.close()


def _page(path: str, screen: Callable[[Session], object], session: Session) -> Callable[[], None]:
    def build() -> None:
        with frame.frame(path, session):
            screen(session)

    return build
