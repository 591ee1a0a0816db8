"""What the user has chosen, which is kept in the folder so that it outlasts a reload and a restart."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from epivane.errors import EpivaneError
from epivane.files import write_text
from epivane.workbench.flags import FIT_FLAGS, Keywords
from epivane.workbench.folder import inside, require_inside

STATE_FILE = ".epivane-workbench.json"


@dataclass(frozen=True)
class Inputs:
    """A model's file, the data's files, and the flags that go with those."""

    model: str
    data: list[str]
    flags: Keywords

    def checked(self) -> Self:
        for name in (self.model, *self.data):
            inside(name)
        require_inside(self.flags, FIT_FLAGS)
        return self


@dataclass
class State:
    model: str = ""
    data: list[str] = field(default_factory=list)
    fit: str = ""
    flags: dict[str, Keywords] = field(default_factory=dict)  # for each set of data files, so none reaches another
    drafts: dict[str, str] = field(default_factory=dict)  # by model: edits that wait, since its file changed too
    decisions: dict[str, Any] = field(default_factory=dict)  # by model: the questions and scenarios
    growth: dict[str, Any] = field(default_factory=dict)  # the delays for Rt

    @classmethod
    def read(cls) -> Self:
        try:
            saved, blank = json.loads(inside(STATE_FILE).read_bytes()), asdict(cls())
            return cls(**{name: saved[name] for name, x in blank.items() if isinstance(saved.get(name), type(x))})
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError, AttributeError):
            fix = "Remove it to start afresh. Your models, data and fits are not in it."
            raise EpivaneError(f"Can't read {STATE_FILE}, which holds the workbench's choices. {fix}") from None

    def save(self) -> None:
        write_text(inside(STATE_FILE), json.dumps(asdict(self), indent=1))

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.model, list(self.data), dict(self.flags.get(_key(self.data), {})))

    def use(self, inputs: Inputs) -> None:
        self.model, self.data = inputs.model, inputs.data
        self.set_flags(inputs.flags)

    def set_flags(self, flags: Keywords) -> None:
        self.flags[_key(self.data)] = flags
        self.save()

    def choose_data(self, files: list[str]) -> None:
        """A file that joins others takes their flags."""
        inherited = self.inputs.flags if self.data and set(self.data) < set(files) else {}
        self.data = files
        self.set_flags(self.flags.get(_key(files), inherited))


def _key(files: list[str]) -> str:
    return " + ".join(sorted(files))
