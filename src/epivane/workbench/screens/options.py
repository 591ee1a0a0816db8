"""The flags that are in force, a form to add one, and the choices that a message offers."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from nicegui import ui

from epivane.errors import printable
from epivane.flags import Flag, flag_of
from epivane.workbench.flags import FIT_FLAGS, Choice, Keywords, choices_in, keyword, merged
from epivane.workbench.folder import DATA, files, require_inside
from epivane.workbench.screens.parts import answer_of, box, button, hint, notice, notifying, select
from epivane.workbench.session import Session
from epivane.workbench.tasks.reading import as_written


class Options:
    """`on_change` is awaited after each change to the flags."""

    def __init__(self, session: Session, on_change: Callable[[], Any]) -> None:
        self._session, self._on_change = session, on_change
        self.columns: Mapping[str, Sequence[str]] = {}
        self._chips: ui.element | None = None

    async def read_columns(self) -> str:
        """Returns the files' first rows, as HTML."""
        found, _ = await answer_of(self._session, as_written, self._session.state.inputs)
        self.columns, table = found or ({}, "")
        return table

    async def _set(self, flags: Keywords) -> None:
        self._session.state.set_flags(flags)
        self.show_chips()
        await self._on_change()

    async def _add(self, read: Callable[[], Keywords]) -> None:
        with notifying():
            require_inside(new := read(), FIT_FLAGS)
            await self._set(merged(self._session.state.inputs.flags, new))

    async def _remove(self, name: str, value: Any) -> None:
        flags = self._session.state.inputs.flags
        held = flags.pop(name, None)
        rest = [item for item in held if item != value] if isinstance(held, list) else []
        await self._set(flags | ({name: rest} if rest else {}))

    def chips(self) -> None:
        self._chips = box("line chips")
        self.show_chips()

    def show_chips(self) -> None:
        if self._chips is None:
            return
        with self._chips.clear():
            for name, held in self._session.state.inputs.flags.items():
                for value in held if isinstance(held, list) else [held]:
                    label = printable(flag_of(name) + ("" if value is True or value == "*" else f" {value}"))
                    chip = ui.chip(label, removable=True, color="blue-1").props("square")
                    chip.on("remove", partial(self._remove, name, value)).props["remove-aria-label"] = f"Remove {label}"

    def form(self, offered: Mapping[str, Flag], label: str, advice: str) -> None:
        def choose(name: str) -> None:
            if (flag := offered.get(name)) is None:
                return
            value.value, value.label, value.visible = "", flag.metavar or "", flag.kind is not bool
            with suggested.clear():
                if values := self._values(flag):
                    select("Or choose", values, None, value.set_value, with_input=True)
            add.visible = True

        hint(advice)
        words = {name: f"{flag_of(name)}: {flag.description()}" for name, flag in offered.items()}
        name = select(label, words, None, choose, with_input=True)
        with box("line"):
            value, suggested = ui.input().props("dense outlined").classes("grow"), box()
            add = button("Add", lambda: self._add(lambda: keyword(name.value, value.value)))
        value.on("keydown.enter", lambda: self._add(lambda: keyword(name.value, value.value)))
        value.visible = add.visible = False

    def _values(self, flag: Flag) -> list[str]:
        if flag.metavar == "COLUMN=VALUE":
            return [f"{column}={x}" for column, labels in self.columns.items() if len(labels) < 300 for x in labels]
        if flag.metavar == "FILE":
            return files(DATA)
        return list(self.columns if (flag.metavar or "").endswith("COLUMN") else flag.choices)

    def message(self, text: str, tone: str, title: str = "") -> None:
        """A warning or an error, with a way to take each flag that it advises."""
        with notice(text, tone, title), box("line"):
            for choice in choices_in(text, self.columns):
                self._offer(choice)

    def _offer(self, choice: Choice) -> None:
        if not choice.options:
            button(choice.label, partial(self._add, lambda: choice.keywords))
            return
        name = next(iter(choice.keywords))

        def chosen(value: str) -> Any:
            return value and self._add(lambda: choice.keywords | keyword(name, value))

        select(choice.label, dict(choice.options), None, chosen, with_input=True).classes("bg-white grow")
