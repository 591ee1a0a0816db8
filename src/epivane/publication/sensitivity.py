"""The `sensitivity` document: how a fit's estimates and answers move under other priors and fixed values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epivane.batch.job_source import with_overrides
from epivane.batch.runner import Runner, Task
from epivane.compiler.problem import Problem
from epivane.diagnostics.estimates import elements, estimate, json_float, quantiles
from epivane.diagnostics.summary import parameter_draws, verdict
from epivane.errors import EpivaneError, ModelError, listed, warning
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws, build_problem
from epivane.forecasting.document import answer_estimate
from epivane.forecasting.forecast import forecast_draws
from epivane.forecasting.queries import Queries
from epivane.forecasting.series_draws import SeriesId, project, series_ids
from epivane.language.fixed_values import fixed_values
from epivane.language.kinds import Kinds
from epivane.language.titles import Titles
from epivane.publication.reweighting import resampled, reweighted
from epivane.publication.uncertainty_sources import uncertainty_sources
from epivane.publication.variations import MAX_VARIATIONS, Variation, usual_variations
from epivane.readers.series import Series

AS_FITTED = "as fitted"
_RT: SeriesId = ("derived", "Rt")
Name = tuple[str, str]  # answer, parameter or derived; and its name with any label


class Quantity(NamedTuple):
    kind: str  # number, probability, date (of an answer) or time (a parameter that is a date)
    draws: np.ndarray


@dataclass(frozen=True)
class Reading:
    """What is read from each fit. It is sent to the workers that refit."""

    days: int
    queries: Queries
    inputs: Mapping[str, Series]

    def quantities(self, model_draws: ModelDraws, job: Job) -> dict[Name, Quantity]:
        problem, kinds = model_draws.problem, Kinds(model_draws.problem.model)
        found = self.answers(model_draws, job)
        if _RT in series_ids(problem):
            series = project(model_draws, problem.days - 1, problem.days, [_RT])[_RT]
            by_element = elements(problem, "Rt", series.axes, series.draws[0])
            found |= {("derived", name): Quantity("number", draws) for name, draws in by_element}
        for name, element, draws in parameter_draws(model_draws):
            found["parameter", element] = Quantity("time" if kinds.is_date(name) else "number", draws)
        return found

    def answers(self, model_draws: ModelDraws, job: Job, seed: int | None = None) -> dict[Name, Quantity]:
        if not self.queries.questions:
            return {}
        queries = replace(self.queries, draws=model_draws.count, wanted=(), paths=False)
        runs = forecast_draws(model_draws, job, self.days, queries, self.inputs, seed, peaks=False)
        return {
            ("answer", (x.name or x.question) + f" {label}" * bool(label)): Quantity(x.kind, draws)
            for x in runs.baseline.answers
            for label, draws in elements(runs.problem, "", x.axes, x.draws)
        }

    def __call__(self, posterior: Posterior) -> dict[Name, dict[str, Any]]:
        return _estimates(posterior.problem, self.quantities(posterior.model_draws, posterior.job))


def _estimates(
    problem: Problem, quantities: Mapping[Name, Quantity], chosen: Any = slice(None)
) -> dict[Name, dict[str, Any]]:
    """With `at`, the median and the ends as positions on an axis, and `sd`, the width of the interval over 3.92."""
    estimates = {}
    for name, (kind, every) in quantities.items():
        draws, clock = every[chosen], problem.calendar.clock
        figures = estimate(draws, clock) if kind == "time" else answer_estimate(problem, kind, draws)
        finite = draws[np.isfinite(draws)] if np.isfinite(draws).any() else np.array([np.nan])
        ends = quantiles(finite, [0.5, 0.025, 0.975])
        at = (
            [figures["probability"]] * 3 if kind == "probability" else clock.on_axis(ends) if kind != "number" else ends
        )
        estimates[name] = figures | {"kind": kind, "at": [None if x is None else json_float(x) for x in at]}
    return estimates


def sensitivity_document(
    posterior: Posterior, given: Sequence[Variation], reading: Reading, runner: Runner, always_refit: bool
) -> dict[str, Any]:
    problem, job = posterior.problem, posterior.job
    if not posterior.result.converged:
        raise EpivaneError(f"A sensitivity analysis needs a fit that converged. {verdict(posterior)}")
    variations, notes = (list(given), []) if given else _usual(posterior, reading)
    if len(variations) > MAX_VARIATIONS:
        raise EpivaneError(
            f"That makes {len(variations):,} variations, and the limit is {MAX_VARIATIONS}. Choose some with --vary."
        )
    jobs = {variation.name: _varied(job, variation) for variation in variations}
    quantities = reading.quantities(posterior.model_draws, job)
    results, records, tasks = {AS_FITTED: _estimates(problem, quantities)}, dict[str, dict[str, Any]](), []
    for i, (name, varied) in enumerate(jobs.items()):
        if runner.progress is not None:
            runner.progress(f"Reweighting for {name}", i / len(jobs))
        if isinstance(weighted := "--refit asks for it" if always_refit else reweighted(posterior, varied), str):
            records[name] = {"method": "refitted", "because": weighted}
            tasks.append(Task(name, varied, reading))
        else:
            records[name] = {
                "method": "reweighted",
                "pareto_k": weighted.pareto_k,
                "effective_draws": weighted.effective,
            }
            drawn = reading.quantities(weighted.model_draws, varied)
            results[name] = _estimates(weighted.model_draws.problem, drawn, resampled(weighted.weights))
    warnings = []
    for outcome in runner.run(tasks, len(tasks)) if tasks else ():
        if failure := outcome.error or " and ".join(outcome.problems):
            records[outcome.name] |= {"method": "failed", "because": failure}
            warnings.append(
                warning("variation-failed", f"The refit with '{outcome.name}' is left out: {failure.rstrip('.')}.")
            )
        else:
            results[outcome.name] = outcome.value
    return {
        "model": job.file,
        "caveat": job.caveat,
        "converged": not warnings,
        "time": problem.calendar.describe() | {"dated": problem.calendar.dated},
        "last_date": problem.calendar.value(problem.days - 1),
        "titles": dict(Titles.of(problem.model).by_name),
        "variations": [{"name": x.name, "changes": list(x.changes)} | records[x.name] for x in variations],
        "quantities": list(_by_quantity({name: results[name] for name in (AS_FITTED, *jobs) if name in results})),
        "uncertainty": dict(_uncertainty(posterior, reading, quantities)),
        "notes": notes,
        "warnings": warnings,
    }


def _varied(job: Job, variation: Variation) -> Job:
    if variation.name == AS_FITTED:
        raise EpivaneError(f"--vary: the name '{AS_FITTED}' is taken. Choose another.")
    try:
        build_problem(varied := with_overrides(job, variation.changes))
    except ModelError as error:
        raise ModelError(str(error).replace("--set", "--vary")) from None
    return varied


def _usual(posterior: Posterior, reading: Reading) -> tuple[list[Variation], list[str]]:
    """Those that the model's checks accept, and notes on the rest."""
    model, kept = posterior.problem.model, []
    variations, skipped = usual_variations(model, sorted(reading.queries.asked_names))
    notes = [f"There is no usual way to vary {listed(skipped, 20)}. Use --vary."] if skipped else []
    for variation in variations:
        try:
            _varied(posterior.job, variation)
            kept.append(variation)
        except EpivaneError:
            notes.append(f"'{variation.changes[0]}' was not tried, since it would put a value out of its range.")
    if unnamed := [x.description for x in fixed_values(model, Titles.of(model)) if not x.name]:
        notes.append(f"These have no name in the model, or are tables, and were not varied: {'; '.join(unnamed)}.")
    if not kept:
        raise EpivaneError(f"This model has nothing to vary by default. {' '.join(notes)}")
    return kept, notes


def _by_quantity(results: Mapping[str, Mapping[Name, dict[str, Any]]]) -> Iterator[dict[str, Any]]:
    """A `shift` is in standard deviations of the fit as it was, or for a chance, in its own terms."""
    for (role, name), fitted in results[AS_FITTED].items():
        (centre, low, high), values = fitted["at"], {}
        scale = 1 if fitted["kind"] == "probability" else None if None in fitted["at"] else (high - low) / 3.92
        for variation, estimates in results.items():
            if (found := estimates.get((role, name))) is not None:
                shift = (found["at"][0] - centre) / scale if scale and None not in (centre, found["at"][0]) else None
                values[variation] = {key: x for key, x in found.items() if key != "kind"} | {"shift": shift}
        yield {"name": name, "role": role, "kind": fitted["kind"], "values": values}


def _uncertainty(
    posterior: Posterior, reading: Reading, quantities: Mapping[Name, Quantity]
) -> Iterator[tuple[str, Any]]:
    again = reading.answers(posterior.model_draws, posterior.job, posterior.job.settings.seed + 1)
    for name, other in again.items():
        if (sources := uncertainty_sources(posterior.model_draws, quantities[name].draws, other.draws)) is not None:
            yield name[1], sources
