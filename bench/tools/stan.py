"""Stan, through CmdStan's own command line."""

from pathlib import Path

import numpy as np
import pandas as pd

from bench import inputs
from bench.cases import Case
from bench.judge import Draws
from bench.paths import PEERS, PROGRAMS
from bench.timing import Command
from bench.tools.base import Job, Tool, conda_version

PREFIX, FOLDER = PEERS / "stan", PROGRAMS / "stan"


class Stan(Tool):
    name, title, caches = "stan", "Stan", False

    def fits(self, case: Case) -> bool:
        return not case.stochastic

    def version(self) -> str | None:
        cmdstan = conda_version(PREFIX, "cmdstan")
        return cmdstan and f"{cmdstan}, {conda_version(PREFIX, 'gxx_linux-64') or 'system compiler'}"

    def program(self, case: Case) -> list[Path]:
        return [FOLDER / f"{case.name}.stan", FOLDER / "compile.sh", FOLDER / "sample.sh", case.start]

    def compile(self, job: Job) -> Command:
        return Command(["sh", FOLDER / "compile.sh", PREFIX, FOLDER / f"{job.case.name}.stan", job.cache])

    def fit(self, job: Job) -> Command:
        inputs.write_json(job.case, job.data, job.seed, job.folder)
        return Command(["sh", FOLDER / "sample.sh", job.cache, str(job.seed)])

    def draws(self, job: Job) -> tuple[Draws, list[str]]:
        chains = [pd.read_csv(job.folder / f"draws_{chain}.csv", comment="#") for chain in inputs.CHAINS]
        names = [name for name in chains[0] if not name.endswith("__")]
        return {name: np.stack([chain[name] for chain in chains]) for name in names}, names
