"""Forecasts gathered into a hubverse table, round by round, and checked against the hub's rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from epivane.diagnostics.estimates import quantiles
from epivane.errors import HubError, listed, warning, warning_code
from epivane.evaluate.round_draws import PlaceDraws, Reach
from epivane.evaluate.scores import HUB_LEVELS
from epivane.flags import File
from epivane.forecasting.predictions import horizon_of
from epivane.hubs.checks import content_faults
from epivane.hubs.faults import require_none
from epivane.hubs.hubverse import Hub
from epivane.hubs.output_files import Unreadable, checked_frame, path_for, read_table, text_frame
from epivane.hubs.outputs import Output, basis_of, plan_outputs, reach_of
from epivane.hubs.rows import RoundRows, Row, tidy
from epivane.hubs.rules import OUTPUT_COLUMNS
from epivane.hubs.tracks import Track, in_hub_periods, tracks_of, with_total, without_last_report
from epivane.readers.series import day_text, flag_day

_USUAL_COLUMNS = ["reference_date", "target", "horizon", "location", "target_end_date"]
_PLACE_ADVICE = "Name a lone place with --location, rename places with --labels, or drop them with --where."


@dataclass(frozen=True)
class RoundTable:
    header: list[str]
    rows: list[Row]


@dataclass(eq=False)
class Submission:
    """Without rules, a round has FluSight's columns and levels. `tracks` are those of the last round added."""

    hub: Hub
    streams: Sequence[str]
    dated: bool = True
    earlier: File | None = None  # a file of the round, whose other targets are kept
    kept: list[str] = field(default_factory=list)
    rounds: dict[int, RoundTable] = field(default_factory=dict)
    tracks: list[Track] = field(default_factory=list)
    streams_of: dict[str, str] = field(default_factory=dict)  # the stream behind each target that is written
    left_out: dict[str, str] = field(default_factory=dict)
    run_warnings: list[str] = field(default_factory=list)  # about the draws, and not about the hub
    _warnings: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.hub.rules and not self.dated:
            raise HubError("A hub needs dates, and these data only number their days. Leave out --tasks.")
        self.targets = self.hub.targets_of(self.streams)

    @property
    def warnings(self) -> list[str]:
        return [*self.hub.warnings(), *self._warnings]

    def further_warnings(self, known: Sequence[str]) -> list[str]:
        """The hub's warnings, after the first of each kind about the draws that is not `known` already."""
        first = {warning_code(text): text for text in reversed(self.run_warnings)}
        return [*(text for code, text in first.items() if code not in map(warning_code, known)), *self.warnings]

    @property
    def notes(self) -> list[str]:
        return [f"Left out {what}: {why}." for what, why in self.left_out.items()]

    def table(self) -> RoundTable:
        """Every round's rows."""
        tables = [self.rounds[day] for day in sorted(self.rounds)]
        if len({tuple(table.header) for table in tables}) > 1:
            raise HubError("These rounds have different columns. Put {round} in --out, to get a file for each.")
        header = tables[0].header if tables else [*_USUAL_COLUMNS, *OUTPUT_COLUMNS]
        return RoundTable(header, [row for table in tables for row in table.rows])

    def reach(self, day: int, until: int, is_stated: bool) -> Reach | None:
        """The rows that a round needs, if the hub has rules. Raises if it has no such round, target or output."""
        if self.hub.rules is None:
            return None
        return reach_of(self.hub, day, plan_outputs(self.hub, day, self.targets), until, is_stated)

    def add(self, day: int, places: Sequence[PlaceDraws]) -> None:
        hub = self.hub
        axes = [column for column in hub.round_on(day).columns if column not in _USUAL_COLUMNS] if hub.rules else []
        tracks = [track for place in places for track in tracks_of(place, axes, hub.location, hub.rules is not None)]
        tracks = [track for track in tracks if track.stream in self.targets]
        if hub.calendar:
            tracks = [in_hub_periods(track, hub.calendar, day) for track in tracks]
        self.tracks = sorted(self._with_totals(day, tracks), key=lambda x: (x.stream, x.location, x.ids))
        self.rounds[day] = self._ruled(day) if hub.rules else self._plain(day)

    def _with_totals(self, day: int, tracks: list[Track]) -> Iterator[Track]:
        hub = self.hub
        if not hub.total:
            yield from tracks
            return
        for stream, target in self.targets.items():
            own, tasks = (
                [x for x in tracks if x.stream == stream],
                hub.round_on(day).tasks_of(target) if hub.rules else [],
            )
            units = {task.targets[target].units for task in tasks if target in task.targets} - {""}
            if own and not (units == {"count"} or (not units and (own[0].is_count or own[0].is_discrete))):
                raise HubError(f"--total sums counts, and '{target}' is not one. Forecast that place directly.")
            places = [place for task in tasks for place in task.values("location")]
            for track in with_total(own, *hub.total_parts(places)):
                if not track.is_joint:
                    cause = f"{track.location} is a sum of separate fits, which takes their errors to be independent"
                    message = f"{cause}, so its intervals are likely too narrow. Fit the places in one model."
                    self._warnings[warning("total-of-separate-fits", message)] = None
                yield track

    def _plain(self, day: int) -> RoundTable:
        rows: list[Row] = []
        for track in self.tracks:
            for end in sorted(end for end in track.draws if end > track.data_end):
                horizon = str(horizon_of(end, day, track.cadence))
                ids = [flag_day(day, self.dated), self.targets[track.stream], horizon, track.location]
                values = tidy(quantiles(track.draws[end], HUB_LEVELS), track.is_discrete)
                rows += [
                    [*ids, flag_day(end, self.dated), "quantile", *x] for x in zip(HUB_LEVELS, values, strict=True)
                ]
        if not all(track.location for track in self.tracks):
            message = "The column 'location' is blank. Name the place with --location NAME."
            self._warnings[warning("blank-location", message)] = None
        return RoundTable([*_USUAL_COLUMNS, *OUTPUT_COLUMNS], rows)

    def _ruled(self, day: int) -> RoundTable:
        hub, round_, plan = self.hub, self.hub.round_on(day), plan_outputs(self.hub, day, self.targets)
        assert hub.rules is not None and hub.calendar is not None
        maker, header = RoundRows(hub, hub.calendar, round_, day), [*round_.columns, *OUTPUT_COLUMNS]
        rows: list[Row] = []
        for output in plan.outputs:
            if tracks := self._tracks_for(output, plan.outputs):
                rows += maker.of(output, tracks)
                self.streams_of[output.target.name] = output.stream
        table = RoundTable(header, maker.with_samples_alike([*rows, *self._kept_rows(day, header)]))
        faults = list(content_faults(text_frame(table.header, table.rows), hub, day_text(day)))
        advice = _PLACE_ADVICE if any("location may not" in fault.message for fault in faults) else ""
        require_none(faults, f"{hub.rules.name} would refuse the round of {day_text(day)}", advice)
        self._warnings |= maker.warnings
        self.left_out |= plan.left_out | maker.left_out
        for target in self.kept:
            self.left_out.pop(f"'{target}'", None)
        last = max((track.data_end for track in self.tracks), default=day)
        if hub.calendar.step == "week" and last >= day - hub.calendar.lag + 7:
            cause = f"The round of {day_text(day)} used data up to {day_text(last)}, which were not out when it was due"
            if "data-after-round" not in map(warning_code, self._warnings):
                self._warnings[warning("data-after-round", f"{cause}. Check the dates of rounds and releases.")] = None
        return table

    def _kept_rows(self, day: int, header: list[str]) -> list[Row]:
        """The earlier file's rows of targets that are not forecast now, and don't follow from one that is."""
        round_ = self.hub.round_on(day)
        column, ours = round_.tasks[0].target_column, set(self.targets.values())
        if (
            self.earlier is None
            or column not in header
            or not (path := path_for(self.earlier, day_text(day))).is_file()
        ):
            return []
        targets = (target for task in round_.tasks for target in task.targets.values())
        others = [x.name for x in targets if ours.isdisjoint([x.name, basis_of(self.hub, round_, x)])]
        try:
            frame = checked_frame(read_table(path))[header]
        except (Unreadable, KeyError):
            raise HubError(f"{path} is there already, and is no submission to this hub. Move it away.") from None
        frame = frame[frame[column].isin(others)]
        self.kept = list(frame[column].unique())
        return frame.astype(object).to_numpy().tolist()

    def _tracks_for(self, output: Output, outputs: Sequence[Output]) -> list[Track]:
        """The stream's tracks, but for a place that this task doesn't list and another task of the stream does."""
        tasks = [other.task for other in outputs if other.stream == output.stream]
        elsewhere = {place for task in tasks for place in task.values("location")} - set(output.task.values("location"))
        return [track for track in self.tracks if track.stream == output.stream and track.location not in elsewhere]

    def warn_behind(self, places: Sequence[PlaceDraws], expected: int) -> None:
        """Warn of the fits whose data end before the `expected` day, and of places that lack their fit's last row."""
        if behind := [place.place for place in places if max(place.data_ends.values()) < expected]:
            whose = f"The data of {listed(behind)}" if all(behind) else "The data"
            effect = "start further back" if self.hub.rules else "reach less far"
            message = f"{whose} end before {day_text(expected, self.dated)}, so their forecasts {effect}."
            self._warnings[warning("data-end-sooner", message)] = None
        if blank := without_last_report(self.tracks):
            message = f"The latest report is missing for {listed(blank)}, so the forecast there rests on older ones."
            self._warnings[warning("data-end-sooner", message)] = None
