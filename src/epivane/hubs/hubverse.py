"""A hub as the flags describe it: its rules, settings and calendar, and what is asked of it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from epivane.batch.rounds import RoundCalendar
from epivane.errors import HubError, did_you_mean, listed, warning
from epivane.flags import flag_of
from epivane.hubs.calendar import hub_calendar
from epivane.hubs.options import ALL, HubOptions, RuleOptions, output_names
from epivane.hubs.rules import HubRound, HubRules
from epivane.hubs.settings import HubSettings, read_settings
from epivane.readers.formats.detection import read_sheets
from epivane.readers.options import DataOptions
from epivane.readers.series import day_text
from epivane.readers.tables import read_constants

TASKS_FILE = Path("hub-config", "tasks.json")


@dataclass(frozen=True)
class Locations:
    populations: Mapping[str, float] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Hub:
    """`targets` maps each stream, or '' for the only one, to the hub's name. `location` names a single place."""

    rules: HubRules | None = None
    settings: HubSettings = field(default_factory=HubSettings)
    locations_file: Any = None
    targets: Mapping[str, str] = field(default_factory=dict)
    location: str = ""
    outputs: frozenset[str] = frozenset()
    total: str = ""

    @classmethod
    def of(cls, flags: RuleOptions) -> Hub:
        asked = HubOptions(**{name: vars(flags).get(name) for name in HubOptions.__dataclass_fields__})
        if asked.tasks is None:
            for name in ("hub_settings", "populations", "outputs"):
                if vars(asked)[name] is not None:
                    raise HubError(f"{flag_of(name)} needs the hub's rules. Add --tasks FILE.")
        rules = None if asked.tasks is None else HubRules.read(asked.tasks)
        settings, locations = read_settings(asked.hub_settings), asked.populations
        if rules and settings.targets:
            _require_same_targets(settings, rules)
        if locations is None and isinstance(asked.tasks, str | os.PathLike):
            beside = Path(asked.tasks).absolute().parent
            if beside.name == TASKS_FILE.parent.name and os.path.isfile(beside.parent / settings.populations):
                locations = beside.parent / settings.populations
        words = [asked.target] if isinstance(asked.target, str) else asked.target or ()
        pairs = list(words.items()) if isinstance(words, Mapping) else [word.rpartition("=")[::2] for word in words]
        if len(dict(pairs)) < len(set(pairs)):
            raise HubError("--target gives one stream two targets. Give each a stream, or use --outputs.")
        place, total = str(asked.location or ""), str(asked.total or "")
        return cls(rules, settings, locations, dict(pairs), place, output_names(asked.outputs), total)

    @cached_property
    def calendar(self) -> RoundCalendar | None:
        return hub_calendar(self.rules, self.settings, self.targets.values()) if self.rules else None

    @cached_property
    def locations(self) -> Locations:
        if self.locations_file is None:
            return Locations()
        sheet = read_sheets(self.locations_file, DataOptions(), "the frame of populations")[0]
        code, name, size = map(sheet.find, ("location", "location_name", "population"))
        if code is None or size is None:
            fix = "Give --populations a table that has both."
            raise HubError(f"{sheet.name} lacks the column 'location' or 'population'. {fix}")
        rows = read_constants(self.locations_file, "location")
        populations = {place: row[size.name] for place, row in rows.items() if row.get(size.name, 0) > 0}
        return Locations(populations, {code.text(i): name.text(i) for i in range(len(sheet.lines))} if name else {})

    def wants(self, output: str) -> bool:
        return not self.outputs.isdisjoint((ALL, output))

    def warnings(self) -> list[str]:
        warnings = list(self.rules.warnings if self.rules else ())
        if self.calendar and (offset := self.calendar.offset) and self.settings.horizon_0 is None:
            when = f"{abs(offset)} days {'before' if offset < 0 else 'after'} a round's date"
            cause = f"The hub's weeks don't end on its rounds' weekday. From its first dates, horizon 0 ends {when}"
            fix = f"If the hub says so too, put horizon_0 = {offset} in --hub-settings."
            warnings.append(warning("calendar-inferred", f"{cause}. {fix}"))
        return warnings

    def round_on(self, day: int) -> HubRound:
        assert self.rules is not None
        return self.rules.round_on(day_text(day))

    def targets_of(self, streams: Sequence[str]) -> dict[str, str]:
        """The target of each stream that is submitted. Once a stream is named, only named ones are."""
        for name in self.targets:
            if name not in streams and (name or len(streams) > 1):
                usage = f" Write --target STREAM=TARGET, for {listed(streams, word='or')}."
                hint = did_you_mean(name, streams) or usage
                raise HubError(f"--target does not name a stream that is forecast.{hint}")
        if self.targets:
            return {name or streams[0]: target for name, target in self.targets.items()}
        known = [name for name, target in self.rules.targets.items() if target.is_series] if self.rules else []
        return {stream: known[0] if len(known) == len(streams) == 1 else stream for stream in streams}

    def total_parts(self, places: Sequence[str]) -> tuple[str, list[str]]:
        """The location of --total, and the places that it sums: those named, or else all the hub's other `places`."""
        total, _, named = (word.strip() for word in self.total.partition("="))
        if not (named or places):  # a place whose fit failed would go unnoticed
            raise HubError(f"--total needs the hub's list of places. Add --tasks, or write --total {total}=A,B.")
        parts = [word.strip() for word in named.split(",")] if named else places
        return total, [place for place in dict.fromkeys(parts) if place != total]


def _require_same_targets(settings: HubSettings, rules: HubRules) -> None:
    """Settings may describe targets that the hub added in a later season, but not only those."""
    if not (shared := [name for name in settings.targets if name in rules.targets]):
        raise HubError(f"{settings.name} describes no target of {rules.name}. Give that hub's own settings.")
    for name in shared:
        if (basis := settings.of(name).of) is not None and basis not in rules.targets:
            hint = did_you_mean(basis, rules.targets) or " Name one of the hub's weekly targets."
            raise HubError(f"{settings.name}, {name}: 'of' is {basis!r}, which the hub doesn't have.{hint}")
