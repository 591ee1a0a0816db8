"""When a change between two fits is large enough that a person should look at it."""

from collections.abc import Iterator, Mapping
from typing import Any

from epivane.diagnostics.cautions import plain_warning
from epivane.language.titles import Titles

Document = Mapping[str, Any]
_MOVED, _CROSSED = 0.2, 0.05  # changes in a chance that count: any so large, and this large if it passes a half
_LIKELY = 0.75  # the chance from which a report calls an outbreak "probably growing"


def reasons_to_look(changes: Document) -> Iterator[str]:
    titles = Titles.read(changes)
    for answer in changes["answers"]:
        if answer["then"] is not None and _has_moved(answer["then"], answer["now"]):
            label = f" [{answer['label']}]" * bool(answer["label"])
            yield f"The answer to '{answer['name'] or answer['question']}'{label} has changed."
    for rt in changes["rt"]:
        if (then := _trend(rt["then"])) != (now := _trend(rt["latest"])):
            yield f"The trend by {rt['name']} was {then}, and is now {now}."
        if rt["now"] is not None and _is_outside(rt["now"], rt["then"]):
            yield f"{rt['name']} on {changes['old']['last_date']} is now put outside the range that was given then."
    for name, check in changes["forecast"].items():
        if check["overall"]["inside"] is False:
            yield f"The last forecast of {titles.words(name)} missed what happened."
    for name, rows in changes["rows"].items():
        if any(rows["first_date"] is None or row["date"] >= rows["first_date"] for row in rows["removed"]):
            yield f"Some values of {titles.words(name)} are no longer in the data."
    yield from (f"There is a new warning. {plain_warning(text)}" for text in changes["new_warnings"])


def _trend(rt: Document) -> str:
    return "growing" if rt["above_one"] >= _LIKELY else "shrinking" if rt["above_one"] <= 1 - _LIKELY else "unclear"


def _is_outside(now: Document, then: Document) -> bool:
    values = then.get("lower"), now.get("median"), then.get("upper")
    return None not in values and sorted(values) != list(values)  # type: ignore[type-var]


def _has_moved(then: Document, now: Document) -> bool:
    before, after = then.get("probability"), now.get("probability")
    if before is not None and after is not None:
        if abs(after - before) >= (_CROSSED if (before > 0.5) != (after > 0.5) else _MOVED):
            return True
        if max(before, after) < 0.5:  # the date of an event that is unlikely in both
            return False
    return _is_outside(now, then)
