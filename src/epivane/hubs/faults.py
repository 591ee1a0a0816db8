"""A reason for which a hub would refuse a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from epivane.errors import HubError
from epivane.hubs.rules import NA


class Refusal(NamedTuple):
    """`check` is the hubverse's name for the check, where it has one. `row` counts the header as row 1."""

    check: str
    message: str
    row: int | None = None


def at_rows(check: str, wrong: Any, message: str) -> list[Refusal]:
    """A refusal if the frame `wrong` has any rows. It names the first, and counts the others."""
    if not len(wrong):
        return []
    first, more = wrong.iloc[0], f", and {len(wrong) - 1:,} more" if len(wrong) > 1 else ""
    return [Refusal(check, f"{message}: {described(first)}{more}", int(first.name) + 2)]


def described(row: Any) -> str:
    """A row's cells with their columns' names."""
    cells = {name: f"{cell:.12g}" if isinstance(cell, float) else cell for name, cell in row.items() if cell != NA}
    return ", ".join(f"{name} {cell}" for name, cell in cells.items())


def require_none(refusals: Sequence[Refusal], opening: str, advice: str = "") -> None:
    if refusals:
        lines = [f"{opening}:", *(f"  {refusal.message}" for refusal in refusals), advice]
        raise HubError("\n".join(filter(None, lines)))
