"""The editor of a model's file, with the language's colours, completions and faults."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from nicegui import ui

from epivane.errors import EpivaneError
from epivane.language.functions import BUILT_IN, FUNCTIONS
from epivane.language.grammar import KEYWORDS
from epivane.language.signatures import DISTRIBUTIONS, usage
from epivane.workbench.model_file import ModelFile, model_text
from epivane.workbench.screens.frame import static_text
from epivane.workbench.screens.parts import attempting, box, button, hint, notice, notifying, tag

_FAULT = re.compile(r"^model:(\d+):(\d+): (.*)\n.*\n *(\^+)$", re.MULTILINE)  # as `Place.point` writes it


def faults_in(message: str) -> Iterator[dict[str, Any]]:
    for line, column, words, caret in _FAULT.findall(message):
        yield {"line": int(line), "column": int(column), "width": len(caret), "message": words}


def by_line(message: str) -> str:
    """The message for a reader who sees the marks in the editor."""
    return _FAULT.sub(r"Line \1: \3", message)


def _vocabulary() -> list[dict[str, str]]:
    words = [{"label": word, "type": "keyword"} for word in KEYWORDS]
    words += [{"label": name, "type": "constant"} for name in BUILT_IN]
    words += [{"label": name, "type": "function", "detail": f"({x.usage})"} for name, x in FUNCTIONS.items()]
    return words + [{"label": x, "type": "class", "detail": usage(x).replace(x, "")} for x in DISTRIBUTIONS]


class Editor:
    def __init__(self, file: ModelFile, on_change: Callable[[], Any]) -> None:
        self.file, self._on_change = file, on_change
        ui.add_head_html(f"<script>{static_text('editor.js')}</script>")
        self._banner, self._has_banner = box(), False
        self._element = ui.codemirror(file.text, on_change=self._edited, line_wrapping=True, theme="vscodeLight")
        self._element.classes("editor")
        hint("Each edit is saved in the file. Ctrl-Space completes a word, and Ctrl-Z undoes.")
        ui.run_javascript(f"epivaneEditor.setUp({self._element.id}, {json.dumps(_vocabulary())})")
        self._show_conflict()
        ui.timer(1, self._follow_disk)

    def mark(self, text: str, errors: str = "", warnings: str = "") -> None:
        """Underline the places that the messages point at, if the editor still holds this text."""
        marks = [
            x | {"kind": kind} for kind, words in (("error", errors), ("warning", warnings)) for x in faults_in(words)
        ]
        self._element.client.run_javascript(f"epivaneEditor.mark(...{json.dumps([self._element.id, text, marks])})")

    def _edited(self) -> Any:
        with notifying():
            self.file.edit(self._element.value)
        self._show_conflict()
        return self._on_change()

    def _follow_disk(self) -> None:
        with suppress(EpivaneError):  # another program may be in the middle of writing it
            if self.file.follow_disk():
                self._element.value = self.file.text
                ui.notify(f"{self.file.name} was changed on disk, and the editor has followed.")
        self._show_conflict()

    def _show_conflict(self) -> None:
        if self._has_banner == self.file.has_conflict:
            return
        self._has_banner = self.file.has_conflict
        with self._banner.clear():
            if self._has_banner:
                words = "Your edits are kept, but are not in the file. Choose which version to go on with."
                with notice(words, "bad", f"{self.file.name} was also changed on disk"):
                    with ui.expansion("The version on disk").props("dense"), attempting():
                        tag("pre", model_text(self.file.name))
                    with box("line"):
                        button("Keep mine, and set the other aside", self._keep_mine)
                        button("Drop my edits", self._take_theirs)

    def _keep_mine(self) -> None:
        with notifying():
            if kept := self.file.keep_mine():
                ui.notify(f"The other version is now {kept}.")
            self._show_conflict()

    def _take_theirs(self) -> None:
        with notifying():
            self.file.take_theirs()
            self._element.value = self.file.text
            self._show_conflict()
