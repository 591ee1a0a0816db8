"""Decoding text, and writing files so that an interruption or a full disk never leaves half of one."""

import hashlib
import os
import platform
import re
import stat
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from pathlib import Path

from epivane.errors import WriteError, warning

WESTERN_ENCODINGS = ("cp1252", "latin_1")  # Latin-1 takes the five bytes that cp1252 leaves undefined
# charset_normalizer's scores are made for prose, and would rank cp1252 above UTF-8 for a short table with '≥5' in it.
_PREFERENCE = {name: rank for rank, name in enumerate(("ascii", "utf_8", *WESTERN_ENCODINGS))}
_MAX_MESS = 2.0  # the score of text that is a quarter NULs, as misread UTF-16 is; the default rejects some tables
_PARTIAL = re.compile(r"\.(?P<machine>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{32}\.partial")
_ABANDONED_SECONDS = 86_400  # no write takes a day


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and its encoding, which is detected unless given. Raises UnicodeError if the bytes are not text."""
    if encoding:
        return data.decode(encoding), encoding
    from charset_normalizer import from_bytes

    candidates = [*_PREFERENCE, "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
    matches = from_bytes(data, cp_isolation=candidates, threshold=_MAX_MESS, preemptive_behaviour=False)
    if not matches:
        raise UnicodeError("not text")
    match = min(matches, key=lambda match: _PREFERENCE.get(match.encoding, len(_PREFERENCE)))
    return str(match), match.encoding


def cache_folder() -> Path:
    """Where compiled models and downloads are kept. EPIVANE_CACHE moves it."""
    if chosen := os.environ.get("EPIVANE_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("epivane")


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, and not after a long fit, when `path` can't be written."""
    path = Path(path)
    try:
        if path.is_dir():
            raise WriteError(f"{path} is a folder. Give the name of a file.")
        folder = path.resolve().parent if path.is_symlink() else path.parent
    except (OSError, RuntimeError) as error:  # the second is a loop of links
        raise WriteError(f"Can't write {path}: {_cause(error)}. Choose another name.") from None
    if path.exists() and not os.access(path, os.W_OK):
        raise WriteError(f"Can't write {path}: permission denied. Choose another place.")
    if _is_device(path):
        return
    if not folder.is_dir():
        raise WriteError(f"Can't write {path}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):  # even for a file that exists, since its replacement is made beside it
        raise WriteError(f"Can't write {path}: permission denied in the folder {folder}. Choose another place.")


def make_folder(path: Path, fix: str = "Choose another.") -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"Can't make the folder {path}: {_cause(error)}. {fix}") from None


def _is_device(path: Path) -> bool:
    """A device or a pipe must be written through; renaming would replace the device itself."""
    return path.exists() and not path.is_file()


def _cause(error: Exception) -> str:
    return os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`. It replaces `path`, and keeps its permissions, if the block succeeds."""
    path = Path(path)
    require_writable(path)
    try:
        with nullcontext(path) if _is_device(path) else _partial_file(path.resolve()) as temporary:
            yield temporary
    except OSError as error:
        raise WriteError(f"Can't write {path}: {_cause(error)}. Free some space or choose another place.") from error


@contextmanager
def _partial_file(final: Path) -> Iterator[Path]:
    machine = f"{zlib.crc32(os.fsencode(platform.node())):08x}"
    _remove_abandoned(final.parent, machine)
    temporary = final.with_name(f".{machine}-{os.getpid()}-{uuid.uuid4().hex}.partial")
    try:
        earlier = final.stat() if final.exists() else None
        temporary.touch(0o666 if earlier is None else 0o600)
        yield temporary
        if earlier is not None:
            with suppress(OSError, AttributeError):  # the user is not in that group, or this is Windows
                os.chown(temporary, -1, earlier.st_gid)
            with suppress(OSError):  # some drives have no permissions
                temporary.chmod(stat.S_IMODE(earlier.st_mode))
        os.replace(temporary, final)
    finally:
        with suppress(OSError):
            temporary.unlink(missing_ok=True)


def _remove_abandoned(folder: Path, machine: str) -> None:
    """Delete the partial files of processes that were killed. Another machine's may be in use until they are old."""
    with suppress(OSError):
        for match in filter(None, map(_PARTIAL.fullmatch, os.listdir(folder))):
            from psutil import pid_exists

            path, is_dead = folder / match[0], match["machine"] == machine and not pid_exists(int(match["process"]))
            with suppress(OSError):
                if is_dead or time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                    path.unlink()


def set_aside(path: Path) -> Path:
    """Rename a file that would otherwise be lost: North.nc to North.earlier.nc, or to North.earlier-2.nc."""
    names = (f"{path.stem}.earlier{f'-{number}' if number > 1 else ''}{path.suffix}" for number in count(1))
    kept = next(other for other in map(path.with_name, names) if not os.path.lexists(other))
    try:
        return path.rename(kept)
    except OSError as error:
        raise WriteError(f"Can't rename {path} to keep it: {_cause(error)}. Move it elsewhere.") from error


def _mark(path: Path) -> Path:
    with path.open("rb") as file:
        return cache_folder() / "written" / hashlib.file_digest(file, "sha256").hexdigest()


def mark_as_ours(path: Path) -> None:
    """Remember that epivane wrote this content, for files that can't be told from a user's by their form."""
    with suppress(OSError):
        if path.is_file():
            (mark := _mark(path)).parent.mkdir(parents=True, exist_ok=True)
            mark.touch()


def keep_unless_ours(path: Path) -> Path | None:
    """Set aside a file that is about to be replaced, unless it is empty or marked. Returns its new name."""
    with suppress(OSError):
        if not path.is_file() or not path.stat().st_size or _mark(path).exists():
            return None
    return set_aside(path)


@contextmanager
def keeping_edits(path: Path, cause: str = "was there already, or was edited") -> Iterator[list[str]]:
    """For a block that writes `path`: first set aside any content that is not ours. Yields the warning of that."""
    kept = keep_unless_ours(path)
    yield [warning("file-kept-aside", f"{path} {cause}. It is now {kept}.")] if kept else []
    mark_as_ours(path)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())
