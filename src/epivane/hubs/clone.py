"""A clone of a hub's repository: where its files are, and the checks of a file's name, place and metadata."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from epivane.errors import HubError, listed
from epivane.files import make_folder, write_text
from epivane.flags import File
from epivane.hubs.faults import Refusal
from epivane.hubs.hubverse import TASKS_FILE
from epivane.hubs.metadata import metadata_faults, metadata_template
from epivane.hubs.output_files import FORMATS, parse_name
from epivane.hubs.rules import HubRules

_SCHEMA_FILE = "model-metadata-schema.json"


@dataclass(frozen=True)
class Clone:
    root: Path

    @classmethod
    def at(cls, folder: File) -> Clone:
        root = Path(os.path.expanduser(folder))
        if not os.path.isfile(root / TASKS_FILE):
            raise HubError(f"{folder} has no {TASKS_FILE}. Give the top folder of a clone of the hub.")
        return cls(root)

    @classmethod
    def holding(cls, path: File) -> Clone | None:
        """The clone whose folder of model output holds this file, if any."""
        path = Path(os.path.abspath(os.path.expanduser(path)))
        clones = (cls(root) for root in path.parents if os.path.isfile(root / TASKS_FILE))
        return next((clone for clone in clones if clone.outputs in path.parents), None)

    @property
    def tasks(self) -> Path:
        return self.root / TASKS_FILE

    @property
    def outputs(self) -> Path:
        return self.root / str(self._admin.get("model_output_dir", "model-output"))

    @cached_property
    def _admin(self) -> dict[str, Any]:
        return self._config("admin.json")

    def _config(self, name: str) -> dict[str, Any]:
        if not (path := self.tasks.with_name(name)).is_file():
            return {}
        try:
            return dict(json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise HubError(f"Can't read {path} ({error}). Restore it from the hub.") from None

    def formats(self, rules: HubRules, round_id: str) -> Sequence[str]:
        round_ = rules.find_round(round_id)
        return (round_ and round_.formats) or self._admin.get("file_format") or FORMATS

    def output_file(self, model_id: str, round_id: str, format: str) -> Path:
        return self.outputs / model_id / f"{round_id}-{model_id}.{format}"

    def metadata_files(self, model_id: str) -> list[Path]:
        """Under both endings that the hub takes."""
        return [self.root / "model-metadata" / f"{model_id}.{ending}" for ending in ("yml", "yaml")]

    def write_metadata_template(self, model_id: str) -> Path | None:
        """The new file, or None if the model has one."""
        if any(map(os.path.lexists, paths := self.metadata_files(model_id))):
            return None
        make_folder(paths[0].parent, "Check the clone's permissions.")
        write_text(paths[0], metadata_template(self._config(_SCHEMA_FILE), model_id))
        return paths[0]

    def metadata_faults(self, model_id: str) -> Iterator[Refusal]:
        paths = self.metadata_files(model_id)
        if not (found := [path for path in paths if path.is_file()]):
            yield Refusal("metadata_exists", f"there is no {paths[0]}. 'epivane hub submit' writes one to fill in")
        elif len(found) > 1:
            yield Refusal("metadata_exists", f"{listed(found)} both describe the model. Keep one")
        else:
            yield from metadata_faults(found[0], self._config(_SCHEMA_FILE))

    def place_faults(self, path: File, rules: HubRules) -> Iterator[Refusal]:
        """The faults of a file at this path, whatever it holds."""
        path = Path(os.path.abspath(os.path.expanduser(path)))
        if (name := parse_name(path)) is None:
            yield Refusal("file_name", "its name must be ROUND-TEAM-MODEL.csv, with letters, digits and _ in the names")
            return
        if path.parent != Path(os.path.abspath(folder := self.outputs / name.model_id)):
            yield Refusal("file_location", f"it belongs in {folder}")
        if name.format not in (formats := self.formats(rules, name.round)):
            yield Refusal("file_format", f"the hub takes {listed(formats, word='or')}, and not {name.format}")
        others = (other for other in path.parent.glob(f"{name.round}-{name.model_id}.*") if other != path)
        if twins := [other.name for other in others if other.suffix.lstrip(".") in FORMATS]:
            yield Refusal("file_n", f"a round takes one file, and there is also {listed(twins)}. Remove one")
        yield from self.metadata_faults(name.model_id)
