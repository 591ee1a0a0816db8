"""Each place's values through time, as reported and as drawn, in the hub's own periods."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from epivane.batch.rounds import RoundCalendar
from epivane.compiler.draws import generator
from epivane.errors import HubError, listed
from epivane.evaluate.round_draws import PlaceDraws
from epivane.readers.series import day_text
from epivane.units import ADJECTIVE

Labels = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class Track:
    """One stream in one place. Both mappings are by the day on which a row ends, and no row is settled if drawn."""

    stream: str
    location: str
    ids: Labels  # the labels that fill a column of their own, such as an age group
    fit: str  # the tracks of one fit share their draws
    cadence: str
    data_end: int
    is_count: bool
    is_discrete: bool
    is_path: bool  # whether a draw is one path through the rows
    is_joint: bool = True  # false for a sum of separate fits
    reported: dict[int, float] = field(default_factory=dict)
    draws: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(next(iter(self.draws.values()), ()))

    def has(self, end: int) -> bool:
        return end in self.draws or end in self.reported

    def at(self, end: int) -> np.ndarray:
        """Draws of a row's final value."""
        return self.draws[end] if end in self.draws else np.full(self.count, self.reported[end])


def tracks_of(place: PlaceDraws, axes: Sequence[str], lone: str, as_paths: bool) -> list[Track]:
    """An axis among `axes` fills a column, and other labels form the location, which is otherwise `lone`.

    With `as_paths`, a draw that is undefined anywhere is left out everywhere.
    """
    prediction, tracks = place.prediction, dict[tuple[str, Labels], Track]()
    undefined = ~np.isfinite(prediction.draws)
    lost = undefined.any(0) & as_paths
    if prediction.cells and max(undefined.mean(1).max(), lost.mean()) >= 0.5:
        stream = prediction.cells[int(undefined.sum(1).argmax())].stream
        raise HubError(f"The forecast of '{stream}' is undefined in most draws. Bound its rates.")
    kept = prediction.draws[:, ~lost] if lost.any() else prediction.draws
    for cell, draws, is_discrete in zip(prediction.cells, kept, prediction.discrete, strict=True):
        if (key := (cell.stream, cell.labels)) not in tracks:
            parts = [place.place, *(label for axis, label in cell.labels if axis not in axes)]
            tracks[key] = Track(
                cell.stream,
                ", ".join(filter(None, parts)) or lone,
                tuple(pair for pair in cell.labels if pair[0] in axes),
                place.place,
                place.cadences[cell.stream],
                place.data_ends[cell.stream],
                cell.stream in place.counts,
                bool(is_discrete),
                place.whole_draws,
            )
        if _is_one_period(cell.first, cell.last, tracks[key].cadence):
            tracks[key].draws[cell.last] = draws
    for cell, value in place.reported.items():
        if (track := tracks.get((cell.stream, cell.labels))) and _is_one_period(cell.first, cell.last, track.cadence):
            track.reported[cell.last] = value
    return list(tracks.values())


def _is_one_period(first: int, last: int, cadence: str) -> bool:
    """A row that spans a gap in the data is no single day's or week's value."""
    return last - first < {"day": 1, "week": 7}.get(cadence, np.inf)


def without_last_report(tracks: Sequence[Track]) -> list[str]:
    """The locations whose reports end sooner than another's, of the same stream and fit."""
    ends = {track: max(track.reported, default=-np.inf) for track in tracks}
    latest: dict[tuple[str, str], float] = {}
    for track, end in ends.items():
        latest[track.stream, track.fit] = max(end, latest.get((track.stream, track.fit), end))
    return list(dict.fromkeys(track.location for track in tracks if ends[track] < latest[track.stream, track.fit]))


def in_hub_periods(track: Track, calendar: RoundCalendar, reference: int) -> Track:
    """The track with daily counts summed into the hub's weeks. Its reported days count towards a week in progress."""
    if calendar.step == track.cadence == "week" and (track.data_end - calendar.end(reference, 0)) % 7:
        days = (track.data_end, calendar.end(reference, 0))
        ours, theirs = (f"{np.datetime64(day, 'D').item():%A}" for day in days)
        cause = f"The weeks of '{track.stream}' end on {ours}, as on {day_text(days[0])}, and the hub's on {theirs}"
        raise HubError(f"{cause}. Give the hub's weeks or daily data, or --period week-starting if that is so.")
    if calendar.step in ("", track.cadence):
        return track
    if (calendar.step, track.cadence, track.is_count) != ("week", "day", True):
        rows = f"{ADJECTIVE.get(track.cadence, track.cadence)} {'counts' if track.is_count else 'levels'}"
        cause = f"The hub takes a value for each {calendar.step}, which the {rows} of '{track.stream}' don't give"
        raise HubError(f"{cause}. Fit data with a row for each {calendar.step}.")
    if not track.is_path:
        raise HubError("Averaged quantiles of days can't be summed into the hub's weeks. Use --combine draws.")
    reported, draws = weekly_sums(track.reported, calendar.end(reference, 0)), {}
    for end in {day + (calendar.end(reference, 0) - day) % 7 for day in track.draws}:
        if all(map(track.has, week := range(end - 6, end + 1))):
            draws[end] = np.sum([track.at(day) for day in week], axis=0)
    return replace(track, cadence="week", reported=reported, draws=draws)


def weekly_sums(daily: Mapping[int, float], week_end: int) -> dict[int, float]:
    """The totals of the whole weeks that end on the same weekday as `week_end`."""
    weeks = {end: range(end - 6, end + 1) for end in daily if (end - week_end) % 7 == 0}
    return {end: sum(daily[day] for day in week) for end, week in weeks.items() if all(day in daily for day in week)}


def with_total(tracks: Sequence[Track], total: str, places: Iterable[str]) -> Iterator[Track]:
    """One stream's tracks, with `total` as the sum of `places` in place of any track of its own."""
    yield from (track for track in tracks if track.location != total)
    for ids in dict.fromkeys(track.ids for track in tracks):
        by_place = {track.location: track for track in tracks if track.ids == ids}
        if absent := [place for place in places if place not in by_place]:
            fix = f"Forecast them too, or name the places that make it up, as in --total {total}=A,B."
            raise HubError(f"--total {total} would lack {listed(absent)}. {fix}")
        parts = [by_place[place] for place in places]
        if not parts:
            raise HubError(f"--total {total}: there is no other place to sum. Leave the flag out.")
        if not all(part.is_path for part in parts):
            raise HubError("--total sums draws, which averaged quantiles lose. Use --combine draws.")
        yield _summed(parts, total)


def _summed(parts: Sequence[Track], location: str) -> Track:
    """Separate fits use the same random numbers, so their draws are shuffled apart before they are summed."""
    fits, count = {part.fit for part in parts}, min(part.count for part in parts)
    orders = {part.fit: generator(0, "total", part.fit).permutation(part.count)[:count] for part in parts}
    if len(fits) == 1:
        orders = dict.fromkeys(fits, np.arange(count))
    drawn = [end for end in {end for part in parts for end in part.draws} if all(part.has(end) for part in parts)]
    seen = reduce(set.intersection, (set(part.reported) for part in parts))
    return replace(
        parts[0],
        location=location,
        data_end=min(part.data_end for part in parts),
        is_joint=len(fits) == 1,
        reported={end: sum(part.reported[end] for part in parts) for end in seen},
        draws={end: np.sum([part.at(end)[orders[part.fit]] for part in parts], axis=0) for end in drawn},
    )
