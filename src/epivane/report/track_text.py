"""A series of refits, laid out for reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from epivane.report.document import Block, Lines, Table, interval, share
from epivane.report.many_text import DATE_HEADING, day_label, estimate_tables, trouble_blocks

Record = Mapping[str, Any]


def track_blocks(document: Record) -> list[Block]:
    return [Lines([document["caveat"]]), *track_tables(document), Lines(document["notes"]), *trouble_blocks(document)]


def track_tables(document: Record) -> list[Table]:
    fits = document["fits"]
    names = [
        ", ".join(filter(None, [fit.get("place"), day_label(fit["date"])])) + " (!)" * (not fit["converged"])
        for fit in fits
    ]
    return [
        *estimate_tables("Parameters, with 95% intervals", DATE_HEADING, names, [fit["parameters"] for fit in fits]),
        *estimate_tables("On the last day of each fit's data", DATE_HEADING, names, [fit["now"] for fit in fits]),
        peak_table(DATE_HEADING, names, fits),
    ]


def peak_table(heading: str, names: Sequence[str], fits: Sequence[Record]) -> Table:
    rows = [
        [
            peak * (not i),
            name,
            *interval(each["date"]),
            *interval(each["height"]),
            share(each["passed"]),
            share(each["still_rising"]),
        ]
        for peak in turning(fits)
        for i, (name, fit) in enumerate(zip(names, fits, strict=True))
        for each in [fit["peaks"][peak]]
    ]
    header = ["", heading, "date", "95% interval", "height", "95% interval", "passed", "still rising"]
    return Table(header, rows, "Peaks, sought up to 150 days past each fit's data", left=2)


def turning(fits: Sequence[Record]) -> list[str]:
    """Peaks that every fit puts at the very start or the very end, as of S and R, say nothing and are left out."""
    return [name for name in fits[0]["peaks"] if any(_turns(fit["peaks"][name], fit["from"]) for fit in fits)]


def _turns(peak: Record, opening: Any) -> bool:
    latest = peak["date"]["upper"]
    return latest is not None and latest > opening and peak["still_rising"] < 0.9
