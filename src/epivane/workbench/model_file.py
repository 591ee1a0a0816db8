"""A model that is open in the editor. Each edit is saved, unless that would overwrite a change made elsewhere."""

import re
from pathlib import Path

from epivane.files import set_aside, write_text
from epivane.language.source import read_text
from epivane.workbench.folder import inside
from epivane.workbench.state import State


def model_text(name: str) -> str:
    return re.sub(r"\r\n?", "\n", read_text(inside(name)))


class ModelFile:
    def __init__(self, name: str, state: State) -> None:
        self.name, self._state = name, state
        self._known = model_text(name) if name not in state.drafts else None  # the file, as last read or written
        self.text = state.drafts.get(name, self._known or "")

    @property
    def has_conflict(self) -> bool:
        return self.name in self._state.drafts

    def on_disk(self) -> str | None:
        return model_text(self.name) if Path(self.name).is_file() else None

    def edit(self, text: str) -> None:
        if text == self.text:
            return
        may_write, self.text = not self.has_conflict, text
        self._set_draft(text)  # first, so that nothing is lost if the file can't be read or written
        if may_write and self.on_disk() == self._known:
            self._write()

    def follow_disk(self) -> bool:
        """Take up a change that was made on disk, if no edit is waiting. Returns whether there was one."""
        if self.has_conflict or (text := self.on_disk()) in (self._known, None):
            return False
        self.text = self._known = str(text)
        return True

    def keep_mine(self) -> Path | None:
        """Returns the new name of the other version."""
        kept = set_aside(inside(self.name)) if self.on_disk() not in (None, self.text) else None
        self._write()
        return kept

    def take_theirs(self) -> None:
        self.text = self._known = model_text(self.name)
        self._set_draft(None)

    def _write(self) -> None:
        write_text(inside(self.name), self.text)
        self._known = self.text
        self._set_draft(None)

    def _set_draft(self, text: str | None) -> None:
        self._state.drafts.pop(self.name, None)
        self._state.drafts |= {} if text is None else {self.name: text}
        self._state.save()
