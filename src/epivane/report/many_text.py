"""What the text of every job of many fits has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from epivane.report.document import Block, Lines

_MOST_SHOWN = 20


def day_label(day: str | int) -> str:
    return day if isinstance(day, str) else f"day {day}"


def trouble_blocks(document: Mapping[str, Any]) -> list[Block]:
    """The fits that failed or did not converge, each with its reason, and then the verdict."""
    blocks: list[Block] = []
    for key, reason, title in (("not_converged", "because", "Did not converge"), ("failed", "error", "Failed")):
        lines = [
            line for each in document[key][:_MOST_SHOWN] for line in f"{each['name']}: {each[reason]}".splitlines()
        ]
        more = len(document[key]) - _MOST_SHOWN
        blocks.append(Lines(lines + [f"And {more:,} more, which --json lists."] * (more > 0), title))
    return [*blocks, Lines([document["verdict"]])]
