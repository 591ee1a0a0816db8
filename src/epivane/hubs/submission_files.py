"""Checking anyone's file, and writing a submission only under a name and in a place that the hub would accept."""

from collections.abc import Collection
from pathlib import Path

from epivane.errors import HubError, listed
from epivane.files import write_bytes
from epivane.flags import File
from epivane.hubs.checks import content_faults
from epivane.hubs.clone import Clone
from epivane.hubs.faults import Refusal, require_none
from epivane.hubs.hubverse import Hub
from epivane.hubs.output_files import (
    ROUND,
    Unreadable,
    checked_frame,
    file_bytes,
    format_of,
    parse_name,
    path_for,
    read_table,
    text_frame,
    type_faults,
)
from epivane.hubs.rules import HubRules, is_date
from epivane.hubs.submission import RoundTable, Submission
from epivane.readers.series import flag_day

_USUAL_TYPES = {"horizon": "integer", "output_type_id": "double", "value": "double"}


def file_faults(path: File, hub: Hub) -> tuple[list[Refusal], int]:
    """Why the hub would refuse this file, and its number of rows. In a clone, its place and metadata count too."""
    assert hub.rules is not None
    clone, name = Clone.holding(path), parse_name(path)
    faults = list(clone.place_faults(path, hub.rules)) if clone else []
    named = name.round if name and (clone or is_date(name.round) or hub.rules.find_round(name.round)) else None
    try:
        table = read_table(path)
        faults += [] if format_of(path) == "csv" else type_faults(table, hub.rules.types)
        frame = checked_frame(table)
    except Unreadable as error:
        return [*faults, Refusal("file_read", str(error))], 0
    return [*faults, *content_faults(frame, hub, named)], len(frame)


def table_bytes(submission: Submission, table: RoundTable, path: File | None) -> bytes:
    """In the format that the path's ending names."""
    dates = dict.fromkeys(["reference_date", "target_end_date"], "Date" if submission.dated else "integer")
    usual = dict.fromkeys(table.header, "character") | _USUAL_TYPES | dates
    rules = submission.hub.rules
    return file_bytes(table.header, table.rows, rules.types if rules else usual, format_of(path))


def round_files(out: File, days: Collection[int], dated: bool, rules: HubRules | None) -> dict[Path, list[int]]:
    """The rounds that each file gets. Raises if the hub would refuse a file for its name, its place or its metadata."""
    files: dict[Path, list[int]] = {}
    for day in sorted(days):
        files.setdefault(path_for(out, flag_day(day, dated)), []).append(day)
    for path, held in files.items():
        name, dates = parse_name(path), [flag_day(day, dated) for day in held]
        if name and is_date(name.round) and dates != [name.round]:
            each = path.with_name(path.name.replace(name.round, ROUND, 1))
            cause = f"{path.name} names the round {name.round}, and would hold {listed(dates, 3)}"
            raise HubError(f"{cause}. For a file for each round, under its own date, give --out '{each}'.")
        if clone := Clone.holding(path):
            faults = list(clone.place_faults(path, rules or HubRules.read(clone.tasks)))
            require_none(faults, f"The hub would refuse {path}")
    return files


def write_submission(submission: Submission, out: File) -> list[Path]:
    """Write the file, or one for each round. Nothing is written unless all would be accepted."""
    contents = {}
    for path, days in round_files(out, submission.rounds, submission.dated, submission.hub.rules).items():
        table = submission.table() if len(days) > 1 else submission.rounds[days[0]]
        if submission.hub.rules is None and (clone := Clone.holding(path)):
            faults = content_faults(text_frame(table.header, table.rows), Hub(HubRules.read(clone.tasks)))
            require_none(list(faults), f"The hub would refuse {path}", f"Add --tasks {clone.tasks}.")
        contents[path] = table_bytes(submission, table, path)
    for path, content in contents.items():
        write_bytes(path, content)
    return list(contents)
