"""The bytes of a path, a URL or standard input, unpacked and within the size limit."""

import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from epivane.errors import DataError, FormatError, did_you_mean, listed
from epivane.readers.formats.content import Content
from epivane.readers.formats.downloads import Parsed, download

MAX_BYTES = 1_000_000_000
_MAX_PACKING = 100  # times its packed size. Real tables pack 5 to 30 times, and the same rows over and over far more.
_ANY_PACKING_BYTES = 100_000_000  # so little is read in seconds, however well it packs
_PACKED = re.compile(rb"\x1f\x8b|BZh[1-9](1AY&SY|\x17rE8P)|\xfd7zXZ|PK\x03\x04")  # gzip, bzip2, xz and zip


def is_url(source: str) -> bool:
    return source.lower().startswith(("https://", "http://"))


def fetch(source: Any, parse: Callable[[Content], Parsed]) -> Parsed:
    """What `parse` makes of a path, a URL, an open file, or '-' for standard input."""
    if hasattr(source, "read"):
        content = Content("the open file", _read_stream(source, "the open file"))
    elif (name := os.fsdecode(source)) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise FormatError("'-' reads standard input, but nothing is piped in. Pipe a file in, or give its name.")
        content = Content("standard input", _read_stream(getattr(sys.stdin, "buffer", sys.stdin), "standard input"))
    elif is_url(name):
        advice = "Check the address, or download the file and give its path"
        return download(name, lambda content: parse(unpacked(content)), MAX_BYTES, advice)
    else:
        content = Content(name, _read_path(name))
    return parse(unpacked(content))


def too_large(name: str) -> DataError:
    return FormatError(
        f"{name} holds more than {MAX_BYTES / 1e6:,.0f} MB, which is the limit for a data file. "
        "Keep only the rows and columns that the model needs."
    )


def _read_stream(stream: IO[Any] | io.BufferedIOBase, name: str, packed_size: int | None = None) -> bytes:
    parts, size = [], 0
    while part := stream.read(1 << 24):
        parts.append(part.encode(errors="replace") if isinstance(part, str) else part)
        size += len(part)
        _require_size(name, size, packed_size or size)
    return b"".join(parts)


def _require_size(name: str, size: int, packed_size: int) -> None:
    if size > MAX_BYTES:
        raise too_large(name)
    if size > max(_ANY_PACKING_BYTES, _MAX_PACKING * packed_size):
        raise FormatError(
            f"{name} unpacks to more than {_MAX_PACKING} times its size, which is the limit for a data file of over "
            f"{_ANY_PACKING_BYTES / 1e6:,.0f} MB. Check that its rows are not repeated, and save it as plain CSV."
        )


def _read_path(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise FormatError(f"{name or repr(name)} is a folder. Give the name of a data file.")
        if path.stat().st_size > MAX_BYTES:
            raise too_large(name)
        with path.open("rb") as stream:
            return _read_stream(stream, name)
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        hint = did_you_mean(path.name, neighbours) or " Check the name and the folder."
        raise FormatError(f"{name}: there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        raise FormatError(f"Can't read {name}: {getattr(error, 'strerror', None) or error}.") from None


def unpacked(content: Content) -> Content:
    data = content.data
    if not _PACKED.match(data):
        return content
    import bz2
    import gzip
    import lzma
    import zipfile

    try:
        if data.startswith(b"PK"):
            return replace(content, data=_unzipped(zipfile.ZipFile(io.BytesIO(data)), content))
        opener: Any = {0x1F: gzip.open, 0x42: bz2.open, 0xFD: lzma.open}[data[0]]
        return replace(content, data=_read_stream(opener(io.BytesIO(data)), content.name, len(data)))
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise FormatError(f"{content.name} is damaged or cut short ({error}). Download or save it again.") from None


def _unzipped(archive: Any, content: Content) -> bytes:
    """The one file in a zip archive. A workbook is a zip archive too, and is left whole."""
    _require_size(content.name, sum(member.file_size for member in archive.infolist()), len(content.data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "[Content_Types].xml" in names or "content.xml" in names:
        return content.data
    if len(names) != 1:
        raise FormatError(f"{content.name} is an archive of {listed(names) or 'nothing'}. Unpack it and give one file.")
    return _read_stream(archive.open(names[0]), content.name)
