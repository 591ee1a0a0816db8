"""Writing a model for each place's data, fitting it, and joining the answers."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from epivane.batch.job_loading import job_source_of
from epivane.batch.job_source import EVERYWHERE, JobSource
from epivane.batch.options import RunnerOptions
from epivane.batch.runner import Runner
from epivane.batch.status import BatchStatus
from epivane.batch.tasks import Calculation, Task, TaskOutcome, failure
from epivane.diagnostics.checks.collect import likely_mistakes
from epivane.diagnostics.findings.collect import misfit_findings
from epivane.diagnostics.summary import PATH_DRAWS, fit_warnings, verdict
from epivane.errors import DataError, EpivaneError
from epivane.fitting.fit import Posterior, fit_job
from epivane.fitting.job import Job
from epivane.fitting.job_spec import overrides_of
from epivane.flags import command_words, flags_of, sources_of, word_of
from epivane.language.parser import read_model
from epivane.readers.series import Series
from epivane.samplers.monitor import Monitor
from epivane.surveillance.models import CASES
from epivane.surveillance.options import SAMPLING

Writer = Callable[[dict[str, Series]], str]  # of a model that suits these data, or any if there are none
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Places:
    write: Writer
    data: Any
    options: Mapping[str, Any]
    trim: Callable[[dict[str, Series]], dict[str, Series]] = dict

    @cached_property
    def source(self) -> JobSource:
        if self.data is None:
            raise EpivaneError("Give a file of counts, or a line list.")
        return job_source_of([self.write({})], self.data, self.options)

    def model_text(self) -> str:
        """That of the first place."""
        text = self.write({}) if self.data is None else self.job(self.source.places[0]).text
        for change in overrides_of(self.options.get("set")):  # each replaces its own line
            start = r"\s*".join(map(re.escape, re.split(r"[=~]", change)[0].split()))
            line = change.replace("\\", "").strip()
            text, count = re.subn(rf"(?m)^{start}\s*[=~].*$", line, text)
            text += f"# With --set {line}\n" * (not count)
        read_model(text)
        return text

    def job(self, place: str) -> Job:
        (job,), series = self.source.models.values(), self.trim(self.source.known(place))
        if (cases := series[CASES]).cadence not in ("day", "week", "uneven") or len(cases.last) < _FEWEST_ROWS:
            raise DataError(f"{cases.source}: this needs at least {_FEWEST_ROWS} daily or weekly rows. Give more data.")
        return replace(job, text=self.write(series), series=series)

    def document(self, calculation: Calculation, runner: Runner) -> dict[str, Any]:
        """One place's answer, or each one's under `places`."""

        def tasks() -> Iterator[Task | TaskOutcome]:
            for place in self.source.places:
                try:
                    yield Task(place or "The fit", self.job(place), tag=place, place=place, calculation=calculation)
                except EpivaneError as error:
                    yield failure(error, place)

        status, found = BatchStatus(), {}
        for outcome in runner.run(tasks(), len(self.source.places)):
            if outcome.error and self.source.by is None:
                raise EpivaneError(outcome.error).with_code(outcome.error_code)
            if not outcome.error:
                found[outcome.tag] = value = outcome.value
                outcome = replace(outcome, problems=tuple(value["problems"]), warnings=tuple(value["warnings"]))
            status.add(outcome)
        status.require_any()
        (job,) = self.source.models.values()
        shared = status.document(job.caveat, self.source.warnings())
        if self.source.by is None:
            return shared | found[EVERYWHERE] | {"warnings": shared["warnings"]}
        places = {place: found[place] for place in self.source.places if place in found}
        return {"by": self.source.by, "places": places, "notes": [], **shared}


def command_line(verb: str, data: Any, options: Mapping[str, Any]) -> list[str]:
    kept = {
        name: x
        for name, x in options.items()
        if name not in flags_of(RunnerOptions) and not (name in SAMPLING and x == SAMPLING[name])
    }
    return ["epivane", verb, *map(word_of, sources_of(data)), *command_words(kept)]


def fitted(job: Job, monitor: Monitor) -> tuple[Posterior, dict[str, Any]]:
    """The fit, and what both answers say of it."""
    posterior = Posterior(fit_job(job, monitor.progress, monitor.cores, likely_mistakes, is_routine=True))
    record = posterior.result.record
    return posterior, {
        "model_text": job.text,
        "converged": posterior.result.converged,
        "verdict": verdict(posterior),
        "problems": record["problems"],
        "period": job.series[CASES].cadence,
        "findings": misfit_findings(posterior.model_draws.thinned(PATH_DRAWS)),
        "notes": record["notes"],
        "warnings": fit_warnings(posterior),
    }
