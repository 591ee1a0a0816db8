"""The peers that are Python libraries: a script in the peer's own environment, which writes draws.npz."""

from pathlib import Path

import numpy as np

from bench import inputs
from bench.cases import Case
from bench.judge import Draws
from bench.paths import PEERS, PROGRAMS
from bench.timing import Command
from bench.tools.base import Job, Tool, python_versions


class PythonPeer(Tool):
    caches = True

    def __init__(self, name: str, title: str, packages: list[str], environment: dict[str, str]) -> None:
        """In the environment's values, {cache} stands for the job's cache."""
        self.name, self.title, self.packages, self.environment = name, title, packages, environment
        self.prefix, self.folder = PEERS / name, PROGRAMS / name

    def fits(self, case: Case) -> bool:
        return not case.stochastic

    def version(self) -> str | None:
        return python_versions(self.packages, [str(path) for path in self.prefix.glob("lib/python3*/site-packages")])

    def program(self, case: Case) -> list[Path]:
        return [self.folder / f"{name}.py" for name in ("fit", "steps", _module(case))] + [case.start]

    def fit(self, job: Job) -> Command:
        inputs.write_json(job.case, job.data, job.seed, job.folder)
        words = [self.prefix / "bin" / "python", self.folder / "fit.py", _module(job.case), str(job.seed)]
        return Command(words, {key: value.format(cache=job.cache) for key, value in self.environment.items()})

    def draws(self, job: Job) -> tuple[Draws, list[str]]:
        with np.load(job.folder / "draws.npz") as draws:
            return dict(draws), job.case.parameters.split()


def _module(case: Case) -> str:
    return case.name.replace("-", "_")
