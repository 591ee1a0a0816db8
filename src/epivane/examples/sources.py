"""The real data of the examples, which can't be bundled: from a folder of copies, or from their publishers."""

import hashlib
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from epivane.errors import DownloadError
from epivane.readers.formats.content import Content
from epivane.readers.formats.detection import downloaded_sheets
from epivane.readers.formats.downloads import download
from epivane.readers.formats.sources import MAX_BYTES, unpacked
from epivane.readers.options import DataOptions

CATALOGUE = Path(__file__).parent / "sources.toml"


@dataclass(frozen=True)
class Source:
    """One release of a published file. `path` and `sha256` recognise a copy of it, and `url` downloads it."""

    name: str
    credit: str
    release: str
    path: str = ""
    sha256: str = ""
    url: str = ""
    labels: Sequence[str] = ()  # of a square matrix that is published without any

    @property
    def file(self) -> str:
        return PurePosixPath(self.path or self.url).name


@dataclass(frozen=True)
class Copy:
    """The content of a data file, and the name of the `Source` that it came from."""

    source: str
    content: bytes
    credit: str  # the publisher and the release


def catalogue() -> dict[str, Source]:
    return {name: Source(name, **entry) for name, entry in tomllib.loads(CATALOGUE.read_text("utf-8")).items()}


def obtain(names: Sequence[str], folder: Path | None, offer: str) -> Copy:
    """The first of these releases that is available. `offer` ends the error message if none is."""
    sources = [catalogue()[name] for name in names]
    source, content, release = _download(sources, offer) if folder is None else _read_local(sources, folder, offer)
    return Copy(source.name, _with_matrix_labels(content, source.labels), f"{source.credit}, {release}")


def _read_local(sources: Sequence[Source], folder: Path, offer: str) -> tuple[Source, bytes, str]:
    paths = [(source, folder / name) for source in sources for name in (source.path, source.file)]
    present = [(source, path) for source, path in paths if path.is_file()]
    if not present:
        urls = [source.url for source in sources if source.url]
        advice = f"Save {urls[0]} there" if urls else f"Get it from {sources[0].credit}"
        raise DownloadError(f"--data: there is no {sources[-1].file} in {folder}. {advice}{offer}.")
    try:
        contents = [(source, path.read_bytes()) for source, path in present]
    except OSError as error:
        raise DownloadError(f"--data: can't read {error.filename}: {error.strerror}.") from None
    for source, content in contents:
        if hashlib.sha256(content).hexdigest() == source.sha256:
            return source, content, source.release
    return *contents[-1], "in a copy whose release is not known"


def _download(sources: Sequence[Source], offer: str) -> tuple[Source, bytes, str]:
    source = next((source for source in sources if source.url), None)
    if source is None:
        raise DownloadError(f"{sources[0].file} can't be downloaded. Give a folder that holds it with --data{offer}.")
    advice = f"If you are offline, give a folder that holds a copy with --data FOLDER{offer}"
    content = download(source.url, _table_bytes, MAX_BYTES, advice, refresh=False)  # so a rerun fits the same data
    return source, content, source.release


def _table_bytes(content: Content) -> bytes:
    downloaded_sheets(unpacked(replace(content)), DataOptions())
    return content.data


def _with_matrix_labels(content: bytes, labels: Sequence[str]) -> bytes:
    rows = content.decode(errors="replace").split() if labels else []
    if not rows or len(rows) != len(labels):
        return content
    lines = [",".join(["", *labels]), *(f"{label},{row}" for label, row in zip(labels, rows, strict=True))]
    return "".join(f"{line}\n" for line in lines).encode()
