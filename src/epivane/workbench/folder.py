"""The workbench's folder, which is the working directory. Nothing outside it is read or written."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from epivane.errors import EpivaneError, listed, printable
from epivane.files import write_bytes
from epivane.flags import Flag, flag_of, several
from epivane.language.scenario_text import split_name
from epivane.readers.formats.sources import is_url

MODELS, FITS = (".epi",), (".nc",)
DATA = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz", ".bz2", ".xz", ".zip")
_MAX_FOLDERS = 200  # that are searched for files, in case the workbench is started in a crowded place


def is_inside(name: str | Path) -> bool:
    """Whether a path leads to a place in the folder, once links are followed."""
    name = os.fspath(name)
    if name == "-" or "\0" in name or is_url(name):
        return False
    return Path(os.path.realpath(os.path.expanduser(name))).is_relative_to(os.path.realpath("."))


def inside(name: str | Path) -> Path:
    if not is_inside(name):
        raise EpivaneError(f"{name} is outside the workbench's folder. Put a copy of it in {Path.cwd()}.")
    return Path(name)


def require_inside(keywords: Mapping[str, Any], flags: Mapping[str, Flag]) -> None:
    """Refuse unknown flags, and any part of a value that could name a file outside, as in NAME=FILE:COLUMN."""
    for name, value in keywords.items():
        if name not in flags:
            raise EpivaneError(f"The workbench has no {flag_of(name)}. Remove it.")
        for word in map(str, several(value)) if "FILE" in (flags[name].metavar or "") else ():
            parts = [word, word.partition("=")[2], split_name(word)[1]]
            for part in (*parts, *(part.rpartition(":")[0] for part in parts)):
                inside(part), inside(part.strip())


def files(endings: tuple[str, ...]) -> list[str]:
    """Those in the folder and in the folders just below it, the newest first."""
    folders = sorted(path for path in _visible(Path()) if path.is_dir())[:_MAX_FOLDERS]
    found = (path for folder in (Path(), *folders) for path in _visible(folder) if path.suffix.lower() in endings)
    return [as_word(path) for path in sorted(filter(Path.is_file, found), key=lambda path: -path.stat().st_mtime)]


def _visible(folder: Path) -> Iterator[Path]:
    return (path for path in folder.glob("[!.]*") if printable(path.name) == path.name and is_inside(as_word(path)))


def as_word(path: Path) -> str:
    """A path that a command would not take for a flag or a home folder."""
    return "./" * path.as_posix().startswith(("-", "~")) + path.as_posix()


def free_name(name: str | Path, ending: str = "") -> str:
    """The name with any other ending, and with a number if that file exists."""
    return next(as_word(inside(as_word(path))) for path in _numbered(name, ending) if not os.path.lexists(path))


def _numbered(name: str | Path, ending: str = "") -> Iterator[Path]:
    path = Path(name)
    return (path.with_name(f"{path.stem}{f'-{n}' * (n > 1)}{ending or path.suffix}") for n in count(1))


def store(name: str | Path, content: bytes) -> str:
    """Write a file, and return its name. A file that holds something else is never replaced."""
    for path in _numbered(name):
        if not os.path.lexists(path):
            write_bytes(inside(as_word(path)), content)
        if is_inside(as_word(path)) and path.is_file() and path.read_bytes() == content:
            return as_word(path)
    raise AssertionError


def store_upload(name: str, content: bytes) -> str:
    safe = re.sub(r'[<>:"|?*\n]', "_", printable(re.split(r"[/\\]", name)[-1])).lstrip(".-~ ")[-120:]
    if Path(safe).suffix.lower() not in (endings := (*DATA, *MODELS, *FITS)):
        raise EpivaneError(f"{safe} is not data, a model or a fit. Its name should end in {listed(endings, 20, 'or')}.")
    return store(safe, content)
