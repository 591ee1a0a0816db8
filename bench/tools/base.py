"""What the harness needs to know about a tool."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from bench.cases import Case
from bench.judge import Draws
from bench.timing import Command


@dataclass(frozen=True)
class Job:
    case: Case
    data: Path
    seed: int
    folder: Path
    cache: Path


class Tool(ABC):
    name: str
    title: str
    caches: bool  # whether the fit command itself fills a cache, so that a refit needs a run of its own

    @abstractmethod
    def fits(self, case: Case) -> bool: ...

    @abstractmethod
    def version(self) -> str | None:
        """None if the tool is missing."""

    @abstractmethod
    def program(self, case: Case) -> list[Path]:
        """The files that decide how the tool fits this case."""

    def compile(self, job: Job) -> Command | None:
        """A command that must come before a first fit and never sees the data."""
        return None

    @abstractmethod
    def fit(self, job: Job) -> Command:
        """Write the job's inputs into its folder and return the command to time there."""

    @abstractmethod
    def draws(self, job: Job) -> tuple[Draws, list[str]]:
        """A finished job's draws, and which of them are parameters."""


def conda_version(prefix: Path, package: str) -> str | None:
    found = next(prefix.glob(f"conda-meta/{package}-[0-9]*.json"), None)
    return f"{package} {found.name.rsplit('-', 2)[1]}" if found else None


def python_versions(packages: list[str], path: list[str]) -> str | None:
    found = [next(iter(metadata.distributions(name=package, path=path)), None) for package in packages]
    return ", ".join(f"{each.name} {each.version}" for each in found if each) if all(found) else None
