"""A model that is open in the editor. Each edit is saved, unless that would overwrite a change made elsewhere."""

import re
from pathlib import Path

from epivane.files import set_aside, write_text
from epivane.language.source import read_text
from epivane.workbench.folder import inside
from epivane.workbench.state import State


def with_plain_lines(text: str) -> str:
    """With the line ends that the editor uses."""
    return re.sub(r"\r\n?", "\n", text)


def model_text(name: str) -> str:
    return with_plain_lines(read_text(inside(name)))


class ModelFile:
    def __init__(self, name: str, state: State) -> None:
        self.name, self._state = name, state
        self._known = self._content()  # as it was last read or written
        self.text = state.drafts[name] if self.has_conflict else model_text(name)

    @property
    def has_conflict(self) -> bool:
        return self.name in self._state.drafts

    def _content(self) -> bytes | None:
        """None if the file is gone, or can't be read."""
        try:
            return inside(self.name).read_bytes()
        except OSError:
            return None

    def edit(self, text: str) -> None:
        if text == self.text:
            return
        may_write, self.text = not self.has_conflict, text
        self._set_draft(text)  # first, so that nothing is lost if the file can't be written
        if may_write and self._content() == self._known:
            self._write()

    def follow_disk(self) -> bool:
        """Take up a change that was made on disk, if no edit is waiting. Returns whether there was one."""
        if self.has_conflict or (content := self._content()) in (self._known, None):
            return False
        self.text, self._known = model_text(self.name), content
        return True

    def keep_mine(self) -> Path | None:
        """Returns the new name of the other version."""
        differs = inside(self.name).exists() and self._content() != self.text.encode()
        kept = set_aside(inside(self.name)) if differs else None
        self._write()
        return kept

    def take_theirs(self) -> None:
        self._known, self.text = self._content(), model_text(self.name)
        self._set_draft(None)

    def _write(self) -> None:
        write_text(inside(self.name), self.text)
        self._known = self.text.encode()
        self._set_draft(None)

    def _set_draft(self, text: str | None) -> None:
        self._state.drafts.pop(self.name, None)
        self._state.drafts |= {} if text is None else {self.name: text}
        self._state.save()
