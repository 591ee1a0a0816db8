"""Tables that several jobs of many fits share: places, tracking, backtests and leave-future-out comparisons."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from epivane.errors import listed
from epivane.language.titles import Titles
from epivane.output.text.blocks import CONTINUED, WIDTH, Block, Document, Lines, Table, as_shown, interval, one_cell
from epivane.output.text.phrases import withheld_sentences
from epivane.output.text.summary import heights_note, peak_cells, peak_headings

_MAX_LISTED = 20  # reasons, and fits for each reason: about a screenful


class FitTables(NamedTuple):
    """Tables with a row for each fit. `latest` holds the estimates for the last day of its data."""

    parameters: list[Table]
    latest: list[Table]
    peaks: Table


def fit_label(name: str, fit: Document) -> str:
    return f"{name} (!)" if not fit["converged"] else f"{name} (?)" if fit.get("doubts") else name


def doubt_lines(fits: Mapping[str, Document]) -> Lines:
    """Which of these fits, by name, have each reason for doubt."""
    by_message: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for doubt in fit.get("doubts", ()):
            by_message.setdefault(doubt["message"], []).append(name)
    lines = [f"{listed(names, _MAX_LISTED)}: {message}" for message, names in by_message.items()]
    return Lines(lines, "Fits marked (?) can't say whether the outbreak is growing")


def withheld_lines(fits: Iterable[Document]) -> Lines:
    return Lines(list(dict.fromkeys(line for fit in fits for line in withheld_sentences(fit.get("withheld", {})))))


def failure_blocks(document: Document) -> list[Block]:
    """The fits that failed or did not converge, grouped by reason, and then the verdict."""
    blocks: list[Block] = []
    for key, reason_key, title in (("not_converged", "because", "Did not converge"), ("failed", "error", "Failed")):
        by_reason: dict[str, list[str]] = {}
        for fit in document[key]:
            by_reason.setdefault(fit[reason_key], []).append(fit["name"])
        groups = list(by_reason.items())
        lines = [f"{listed(names, _MAX_LISTED)}: {reason}" for reason, names in groups[:_MAX_LISTED]]
        if more := sum(len(names) for _, names in groups[_MAX_LISTED:]):
            lines.append(f"And {more:,} more, which --json lists.")
        blocks.append(Lines("\n".join(lines).splitlines(), title))
    return [*blocks, Lines([document["verdict"]])]


def fit_tables(
    heading: str, labels: Sequence[str], fits: Sequence[Document], latest_title: str, latest_labels: Sequence[str]
) -> FitTables:
    """`heading` stands above the first column, which holds the fits' `labels`."""
    titled = Titles.read(fits[0]).with_name
    peaks = [
        ["" if i else titled(name), label, *peak_cells(fit["peaks"][name])]
        for name in peak_names(fits[0])
        for i, (label, fit) in enumerate(zip(labels, fits, strict=True))
    ]
    title, header = peak_headings(fits[0]["peaks"])
    horizons = [_days_between(fit["last_date"], fit["peaks_sought_to"]) for fit in fits]
    days = " to ".join(map(str, sorted({min(horizons), max(horizons)})))
    time = fits[0].get("time", {"unit": "day", "period": "day"})
    counted, growth = (
        "day" if isinstance(fits[0]["last_date"], str) else time["period"],
        f"growth rate a {time['unit']}",
    )
    latest = [
        {titled(name).replace("growth_rate", growth): x for name, x in as_shown(fit["now"]).items()} for fit in fits
    ]
    title = f"{title} up to {days} {counted}s past each fit's data{heights_note(time['period'])}"
    parameters = [{titled(name): x for name, x in fit["parameters"].items()} for fit in fits]
    return FitTables(
        _estimate_tables("Parameters, with 95% intervals", heading, labels, parameters),
        _estimate_tables(latest_title, heading, latest_labels, latest),
        Table(["", heading, *header], peaks, title, left=2),
    )


def _days_between(first: Any, last: Any) -> int:
    """Of two ISO dates, or two days' numbers."""
    return (dt.date.fromisoformat(last) - dt.date.fromisoformat(first)).days if isinstance(last, str) else last - first


def peak_names(fit: Document) -> list[str]:
    """The series that can peak, unlike a compartment that only fills or only empties, as S and R often do."""
    return [name for name, peak in fit["peaks"].items() if peak["can_turn"]]


def _estimate_tables(title: str, heading: str, labels: Sequence[str], fits: Sequence[Document]) -> list[Table]:
    """A row for each fit and a column for each quantity, in as many tables as a terminal's width needs."""
    tables: list[dict[str, list[str]]] = []
    room = 0
    for name in dict.fromkeys(name for fit in fits for name in fit if not name.startswith("doubling_time")):
        cells = [one_cell(interval(fit.get(name) or {})) for fit in fits]
        width = 2 + max(map(len, [name, *cells]))
        if width > room:
            tables.append({})
            room = WIDTH - 2 - max(map(len, [heading, *labels]))
        tables[-1][name] = cells
        room -= width
    return [
        Table([heading, *columns], list(zip(labels, *columns.values(), strict=True)), title + CONTINUED * (i > 0))
        for i, columns in enumerate(tables)
    ]
