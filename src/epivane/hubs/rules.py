"""A hub's tasks.json (hubverse schemas 2 to 6). Values are kept as text, as they stand in a CSV file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epivane.errors import HubError, listed
from epivane.readers.formats.content import Content
from epivane.readers.formats.sources import fetch

NA = "NA"
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
ROUND_COLUMNS, END_COLUMNS = ("reference_date", "origin_date", "forecast_date"), ("target_end_date", "target_date")
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_PEAK = re.compile(r"peak|highest", re.I)


@dataclass(frozen=True)
class OutputRule:
    """One output type of a task. Samples have no `ids`, and the last four fields are theirs alone."""

    ids: list[str]
    required_ids: list[str]
    is_required: bool
    minimum: float
    maximum: float
    whole: bool
    samples: tuple[int, int] = (1, 1)  # the fewest and the most
    compound: Sequence[str] | None = None  # the task ids that may have one value throughout a sample
    id_length: int | None = None
    numbered: bool = False  # sample ids are integers


@dataclass(frozen=True)
class Target:
    name: str
    units: str = ""
    kind: str = "continuous"
    is_step_ahead: bool = True
    time_unit: str = ""
    is_peak: bool = False

    @property
    def is_number(self) -> bool:
        return self.kind in ("continuous", "discrete")

    @property
    def is_series(self) -> bool:
        """Whether it is a stream's own value, some steps ahead."""
        return self.is_step_ahead and self.is_number


@dataclass(frozen=True, eq=False)
class HubTask:
    """One group of targets. A column that the group doesn't use allows only NA."""

    allowed: dict[str, list[str]]
    required: dict[str, list[str]]
    outputs: dict[str, OutputRule]
    targets: dict[str, Target]
    target_column: str

    def values(self, column: str) -> list[str]:
        return [value for value in self.allowed.get(column, ()) if value != NA]


@dataclass(frozen=True, eq=False)
class HubRound:
    """The rules that some rounds share."""

    column: str | None  # the column that holds the round's id, if any
    ids: list[str]
    columns: list[str]
    tasks: list[HubTask]
    derived: Collection[str]  # columns that follow from the others
    formats: Sequence[str] = ()
    due: int | str | None = None  # the last day to submit: a date, or days from the round's

    @property
    def end_column(self) -> str | None:
        return next((column for column in END_COLUMNS if column in self.columns), None)

    def tasks_of(self, target: str) -> list[HubTask]:
        return [task for task in self.tasks if target in task.targets or not task.targets]


@dataclass(frozen=True, eq=False)
class HubRules:
    name: str
    rounds: list[HubRound]
    types: dict[str, str]  # of each column, under the hubverse's names: character, integer, double, logical or Date
    warnings: tuple[str, ...] = ()  # about the file, such as that an old copy was used

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> HubRules:
        return fetch(source, cls._parse)

    @classmethod
    def _parse(cls, content: Content) -> HubRules:
        try:
            given = json.loads(content.data)
            rounds = [_round(round_, given.get("derived_task_ids")) for round_ in given["rounds"]]
            types = _column_types(given)
        except (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise HubError(f"{content.name} is not a hub's tasks.json ({cause}). See its hub-config/.") from None
        if not any(round_.tasks for round_ in rounds):
            raise HubError(f"{content.name} lists no round with a task. See the hub's hub-config/.")
        return cls(content.name, rounds, types, tuple(content.warnings))

    @property
    def tasks(self) -> list[HubTask]:
        return [task for round_ in self.rounds for task in round_.tasks]

    @property
    def targets(self) -> dict[str, Target]:
        return {name: target for task in self.tasks for name, target in task.targets.items()}

    def find_round(self, name: str) -> HubRound | None:
        return next((round_ for round_ in self.rounds if name in round_.ids), None)

    def no_round(self, name: str) -> str:
        ids = sorted(day for round_ in self.rounds for day in round_.ids)
        if not is_date(name):
            return f"{self.name} has no round '{name}'. Its rounds are written as in {ids[-1]}"
        near = [day for day in ids if day < name][-1:] + [day for day in ids if day > name][:1]
        return f"{self.name} has no round on {name}; the nearest: {listed(near)}"

    def round_on(self, date: str) -> HubRound:
        if (round_ := self.find_round(date)) is None:
            raise HubError(f"{self.no_round(date)}. Set --reference-date.")
        return round_


def is_date(text: str) -> bool:
    return _ISO_DATE.fullmatch(text) is not None


def id_text(value: Any) -> str:
    """As R writes a value, which is how the hubverse compares them: a number has 15 significant digits."""
    if isinstance(value, bool):
        return str(value).upper()
    return NA if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def _texts(values: Sequence[Any] | None) -> list[str]:
    return [id_text(value) for value in values or ()]


def _listed(given: Mapping[str, Any]) -> list[Any]:
    return [*(given.get("required") or ()), *(given.get("optional") or ())]


def _round(given: Mapping[str, Any], hub_derived: Sequence[str] | None) -> HubRound:
    groups = given["model_tasks"]
    columns = list(dict.fromkeys(name for group in groups for name in group["task_ids"]))
    column = given["round_id"] if given.get("round_id_from_variable") else None
    tasks = [_task(group, columns) for group in groups]
    ids = [day for task in tasks for day in task.allowed[column]] if column else [str(given["round_id"])]
    derived = {*(given.get("derived_task_ids") or hub_derived or ()), *(END_COLUMNS if "horizon" in columns else ())}
    formats, due = given.get("file_format") or (), (given.get("submissions_due") or {}).get("end")
    return HubRound(column, list(dict.fromkeys(ids)), columns, tasks, derived, formats, due)


def _task(given: Mapping[str, Any], columns: Sequence[str]) -> HubTask:
    ids = {column: given["task_ids"].get(column) or {} for column in columns}
    allowed = {column: _texts(_listed(values)) or [NA] for column, values in ids.items()}
    required = {column: _texts(values.get("required")) for column, values in ids.items()}
    metadata = given.get("target_metadata") or ()
    column = next((key for entry in metadata for key in entry.get("target_keys") or ()), "target")
    targets = {name: Target(name) for name in allowed.get(column, ()) if name != NA}
    for entry in metadata:
        names = (entry.get("target_keys") or {}).get(column, entry.get("target_id", ""))
        for name in _texts(names if isinstance(names, list) else [names]):
            if name in targets or column not in allowed:
                targets[name] = _target(name, entry)
    outputs = {kind: _output(kind, rule) for kind, rule in given["output_type"].items()}
    return HubTask(allowed, required, outputs, targets, column)


def _target(name: str, entry: Mapping[str, Any]) -> Target:
    """The schema has no word for a peak, so it is told by the target's names."""
    is_step_ahead = bool(entry.get("is_step_ahead", True))
    is_peak = not is_step_ahead and bool(_PEAK.search(f"{name} {entry.get('target_name', '')}"))
    units, kind = str(entry.get("target_units", "")), entry.get("target_type", "continuous")
    return Target(name, units.strip().casefold(), kind, is_step_ahead, entry.get("time_unit") or "", is_peak)


def _output(kind: str, rule: Mapping[str, Any]) -> OutputRule:
    ids, params, value = (rule.get(key) or {} for key in ("output_type_id", "output_type_id_params", "value"))
    allowed, required = _texts(_listed(ids)), _texts(ids.get("required"))
    if kind == "quantile":
        if not allowed or not all(0 <= float(level) <= 1 for level in allowed):
            raise ValueError("a quantile's level lies outside 0 to 1")
        allowed.sort(key=float)
    return OutputRule(
        [] if params else allowed or [NA],
        required,
        bool(rule.get("is_required", params.get("is_required", required))),
        float("-inf" if value.get("minimum") is None else value["minimum"]),
        float("inf" if value.get("maximum") is None else value["maximum"]),
        value.get("type") == "integer",
        (int(params.get("min_samples_per_task", 1)), int(params.get("max_samples_per_task", 1))),
        params.get("compound_taskid_set"),
        params.get("max_length"),
        params.get("type") == "integer",
    )


def _column_types(given: Mapping[str, Any]) -> dict[str, str]:
    """A column has one type throughout the hub: the simplest that holds all of its values."""
    values: dict[str, list[Any]] = {}
    for group in (group for round_ in given["rounds"] for group in round_["model_tasks"]):
        for column, ids in group["task_ids"].items():
            values.setdefault(column, []).extend(_listed(ids))
        for rule in group["output_type"].values():
            ids = _listed(rule.get("output_type_id") or {})
            if params := rule.get("output_type_id_params"):
                ids = [0 if params.get("type") == "integer" else ""]
            values.setdefault("output_type_id", []).extend(ids)
            values.setdefault("value", []).append(0 if (rule.get("value") or {}).get("type") == "integer" else 0.5)
    types = {column: _type_of(column_values) for column, column_values in values.items()}
    stated = given.get("output_type_id_datatype", "auto")
    return types | {"output_type": "character"} | ({} if stated == "auto" else {"output_type_id": stated})


def _type_of(values: Sequence[Any]) -> str:
    names: dict[type, str] = {bool: "logical", int: "integer", float: "double"}
    kinds = {names.get(type(x)) or ("Date" if is_date(x) else "character") for x in values if x not in (None, NA)}
    return kinds.pop() if len(kinds) == 1 else "double" if kinds == {"integer", "double"} else "character"
