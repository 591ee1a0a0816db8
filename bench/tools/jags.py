"""JAGS, through its own command line."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from bench import inputs
from bench.cases import Case
from bench.judge import Draws
from bench.paths import PEERS, PROGRAMS
from bench.timing import Command
from bench.tools.base import Job, Tool, conda_version

PREFIX, FOLDER = PEERS / "jags", PROGRAMS / "jags"


class Jags(Tool):
    name, title, caches = "jags", "JAGS", False

    def fits(self, case: Case) -> bool:
        return case.stochastic

    def version(self) -> str | None:
        return conda_version(PREFIX, "jags")

    def program(self, case: Case) -> list[Path]:
        return [FOLDER / f"{case.name}.jags", FOLDER / "sample.cmd", case.start]

    def fit(self, job: Job) -> Command:
        shutil.copyfile(FOLDER / f"{job.case.name}.jags", job.folder / "model.jags")
        removals = inputs.peer_data(job.case, job.data)["y"]
        _dump({"T": len(removals), "removals": removals}, job.folder / "data.R")
        # Starting each infection six days before a removal keeps every day's removals possible.
        removed = np.cumsum(removals + removals[-1:] * 6)
        infections = np.diff(removed[6:], prepend=0).tolist()
        for chain, start in zip(inputs.CHAINS, inputs.starts(job.case, job.seed), strict=True):
            generator = {".RNG.name": '"base::Mersenne-Twister"', ".RNG.seed": 4 * job.seed + chain}
            _dump(start | generator | {"infections": infections}, job.folder / f"start_{chain}.R")
        return Command([PREFIX / "bin" / "jags", FOLDER / "sample.cmd"])

    def draws(self, job: Job) -> tuple[Draws, list[str]]:
        values = np.stack([np.loadtxt(job.folder / f"CODAchain{chain}.txt")[:, 1] for chain in inputs.CHAINS])
        index = (line.split() for line in (job.folder / "CODAindex.txt").read_text().splitlines())
        return {name: values[:, int(first) - 1 : int(last)] for name, first, last in index}, job.case.parameters.split()


def _dump(values: dict[str, Any], path: Path) -> None:
    """Write R's dump format."""
    with path.open("w") as file:
        for name, value in values.items():
            text = f"c({', '.join(map(str, value))})" if isinstance(value, list) else value
            print(f'"{name}" <- {text}', file=file)
