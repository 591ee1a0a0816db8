"""A hub's settings file, in TOML: what the hub asks for that its tasks.json doesn't state."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from epivane.errors import HubError, did_you_mean, listed
from epivane.files import decode_text
from epivane.readers.formats.content import Content
from epivane.readers.formats.sources import fetch

_READY_MADE = Path(__file__).with_name("ready_made")


def _table(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


_TEXT, _SWITCH, _WHOLE = {"type": "string"}, {"type": "boolean"}, {"type": "integer", "minimum": -366, "maximum": 366}
_AMOUNT = {"type": "number", "minimum": 0}
_BY_HORIZON = {"type": "object", "propertyNames": {"pattern": "^-?[0-9]+$"}, "additionalProperties": _AMOUNT}
_CHANGE = _table(
    categories={"type": "array", "items": _TEXT, "minItems": 5, "maxItems": 5, "uniqueItems": True},
    from_horizon=_WHOLE,
    per=_AMOUNT,
    stable_count=_AMOUNT,
    stable=_BY_HORIZON,
    large=_BY_HORIZON,
) | {"required": ["categories", "from_horizon", "per", "stable", "large"]}
_TARGET = _table(
    of=_TEXT,
    data=_TEXT,
    whole_numbers=_SWITCH,
    below_population=_SWITCH,
    maximum=_AMOUNT,
    required=_SWITCH,
    samples=_SWITCH,
    change=_CHANGE,
) | {"dependentRequired": {"change": ["of"]}}
_SCHEMA = _table(
    horizon_0=_WHOLE,
    season={"type": "array", "items": {"type": "string", "format": "date"}, "minItems": 2, "maxItems": 2},
    populations=_TEXT,
    targets={"type": "object", "additionalProperties": _TARGET},
)


@dataclass(frozen=True)
class ChangeRule:
    """Five categories of the change since `from_horizon`. Thresholds are by horizon, for each `per` people."""

    categories: list[str]  # from a large decrease to a large increase
    from_horizon: int
    per: float
    stable: Mapping[str, float]
    large: Mapping[str, float]
    stable_count: float = 0  # a smaller change is stable in a place of any size


@dataclass(frozen=True)
class TargetSettings:
    of: str | None = None  # the weekly target that this one follows from
    data: str | None = None  # its file in a clone
    whole_numbers: bool = False
    below_population: bool = False
    maximum: float = float("inf")
    required: bool = False  # its quantiles must accompany any forecast for a place and horizon
    samples: bool = True
    change: ChangeRule | None = None


@dataclass(frozen=True)
class HubSettings:
    name: str = ""
    horizon_0: int | None = None  # days from a round's date to the end of its horizon 0
    season: list[str] | None = None  # the ends of its first and last weeks
    populations: str = "auxiliary-data/locations.csv"
    targets: Mapping[str, TargetSettings] = field(default_factory=dict)

    def of(self, target: str) -> TargetSettings:
        return self.targets.get(target, TargetSettings())


@cache
def ready_made() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_READY_MADE.glob("*.toml"))}


def ready_made_for(target: str) -> list[str]:
    """The names of the ready-made settings that describe this target."""
    return [name for name in ready_made() if target in read_settings(name).targets]


def read_settings(source: Any) -> HubSettings:
    """From a file, or by the name of ready-made settings."""
    if source is None:
        return HubSettings()
    name = os.fspath(source)
    if name.isidentifier() and not os.path.isfile(name):
        if name.casefold() not in ready_made():
            choices = listed(list(ready_made()), word="or")
            hint = did_you_mean(name, ready_made())
            raise HubError(f"--hub-settings: there is no '{name}'.{hint} Give a TOML file, or {choices}.")
        source = ready_made()[name.casefold()]
    return fetch(source, lambda content: _parse(content, name))


def _parse(content: Content, name: str) -> HubSettings:
    from jsonschema import Draft202012Validator, FormatChecker
    from jsonschema.exceptions import best_match

    try:
        given = tomllib.loads(decode_text(content.data)[0])
    except (ValueError, RecursionError) as error:
        raise HubError(f"{name} is not a hub's settings in TOML ({error}). See docs/hubs.md.") from None
    if isinstance(given.get("season"), list):
        given["season"] = sorted(map(str, given["season"]))
    if fault := best_match(Draft202012Validator(_SCHEMA, format_checker=FormatChecker()).iter_errors(given)):
        where = "".join(f", {key}" for key in fault.absolute_path)
        raise HubError(f"{name}{where}: {fault.message}. docs/hubs.md lists the settings.")
    targets = {}
    for target, values in given.pop("targets", {}).items():
        change = ChangeRule(**values.pop("change")) if "change" in values else None
        if change and not (
            change.stable.keys() == change.large.keys()
            and all(change.stable[horizon] <= large for horizon, large in change.large.items())
        ):
            raise HubError(f"{name}, {target}: give 'stable' and 'large' the same horizons, with 'large' above.")
        targets[target] = TargetSettings(**values, change=change)
    return HubSettings(name, **given, targets=targets)
