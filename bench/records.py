"""Finished runs, one JSON file each, so that an interrupted benchmark resumes."""

import hashlib
import json
import os
import platform
from dataclasses import asdict, dataclass
from pathlib import Path

from bench.cases import Case
from bench.paths import RESULTS
from bench.tools.base import Tool

KINDS = ("first", "refit")


@dataclass(frozen=True)
class Record:
    tool: str
    case: str
    kind: str
    seed: int
    program: str
    version: str
    machine: str
    cores: int
    finished: str
    cpu: float
    wall: float
    megabytes: float
    fault: str
    ess: float
    draws: int

    @property
    def speed(self) -> float:
        """Effective draws for each CPU second."""
        return self.ess / self.cpu


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), "unknown CPU")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()} {platform.machine()}"


def program_hash(tool: Tool, case: Case) -> str:
    """Changes whenever a saved run would no longer describe this tool on this case and machine."""
    digest = hashlib.sha256(f"{tool.version()} {machine()}".encode())
    for path in [case.data, *tool.program(case)]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def save(record: Record) -> None:
    RESULTS.mkdir(parents=True, exist_ok=True)
    path = RESULTS / f"{record.tool}.{record.case}.{record.program}.{record.kind}.{record.seed}.json"
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(asdict(record), indent=1) + "\n")
    partial.replace(path)


def load(tool: Tool, case: Case) -> list[Record]:
    """The saved runs of the tool's present program."""
    paths = sorted(RESULTS.glob(f"{tool.name}.{case.name}.{program_hash(tool, case)}.*.json"))
    return [Record(**json.loads(path.read_text())) for path in paths]


def forget(tool: Tool, case: Case) -> None:
    for path in RESULTS.glob(f"{tool.name}.{case.name}.*.json"):
        path.unlink()
