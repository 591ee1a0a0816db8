"""The page of a hub submission. It is drawn from the file's own rows, so that what is looked over is what is sent."""

from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from epivane.hubs.calendar import days_in
from epivane.hubs.output_files import text_frame
from epivane.hubs.submission import Submission
from epivane.hubs.tracks import Track
from epivane.output.html.page import Notice, Page, Part, Section, bullets
from epivane.output.plots import style
from epivane.output.plots.chart import Chart, Panel
from epivane.output.text.blocks import Document, Table, number, share
from epivane.output.text.hub import left_out_lines, outputs_table, round_sentence

_PAST_ROWS = 12  # drawn before each forecast


def submission_page(document: Document, submission: Submission) -> Page:
    ((day, table),) = submission.rounds.items()
    round_, frame = submission.hub.round_on(day), text_frame(table.header, table.rows)
    column = round_.tasks[0].target_column
    frame = frame.assign(target=frame.get(column, next(iter(submission.targets.values()))))
    frame = frame.assign(end=frame.get(round_.end_column))[frame["output_type"].isin(["quantile", "pmf"])]
    frame = frame[~frame["target"].isin(submission.kept)]
    titles = {track: _title(track, submission) for track in submission.tracks}
    sections = []
    for target, rows in frame.groupby("target", sort=False):
        own = {track: _rows_of(rows, track) for track in titles if track.stream == submission.streams_of[target]}
        places = {titles[track]: (track, rows) for track, rows in own.items() if len(rows)}
        is_series = (rows["output_type"] == "quantile").all() and len(days_in(rows["end"].dropna().unique())) > 0
        sections.append(Section(target, [_chart(places) if is_series else _table(places)]))
    sections.sort(key=lambda section: not isinstance(section.parts[0], Chart))
    opening = [*_notices(document), outputs_table(document), bullets(left_out_lines(document), "Left out")]
    opening.append(bullets(document["notes"], "Notes"))
    return Page(PurePath(document["file"]).name, round_sentence(document), opening, sections)


def _notices(document: Document) -> Iterator[Part]:
    if not document["converged"]:
        yield Notice("Do not send this yet", [document["verdict"]], "bad")
    if document["warnings"]:
        yield Notice("Warnings", document["warnings"])


def _title(track: Track, submission: Submission) -> str:
    name = submission.hub.locations.names.get(track.location, track.location)
    place = name if name == track.location else f"{name} ({track.location})"
    return ", ".join(filter(None, [place, *(label for _, label in track.ids)]))


def _rows_of(rows: Any, track: Track) -> Any:
    for column, label in [*track.ids, *([("location", track.location)] if track.location else [])]:
        rows = rows[rows[column] == label] if column in rows else rows
    return rows


def _levels(rows: Any) -> np.ndarray:
    """One forecast's quantiles at the levels of the bands; NaN where the file has none."""
    values = dict(zip(rows["output_type_id"].astype(float), rows["value"], strict=True))
    return np.array([values.get(level, np.nan) for level in style.BAND_LEVELS])


def _chart(places: dict[str, tuple[Track, Any]]) -> Chart:
    panels = [Panel(title, partial(_draw, track=track, rows=rows)) for title, (track, rows) in places.items()]
    return Chart("", panels, ["The line is the median, and the bands are the 50% and 95% intervals, as in the file."])


def _draw(axes: Any, track: Track, rows: Any) -> None:
    by_end = dict(list(rows.groupby("end")))
    style.bands(axes, np.array(days_in(list(by_end))), np.array([*map(_levels, by_end.values())]).T, label="Forecast")
    seen = sorted(track.reported)[-_PAST_ROWS:]
    style.points(axes, np.array(seen), np.array([track.reported[day] for day in seen]), "Reported")
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    style.time_axis(axes, dated=True)


def _table(places: dict[str, tuple[Track, Any]]) -> Table:
    """A column for each horizon, if the target has any: the median and 95% interval, or the likeliest category."""
    cells = {
        title: {horizon: _cell(part) for horizon, part in rows.groupby(rows.get("horizon", rows["target"]), sort=False)}
        for title, (_, rows) in places.items()
    }
    horizons = list(dict.fromkeys(horizon for row in cells.values() for horizon in row))
    is_pmf = all((rows["output_type"] == "pmf").all() for _, rows in places.values())
    what = "the likeliest outcome, and its chance" if is_pmf else "the median, and its 95% interval"
    header = [f"horizon {horizon}" if horizon.lstrip("-").isdecimal() else "" for horizon in horizons]
    rows = [[title, *(row.get(horizon, "-") for horizon in horizons)] for title, row in cells.items()]
    return Table(["place", *header], rows, what.capitalize(), 1 + len(header))


def _cell(rows: Any) -> str:
    if (rows["output_type"] == "pmf").any():
        likeliest = rows.loc[rows["value"].where(rows["output_type"] == "pmf").idxmax()]
        return f"{likeliest['output_type_id'].replace('_', ' ')} ({share(likeliest['value'])})"
    lowest, _, median, _, highest = (
        number(value, 10.0 if value.is_integer() else 0) for value in _levels(rows).tolist()
    )
    return f"{median} ({lowest} to {highest})"
