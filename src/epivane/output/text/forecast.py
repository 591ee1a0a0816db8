"""The tables that `forecast` and `simulate` print."""

from collections.abc import Iterator
from dataclasses import replace

from epivane.language.scenario_text import BASELINE
from epivane.language.titles import Titles
from epivane.output.text.answers import answer_table, averted_tables, runs_of, scenario_table, sweep_table
from epivane.output.text.blocks import Block, Document, Lines, Table, as_shown, interval, number, share
from epivane.output.text.phrases import day_label
from epivane.output.text.summary import figure_table, paths_title, peak_table
from epivane.readers.parsing.text import plural

_FEW_UNFINISHED = 0.005  # a share of outbreaks that would round to 0%, and is not worth a sentence


def forecast_blocks(document: Document, paths: bool) -> list[Block]:
    span, source = f"{day_label(document['from'])} to {day_label(document['to'])}", document.get("source")
    draws = plural(document["draws"], "draw")
    opening = f"Simulated from {source}, {span} ({draws})." if source else f"Forecast from {span} ({draws})."
    warning = "" if document["converged"] else "Do not trust these numbers: they come from a fit that did not converge."
    against, titles, given = document["against"], Titles.read(document), "; ".join(document["given"])
    changes = [f"{name}: {'; '.join(scenario['changes'])}" for name, scenario in document["scenarios"].items()]
    last_day = [[titles.with_name(name), *interval(x)] for name, x in as_shown(document["last_day"]).items()]
    last_title = f"On {day_label(document['to'])}" + (", in the baseline" if changes else "")
    opening_lines = Lines([document["caveat"], warning, opening, f"Given: {given}" * bool(given)])
    if document["sweep"]:  # the other tables would have a row or a column for each value
        by_label = any(answer["label"] for answer in document["answers"])
        return [opening_lines, sweep_table(document), *([answer_table(document)] if by_label else [])]
    reference = "the baseline" if against == BASELINE else against
    return [
        opening_lines,
        answer_table(document),
        *averted_tables(document),
        Lines(changes, f"Scenarios (each draw is compared with the same draw of {reference})"),
        _series_table(document, "streams", "Streams, with observation noise; each date is the last day of its period"),
        *([_series_table(document, "paths", paths_title(document["time"]["period"]))] if paths else []),
        Table(["", "median", "95% interval"], last_day, last_title),
        _peak_table(document),
        scenario_table(document, dict(_totals(document)), f"Outcomes, {span}"),
        *_outbreak_blocks(document.get("outbreaks", {})),
        Lines([stream["message"] for stream in document.get("data", {}).values()], "The data"),
        figure_table(document.get("figures", {})),
        _truth_table(document),
    ]


def _series_table(document: Document, part: str, title: str) -> Table:
    scenarios = document["scenarios"]
    columns = [
        {name: {row["date"]: row for row in rows} for name, rows in run.get(part, {}).items()}
        for run in (document, *scenarios.values())
    ]
    truth, titles = document.get("true_paths", {}) if part == "paths" else {}, Titles.read(document)
    rows = [
        [
            titles.with_name(name),
            str(date),
            *(cell for column in columns for cell in interval(column.get(name, {}).get(date, {}))),
        ]
        + ([number(truth[name][i]) if name in truth else ""] if truth else [])
        for name, dates in (
            columns[0] | {k: x for run in columns for k, x in run.items() if k not in columns[0]}
        ).items()
        for i, date in enumerate(dates)
    ]
    names = ["baseline", *scenarios] if scenarios else ["median"]
    header = ["", "date", *(cell for name in names for cell in (name, "95% interval"))]
    return Table([*header, "truth"] if truth else header, rows, title, left=2)


def _peak_table(document: Document) -> Table:
    titled = Titles.read(document).with_name
    peaks = {titled(series): peak for series, peak in document["peaks"].items()}
    for name, scenario in document["scenarios"].items():
        peaks |= {f"{titled(series)}, {name}": peak for series, peak in scenario["peaks"].items()}
    table = peak_table(
        {name: {"passed": None} | peak for name, peak in peaks.items()},
        document["peaks_sought_to"],
        document["time"]["period"],
    )
    if "source" not in document:
        return table
    passed = table.header.index("passed")  # a simulation has no present day for a peak to have passed
    header, *rows = ([*row[:passed], *row[passed + 1 :]] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)


def _totals(document: Document) -> Iterator[tuple[str, list[list[str]]]]:
    def cells(name: str, run: Document, flow: str) -> list[str]:
        difference = () if name == document["against"] else interval(run["differences"]["totals"].get(flow, {}))
        return [*interval(run["totals"].get(flow, {})), *difference]

    for flow in document["totals"]:
        title = Titles.read(document).with_name(flow)
        yield f"total {title}", [cells(name, run, flow) for name, run in runs_of(document).items()]


def _outbreak_blocks(outbreaks: Document) -> Iterator[Block]:
    for name, outbreak in outbreaks.items():
        lines = [
            f"Chance of dying out, by luck or by control, with under {number(outbreak['threshold'])} new infections: "
            f"{share(outbreak['died_out'])}.",
            "Final size: {} new infections ({}).".format(*interval(outbreak["final_size"])),
        ]
        if outbreak["final_size_if_major"] and outbreak["died_out"]:
            lines.append("If it does not die out: {} ({}).".format(*interval(outbreak["final_size_if_major"])))
        if outbreak["still_going"] > _FEW_UNFINISHED:
            when = day_label(outbreak["followed_to"])
            lines.append(f"{share(outbreak['still_going'])} have not ended by {when}; their size on that day is used.")
        yield Lines(lines, f"Outbreaks, {name}" if len(outbreaks) > 1 else "Outbreaks")
        rows = [
            [" to ".join(f"{size:,}" for size in sorted({part["from"], part["to"]})), f"{part['share']:.1%}"]
            for part in outbreak["distribution"]
        ]
        yield Table(["final size", "share"], rows, "Distribution of the final size")


def _truth_table(document: Document) -> Table:
    rows = [[name, f"{x:.6g}" if isinstance(x, float) else number(x)] for name, x in document.get("truth", {}).items()]
    return Table(["", "true value"], rows, "Values used to simulate the data")
