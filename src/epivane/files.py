"""Writing files so that an interruption or a full disk never leaves half of one."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epivane.errors import EpivaneError


def cache_folder() -> Path:
    """Where compiled models and downloads are kept. EPIVANE_CACHE moves it."""
    if chosen := os.environ.get("EPIVANE_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("epivane")


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, and not after a long fit, when `path` can't be written."""
    path = Path(path)
    if path.is_dir():
        raise EpivaneError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise EpivaneError(f"Can't write {path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise EpivaneError(f"Can't write {path}: permission denied. Choose another place.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name beside `path`, with its suffix, which takes its place when the block succeeds."""
    path = Path(path)
    require_writable(path)
    # A device or a pipe must be written through; renaming would replace the device itself.
    direct = path.exists() and not path.is_file()
    final = path.resolve()
    temporary = path if direct else final.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield temporary
        if not direct:
            os.replace(temporary, final)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise EpivaneError(f"Can't write {path}: {cause}. Free some space or choose another place.") from error
    finally:
        if not direct:
            with suppress(OSError):
                temporary.unlink(missing_ok=True)


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())
