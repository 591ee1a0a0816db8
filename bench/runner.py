"""Make the runs of one tool on one case that are not yet saved."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from bench import inputs, judge, records
from bench.cases import Case
from bench.paths import RESULTS
from bench.timing import Cost, timed
from bench.tools.base import Job, Tool


class Runner:
    def __init__(self, tool: Tool, case: Case) -> None:
        self.tool, self.case = tool, case
        self.program = records.program_hash(tool, case)
        self.work = RESULTS / "work" / tool.name / case.name
        self.cache, self.warm = self.work / "cache", self.work / f"warm-{self.program}"

    def forget(self) -> None:
        records.forget(self.tool, self.case)
        shutil.rmtree(self.work, ignore_errors=True)

    def run(self, seed: int) -> Iterator[records.Record]:
        saved = {record.kind for record in records.load(self.tool, self.case) if record.seed == seed}
        if self.tool.caches:
            if "refit" not in saved:
                yield self._refit(seed)
            if "first" not in saved:
                job = self._job("first", seed, self.case.data)
                yield self._save("first", job, timed(self.tool.fit(job), job.folder))
        elif saved != set(records.KINDS):
            yield from self._both(seed)

    def _both(self, seed: int) -> Iterator[records.Record]:
        """Where nothing but a data-free compilation is reused, a refit is the first run's second command."""
        job = self._job("both", seed, self.case.data)
        command = self.tool.compile(job)
        compiling = timed(command, job.folder) if command else Cost()
        fitting = compiling if compiling.fault else timed(self.tool.fit(job), job.folder)
        yield self._save("first", job, compiling if compiling.fault else compiling.then(fitting))
        yield self._save("refit", job, fitting)

    def _refit(self, seed: int) -> records.Record:
        """Time the reference data on a copy of a cache that has seen only other values and another seed."""
        if not self.warm.exists():
            self.work.mkdir(parents=True, exist_ok=True)
            changed = self.work / self.case.data.name
            inputs.write_changed(self.case.data, changed)
            job = self._job("warming", 0, changed)
            if fault := timed(self.tool.fit(job), job.folder).fault:
                return self._save("refit", self._job("refit", seed, changed), Cost(fault=f"warming the cache: {fault}"))
            self.cache.rename(self.warm)
        job = self._job("refit", seed, self.case.data)
        shutil.copytree(self.warm, self.cache, dirs_exist_ok=True)
        return self._save("refit", job, timed(self.tool.fit(job), job.folder))

    def _job(self, label: str, seed: int, data: Path) -> Job:
        """A job with an empty folder and an empty cache."""
        job = Job(self.case, data, seed, self.work / f"{label}-{seed}", self.cache)
        for folder in (job.folder, job.cache):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
        return job

    def _save(self, kind: str, job: Job, cost: Cost) -> records.Record:
        outcome = asdict(cost) | {"ess": 0, "draws": 0}
        if not cost.fault:
            draws, parameters = self.tool.draws(job)
            outcome["fault"] = judge.fault(self.case, draws)
            outcome["ess"] = judge.least_ess(draws, parameters)
            outcome["draws"] = draws[parameters[0]].shape[0] * draws[parameters[0]].shape[1]
        record = records.Record(
            tool=self.tool.name,
            case=self.case.name,
            kind=kind,
            seed=job.seed,
            program=self.program,
            version=self.tool.version() or "",
            machine=records.machine(),
            cores=len(os.sched_getaffinity(0)),
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            **outcome,
        )
        records.save(record)
        return record
