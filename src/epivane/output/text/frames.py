"""Printed tables as data frames, with the numbers behind their cells."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from epivane.language.titles import Titles
from epivane.output.text.blocks import CONTINUED, Block, Cell, Table

_NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?(e[+-]?\d+)?%?")


def frames_of(blocks: Iterable[Block], titles: Titles) -> dict[str, Any]:
    """Each table that has rows, by its title."""
    import pandas as pd

    frames: dict[str, Any] = {}
    for table in (block for block in blocks if isinstance(block, Table) and block.rows):
        columns = _distinct(_columns(table, titles))
        frame = pd.DataFrame({name: _one_type(values) for name, values in columns.items()})
        if (first := table.title.removesuffix(CONTINUED)) != table.title and first in frames:
            frames[first] = pd.concat([frames[first], frame.iloc[:, 1:]], axis=1)
        else:
            frames = _distinct([*frames.items(), (table.title or "Estimates", frame)])
    return frames


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        named[next(x for x in (name, *(f"{name} {i}" for i in range(2, len(named) + 3))) if x not in named)] = value
    return named


def _columns(table: Table, titles: Titles) -> Iterator[tuple[str, list[Any]]]:
    """An interval becomes two columns, which are named for the estimate that it belongs to."""
    for i, cells in enumerate(zip(*table.rows, strict=True)):
        heading, parts = _untitled(table.header[i], titles), [_parts(cell, i < table.left) for cell in cells]
        if not (keys := dict.fromkeys(key for part in parts for key in part)):
            continue
        if i < table.left and list(keys) == [""]:
            values = [_untitled(part.get("", ""), titles) for part in parts]
            yield heading or ("label" if i else "name"), _filled(values) if i == 0 else values
            continue
        owner = heading if "" in keys else _untitled(table.header[i - 1], titles)
        owner = "" if owner in ("median", "answer", "prior") else owner
        for key in keys:
            yield f"{owner} {key}".strip() if key else heading or "note", [part.get(key) for part in parts]


def _parts(cell: str, is_text: bool) -> dict[str, Any]:
    if isinstance(cell, Cell):
        return cell.values
    if not is_text and _NUMBER.fullmatch(cell):
        return {"": float(cell.replace(",", "").removesuffix("%")) / (100 if cell.endswith("%") else 1)}
    return {} if cell == "" or (cell == "-" and not is_text) else {"": cell}


def _untitled(text: Any, titles: Titles) -> Any:
    """The name alone, of one that is shown with its title."""
    name = text.rpartition("]: ")[0] + "]" if isinstance(text, str) and "]: " in text else str(text).partition(": ")[0]
    return name if titles.with_name(name) == text else text


def _filled(values: Sequence[Any]) -> list[Any]:
    """A printed table gives a repeated name only once."""
    filled: list[Any] = []
    for value in values:
        filled.append(filled[-1] if value == "" and filled else value)
    return filled


def _one_type(values: Sequence[Any]) -> list[Any]:
    """Numbers beside dates or words become text, since a column of a file has one type."""
    if any(isinstance(value, str) for value in values):
        return [None if value is None else str(value) for value in values]
    return [float("nan") if value is None else value for value in values]
