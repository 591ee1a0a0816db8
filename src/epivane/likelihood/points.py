"""`loglik`: the log-likelihood at the values in the model, or at each row of a file."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.compiler.draws import take
from epivane.compiler.problem import Problem
from epivane.diagnostics.columns import Columns
from epivane.diagnostics.estimates import json_float
from epivane.distributions.priors.dirichlet import Dirichlet
from epivane.errors import DataError, ModelError, did_you_mean, listed, unaccepted, warning
from epivane.fitting.job import Job
from epivane.fitting.model_draws import build_problem
from epivane.language.overrides import names_of, read_change
from epivane.language.statements import Definition
from epivane.likelihood.evaluation import (
    Likelihoods,
    checked_warnings,
    evaluate,
    explain_impossible,
    needs_particles,
    suited_to,
)
from epivane.likelihood.options import FilterOptions
from epivane.readers.tables import read_points
from epivane.samplers.monitor import Monitor

MAX_POINTS = 100_000
_MAX_ROWS = 200_000  # over all the points; with more, the document leaves the rows out
_NOISY = 0.7  # a standard error from which one replicate outweighs the others, and the estimate tends to be too low


def likelihood_at_points(job: Job, source: Any, options: FilterOptions, monitor: Monitor) -> dict[str, Any]:
    """The JSON document of `loglik`."""
    problem = build_problem(job)
    warnings, notes = checked_warnings(problem, job), list(problem.notes)
    given = {} if source is None else _read(source, problem, job, notes, warnings)
    count, columns = max(map(len, given.values()), default=1), Columns(problem)
    if missing := [name for name in columns.names if name not in given]:
        fix = f"Give {'each a' if missing[1:] else 'it a'} value with --set NAME=VALUE, or a column in --points FILE."
        raise ModelError(f"{job.file}: {listed(missing)} ha{'ve' if missing[1:] else 's'} a prior, but no value. {fix}")
    draws = columns.draws(np.array([given[name] for name in columns.names]).reshape(-1, count).T)
    _require_shares(problem, draws)
    points, furthest = dict[int, dict[str, Any]](), (-1, "")
    for changed, rows in _by_definitions(job, {x: v for x, v in given.items() if x not in columns.names}, count):
        some = take(draws, rows)
        bound = suited_to(some, problem if changed is job else build_problem(changed), changed)
        found = evaluate(bound, some, len(rows), options, monitor, key=int(rows[0]))
        for i, row in enumerate(rows):
            points[row] = {"parameters": {name: float(x[row]) for name, x in given.items()}}
            points[row] |= point_document(bound, found, i, with_rows=count * len(found.days) <= _MAX_ROWS)
        if np.isneginf(found.totals).all() and (day := int(found.impossible_on.max())) > furthest[0]:
            furthest = day, explain_impossible(bound, some, len(rows), day)
    if all(point["log_likelihood"] is None for point in points.values()):
        raise ModelError(furthest[1])
    document = {"model": job.file, "caveat": job.caveat, "method": "exact", "particles": None, "replicates": None}
    if needs_particles(problem):
        document |= {"method": "particle filter", "particles": options.particles, "replicates": options.replicates}  # type: ignore[dict-item]
    ordered = [points[row] for row in range(count)]
    warnings += unaccepted(noise_warnings(ordered), job.accepted)
    return document | {"points": ordered, "notes": notes, "warnings": warnings}


def point_document(problem: Problem, found: Likelihoods, i: int, with_rows: bool) -> dict[str, Any]:
    calendar, total = problem.calendar, json_float(found.totals[i])
    document: dict[str, Any] = {
        "log_likelihood": total,
        "standard_error": None if total is None else 0.0 if found.errors is None else json_float(found.errors[i]),
        "impossible_on": calendar.value(found.impossible_on[i]) if total is None else None,
    }
    if with_rows:
        effective = [None] * len(found.days) if found.effective is None else found.effective[i].tolist()
        document["rows"] = [
            {"date": calendar.value(day), "log_likelihood": json_float(term), "effective_particles": particles}
            for day, term, particles in zip(found.days, found.terms[i], effective, strict=True)
        ]
    return document


def noise_warnings(points: list[dict[str, Any]]) -> Iterator[str]:
    """Only the best point is judged, since the filter is bound to struggle far from it."""
    best = max((x for x in points if x["log_likelihood"] is not None), key=lambda x: x["log_likelihood"])
    if (error := best["standard_error"]) is None or error > _NOISY:
        cause = "The runs of the filter disagree widely, so the log-likelihood may be too low by more than its error"
        yield warning(
            "noisy-likelihood", f"{cause}. Use more --particles; 'epivane loglik --plot' shows the hard rows."
        )


def _read(source: Any, problem: Problem, job: Job, notes: list[str], warnings: list[str]) -> dict[str, np.ndarray]:
    model = problem.model
    known = [*Columns(problem).names, *(name for name, line in model.declared.items() if isinstance(line, Definition))]
    given, others = read_points(source, known.__contains__)
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else "the frame of points"
    if not given:
        fix = f"The header needs names such as {listed(known, word='or')}."
        raise DataError(f"{file}: no column is named after a value in the model. {fix}")
    if not 0 < (count := len(next(iter(given.values())))) <= MAX_POINTS:
        raise DataError(f"{file} has {count:,} rows of values. Give from 1 to {MAX_POINTS:,}.")
    fixed = {
        name
        for change in job.overrides
        if isinstance(line := read_change(model, change, "--set"), Definition)
        for name in names_of(line)
    }
    if both := sorted(fixed & set(given)):
        raise DataError(f"{file} has a column for {listed(both)}, which --set gives too. Keep one of the two.")
    for name in others:
        if hint := did_you_mean(name, set(known) - set(given)):
            cause = f"{file}: the column '{name}' names nothing in the model."
            warnings += unaccepted([warning("unused-column", cause + hint)], job.accepted)
    if others:
        notes.append(f"{file}: ignored, since the model has no such name: {listed(others)}.")
    return given


def _require_shares(problem: Problem, draws: dict[str, np.ndarray]) -> None:
    for names in (parameter.names for parameter in problem.parameters if isinstance(parameter, Dirichlet)):
        if len(wrong := np.argwhere(np.abs(sum(draws[name] for name in names) - 1) > 1e-6)):
            raise DataError(f"--points: {listed(names)} must sum to one, and don't in point {wrong[:, -1].min() + 1}.")


def _by_definitions(job: Job, values: dict[str, np.ndarray], count: int) -> Iterator[tuple[Job, np.ndarray]]:
    """A job for each set of values that the points give to the model's definitions, with those points."""
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(count):
        rows.setdefault(tuple(f"{name}={float(x[row])!r}" for name, x in values.items()), []).append(row)
    for changes, chosen in rows.items():
        yield replace(job, overrides=(*job.overrides, *changes)) if changes else job, np.array(chosen)
