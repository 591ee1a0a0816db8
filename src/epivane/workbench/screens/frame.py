"""What surrounds every screen: the steps, and the progress of the long task."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files

from nicegui import ui

from epivane.errors import printable
from epivane.output.html.page import style_sheet
from epivane.workbench.screens.parts import attempting, button, tag
from epivane.workbench.session import Session

TITLES = {
    "/": "Start",
    "/data": "1 Data",
    "/model": "2 Model",
    "/fit": "3 Fit",
    "/decide": "4 Decide",
    "/growth": "Is it growing?",
}


def static_text(name: str) -> str:
    return (files("epivane.workbench") / "static" / name).read_text("utf-8")


@contextmanager
def frame(path: str, session: Session) -> Iterator[None]:
    ui.colors(primary="#0072b2")
    ui.add_head_html(f"<style>{style_sheet()}{static_text('workbench.css')}</style>")
    with ui.element("header").classes("top"):
        tag("b", "epivane")
        with ui.element("nav").props("aria-label=Screens"):
            for target, title in TITLES.items():
                ui.link(title, target).props("aria-current=page" * (target == path))
        _progress(session)
    with ui.element("div").classes("screen"), attempting():
        yield


def _progress(session: Session) -> None:
    with ui.element("div").classes("progress") as strip:
        words = ui.label().props("role=status")
        seconds = ui.label()
        bar = ui.linear_progress(0, show_value=False, size="8px").props("aria-label=Progress instant-feedback")
        button("Cancel", session.slow.stop)

    def follow() -> None:
        worker = session.slow
        strip.visible = bool(session.running)
        if session.running:
            words.text = printable(": ".join(filter(None, [session.running, worker.doing])))
            seconds.text = f"{time.monotonic() - worker.began:.0f} s"
            bar.value, bar.props["indeterminate"] = worker.done or 0, worker.done is None

    follow()
    ui.timer(0.2, follow)
