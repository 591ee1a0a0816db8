"""A fit's whole input. A fit is a pure function of its job, so the job is what is saved, cached and sent away."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from epivane.fitting.settings import Settings
from epivane.readers.series import Series, Table


@dataclass(frozen=True, eq=False)
class Job:
    text: str  # of the model
    file: str = "model"
    overrides: tuple[str, ...] = ()
    series: dict[str, Series] = field(default_factory=dict)  # of streams and inputs
    tables: dict[str, Table] = field(default_factory=dict)
    settings: Settings = Settings()
    guess: dict[str, list[Any]] = field(default_factory=dict)  # a few draws of each parameter to search from
    caveat: str = ""  # what every output must say about the data: that they are simulated, or which release
    command: tuple[str, ...] = ()  # the words that repeat the fit
    accepted: tuple[str, ...] = ()  # the codes of warnings that the user has checked
    is_cut: bool = False  # the data were cut at a date, so any later figures are left out
    left_out: dict[str, Series] = field(default_factory=dict)  # the later rows that --to or --drop-last cut, for plots

    def to_json(self) -> str:
        return json.dumps(self._plain(), ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str) -> Job:
        saved = json.loads(text)
        for part in ("series", "left_out"):
            saved[part] = {name: Series.from_dict(record) for name, record in saved.get(part, {}).items()}
        saved["tables"] = {name: Table.from_dict(record) for name, record in saved["tables"].items()}
        saved["settings"] = Settings(**saved["settings"])
        return cls(**saved | {name: tuple(saved.get(name, ())) for name in ("overrides", "command", "accepted")})

    def fingerprint(self) -> str:
        """A hash that is equal for jobs that give the same draws. It leaves out where the data came from."""
        plain = self._plain()
        del plain["file"], plain["command"]
        plain.pop("left_out", None)
        for record in (*plain["series"].values(), *plain["tables"].values()):
            for described in ("source", "lines", "notes", "warnings"):
                record.pop(described, None)
            if "reported_by_now" not in self.text + "".join(self.overrides):
                record.pop("file_end", None)
        return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()

    def _plain(self) -> dict[str, Any]:
        series = {name: series.to_dict() for name, series in self.series.items()}
        tables = {name: table.to_dict() for name, table in self.tables.items()}
        plain = {**vars(self), "series": series, "tables": tables, "settings": asdict(self.settings)}
        plain["left_out"] = {name: series.to_dict() for name, series in self.left_out.items()}
        # So that earlier releases read the job, and its fingerprint stays.
        return {key: value for key, value in plain.items() if value or key not in ("is_cut", "left_out")}
