"""The one guard that keeps an output from replacing an input, or another output.

It knows files from the declarations of flags. A flag with `writes` names an output. Any other flag with FILE in its
metavar names inputs, and so does every argument that is no flag.
"""

import io
import os
import stat
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from epivane.batch.options import PLACES_INDEX
from epivane.errors import WriteError
from epivane.files import require_writable
from epivane.flags import File, Flag, flag_of, sources_of

FIT = "the fit"
# What messages call an argument's file.
_ROLES = {"model": "the model", "data": "the real data", "sources": "the real data", "fit": FIT, "fits": FIT}


class Input(NamedTuple):
    path: str  # absolute, so that it outlasts a change of directory
    role: str


class Guarded:
    """An answer that remembers the files it was made from, so that saving it can't replace one of them."""

    _inputs: Sequence[Input] = ()

    def _remember(self, inputs: Iterable[Input]) -> Self:
        vars(self)["_inputs"] = [*self._inputs, *inputs]  # some answers are frozen
        return self

    def _guard(self, path: File | None, may_replace: str = "") -> None:
        if path is not None:
            require_distinct([source for source in self._inputs if source.role != may_replace], [("Saving", path)])


def guard(flags: Mapping[str, Flag], values: Mapping[str, Any]) -> list[Input]:
    """Check a call's files before any work is done, and return those that it reads."""
    inputs: list[Input] = []
    outputs: list[tuple[str, File]] = []
    for name, value in values.items():
        if (flag := flags.get(name)) is None:
            inputs += inputs_in(value, _ROLES.get(name, "an input"))
        elif flag.writes:
            outputs += [(name, path) for path in sources_of(value)]
        elif flag.metavar and "FILE" in flag.metavar:
            inputs += inputs_in(value, f"the input of {flag_of(name)}", flag.metavar)
    require_distinct(inputs, [(flag_of(name), path) for name, path in outputs])
    for name, path in outputs:
        if (check := flags[name].check_name) is not None:
            check(path)
        if "FOLDER" not in (flags[name].metavar or ""):
            require_writable(path)
    return inputs


def inputs_in(value: Any, role: str, metavar: str = "") -> Iterator[Input]:
    """The files that a value names. The `metavar` tells whether a word may be NAME=FILE or FILE:COLUMN."""
    if isinstance(value, Guarded):
        yield from value._inputs
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from inputs_in(item, role, metavar)
    elif isinstance(value, Mapping):  # a list in a mapping is a column of data
        yield from inputs_in([item for item in value.values() if not isinstance(item, list | tuple)], role, metavar)
    elif isinstance(value, str | os.PathLike):
        words = {os.fsdecode(value)}
        if "=" in metavar:
            words |= {word.partition("=")[2].strip() for word in words}
        if ":" in metavar:
            words |= {word.rpartition(":")[0] for word in words}
        paths = ("/dev/stdin" if word == "-" else os.path.expanduser(word) for word in words if "\0" not in word)
        yield from (Input(os.path.realpath(path), role) for path in paths if os.path.exists(path))
    elif isinstance(value, io.IOBase):
        yield from inputs_in(getattr(value, "name", None), role)


def require_distinct(inputs: Iterable[Input], outputs: Sequence[tuple[str, File]]) -> None:
    written: dict[Hashable, tuple[str, File]] = {}
    for label, path in outputs:
        files = dict(_identities(path))
        for identity in files.keys() & written.keys():
            other, file = written[identity]
            subject = f"{label} names" if other == label else f"{other} and {label} name"
            raise WriteError(f"{subject} one file twice: {file}. Give each output its own name.")
        written |= {identity: (label, file) for identity, file in files.items()}
    for source in inputs if written else ():
        for identity in dict(_identities(source.path)).keys() & written.keys():
            label, file = written[identity]
            link = "" if os.path.abspath(file) == source.path or os.path.isdir(source.path) else f" ({source.path})"
            raise WriteError(f"{label} would replace {source.role} in {file}{link}. Choose another name.")


def _identities(path: File) -> Iterator[tuple[Hashable, File]]:
    """What is equal for all names of a file, links among them. A folder stands for the fits in it too.

    A device or a pipe has none, since writing to it replaces nothing.
    """
    try:
        status = os.stat(path)
    except OSError:
        yield os.path.normcase(os.path.realpath(path)), path
        return
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        # Some network drives number every file 0.
        yield (status.st_dev, status.st_ino or os.path.realpath(path)), path
    if stat.S_ISDIR(status.st_mode):
        with suppress(OSError):
            for file in filter(Path.is_file, [Path(path, PLACES_INDEX), *Path(path).glob("*.nc")]):
                yield from _identities(file)
