"""Small elements that the screens share. Each shows what it is given as text, apart from `markup`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nicegui import ui
from nicegui.elements.mixins.text_element import TextElement

from epivane.errors import EpivaneError, readable
from epivane.workbench.session import Outcome, Session


def tag(name: str, text: str = "") -> TextElement:
    return TextElement(tag=name, text=readable(text))


def box(classes: str = "") -> ui.element:
    return ui.element("div").classes(classes)


def hint(text: str) -> TextElement:
    return tag("p", text).classes("hint")


def markup(html: str) -> None:
    """For the HTML of the report's templates, which have escaped the user's text."""
    ui.html(html, sanitize=False)


def image(address: str, description: str) -> None:
    ui.element("img").classes("plot").props.update(src=address, alt=description)


def button(label: str, action: Callable[..., Any], main: bool = False) -> ui.button:
    return ui.button(readable(label), on_click=action).props("no-caps " + ("unelevated" if main else "outline"))


def go(label: str, path: str, main: bool = True) -> ui.button:
    return button(label, lambda: ui.navigate.to(path), main)


def select(label: str, options: Any, value: Any, on_change: Callable[[Any], Any], **more: Any) -> ui.select:
    chooser = ui.select(options, label=label, value=value, on_change=lambda event: on_change(event.value), **more)
    return chooser.props("dense outlined options-dense")


def notice(text: str, tone: str = "caution", title: str = "") -> ui.element:
    """The `tone` is good, caution or bad. More can be put in it."""
    with box(f"notice {tone}").props("role=alert" * (tone == "bad")) as element:
        if title:
            with ui.element("p"):
                tag("strong", title)
        if text:
            tag("p", text).classes("message" + " pointed" * ("^" in text.rpartition("\n")[2]))
    return element


def waiting(text: str) -> None:
    with box("line waiting").props("role=status"):
        ui.spinner(size="1.5em")
        tag("span", text)


@contextmanager
def attempting(title: str = "") -> Iterator[None]:
    """Show bad input where its result would have been."""
    try:
        yield
    except EpivaneError as error:
        notice(str(error), "bad", title)


@contextmanager
def notifying() -> Iterator[None]:
    """Show bad input in a message over the page."""
    try:
        yield
    except EpivaneError as error:
        ui.notify(str(error), type="negative", multi_line=True, close_button="Close", timeout=15_000)


async def answer_of(session: Session, task: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    """A quick task's result, or None with the error."""
    try:
        return await session.quick.call(task, *arguments), ""
    except EpivaneError as error:
        return None, str(error)


def following(session: Session, task: Callable[..., Any], show: Callable[[Outcome | None], Any]) -> None:
    """Call `show` with the long task's outcome, now and whenever a long task begins or ends."""
    seen: list[Any] = []

    async def look() -> None:
        if seen != (now := [session.running, session.outcomes.get(task)]):
            seen[:] = now
            await show(session.outcomes.get(task))

    ui.timer(0.1, look)
