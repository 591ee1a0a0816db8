"""Fitting a job, and reading a result back as draws that can be simulated."""

import platform
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from epivane import __version__
from epivane.compiler.calendar import Decisions
from epivane.compiler.draws import Draws
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.distributions.priors.walks import Walk
from epivane.engine.complete_likelihood import counted_trajectory
from epivane.engine.parameter_space import ParameterSpace
from epivane.engine.paths import Trajectory
from epivane.errors import EpivaneError, FitError, listed, unaccepted, warning
from epivane.fitting.delay_lengths import delay_warnings, may_outgrow, outgrown, with_lengths
from epivane.fitting.exact_fit import ExactFit
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws, build_problem, from_prior
from epivane.fitting.result import Result
from epivane.fitting.result_groups import engine_array, require_storable, restored_draws, stored_groups
from epivane.fitting.verdict import OUT_OF_TIME, Outcome
from epivane.fitting.zero_density import explain_no_start, require_possible
from epivane.samplers.mode_search import NoStart
from epivane.samplers.monitor import Monitor, Progress

_MAX_CELLS = 400_000_000  # of posterior predictive draws, which take 3.2 GB
_MAX_LENGTHENINGS = 5  # of the delays in one fit; one or two nearly always do
_MAX_GRADIENT_ERROR = 1e-3  # far above the rounding and the curvature that a finite difference leaves
_GUESSES = 8  # draws handed to a later fit's search
_LIBRARIES: tuple[str, ...] = ("numpy", "scipy", "llvmlite")  # whose versions are recorded


@dataclass(frozen=True, eq=False)
class Posterior:
    """A result, with its job, problem and draws rebuilt when first needed."""

    result: Result

    @cached_property
    def job(self) -> Job:
        return Job.from_json(self.result.job)

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.job, decided=Decisions(**self.result.record["decisions"]))

    @cached_property
    def model_draws(self) -> ModelDraws:
        return restored_draws(self.problem, self.result, self.job.settings.seed)

    @property
    def chains(self) -> int:
        return len(self.result.groups["posterior"]["chain"].values)

    def stored(self, group: str, name: str) -> np.ndarray:
        """A variable that has draws, in the engine's layout: rows or blocks if it has them, the axes, the draws."""
        variable = self.result.groups[group][name]
        return engine_array(self.problem, variable, tuple(dim for dim in variable.dims if dim in self.problem.labels))

    def log_likelihood(self, stream: BoundStream) -> np.ndarray:
        """Of each observation: (observations, draws). Earlier releases stored no row that was missing altogether."""
        stored, is_observed = self.stored("log_likelihood", stream.name), stream.has_observation
        return stored[is_observed if len(stored) == len(is_observed) else is_observed[stream.observed_rows]]

    def guess(self) -> dict[str, list[object]]:
        """A few draws for `Job.guess`, from which a later fit with the same start date can search."""
        return {name: value.tolist() for name, value in self.model_draws.thinned(_GUESSES).draws.items()}


def fit_job(
    job: Job,
    progress: Progress | None = None,
    cores: int | None = None,
    checks: Callable[[Problem], list[str]] = lambda _: [],
    is_routine: bool = False,
) -> Result:
    """The draws depend on the job alone.

    `checks` runs before sampling, and its warnings are kept with the result. A routine model is one of our own, whose
    posterior is nearly Normal if its delays are known: it gets no more work than converging takes.
    """
    began, monitor = time.monotonic(), Monitor(progress, job.settings.max_time, cores)
    problem = build_problem(job)
    _require_fittable(problem, job)
    # Threads of the linear algebra library would make sums depend on the number of cores.
    with threadpool_limits(1), np.errstate(all="ignore"):
        mistakes = [*checks(problem), *_only_figures(problem)]
        try:
            problem, outcome = _sample(problem, job, monitor, is_routine)
        except NoStart:
            raise FitError(explain_no_start(next(from_prior(problem, 400, 0).runs())[0])) from None
        monitor.begin("Storing the result")
        chains, length = outcome.sample.points.shape[:2]
        key = (job.settings.seed, "run")
        model_draws = ModelDraws(problem, outcome.draws, chains * length, outcome.steps, key, outcome.trajectory)
        groups, overdrawn = stored_groups(model_draws, outcome.sample.stats, chains)
    record = _record(problem, outcome)
    record["seconds"] = round(time.monotonic() - began, 2)
    record["warnings"] = unaccepted(
        [*problem.warnings, *mistakes, *delay_warnings(problem, outcome.draws)], job.accepted
    )
    if outcome.remote_mode:
        record["warnings"].append(outcome.remote_mode.warning())
    record["warnings"] += _gradient_warnings(outcome.sample.info)
    if overdrawn:
        cause = f"In {overdrawn:.1%} of the draws a step would have overdrawn a compartment"
        fix = f"Take shorter steps, as with 'dynamics euler steps={4 * outcome.steps}', or use ode"
        record["warnings"].append(
            warning("overdrawn-compartment", f"{cause}, so its outflows were scaled down. {fix}.")
        )
    if monitor.expired and (length < job.settings.draws or outcome.verdict.problems):
        record["story"].append(OUT_OF_TIME)
    return Result(groups, job.to_json(), record)


def _only_figures(problem: Problem) -> Iterator[str]:
    if problem.streams and not problem.observed:
        cause = f"There are no data for {listed([stream.name for stream in problem.streams], word='or')}"
        yield warning("only-figures", f"{cause}, so only the model's own figures were fitted. Give the data file.")


def _gradient_warnings(info: Mapping[str, float]) -> Iterator[str]:
    """NUTS stays valid under a wrong gradient, so no diagnostic of the draws would show one."""
    if info.get("gradient_error", 0) > _MAX_GRADIENT_ERROR:
        cause = "The model's gradient disagrees with finite differences, which is a bug in epivane. Please report it"
        yield warning("wrong-gradient", f"{cause}, and check the result with --sampler metropolis.")
    if count := int(info.get("undefined_gradients", 0)):
        cause = f"At {count:,} points the density had a value but no gradient, so the sampler could not go there"
        yield warning("undefined-gradient", f"{cause}. Check the result with --sampler metropolis.")


def _record(problem: Problem, outcome: Outcome) -> dict[str, Any]:
    return {
        "sampler": outcome.sampler,
        "story": list(outcome.notes),
        "problems": list(outcome.verdict.problems),
        "diagnostics": outcome.verdict.figures()
        | {name: float(x) for name, x in outcome.sample.info.items() if np.isfinite(x)},
        "parameters": [name for prior in problem.model.priors for name in prior.names if name in outcome.draws],
        "remote_mode": outcome.remote_mode and outcome.remote_mode.record(),
        "steps": outcome.steps,
        "start": problem.calendar.value(0, first=True),
        "decisions": asdict(problem.decisions),
        "notes": list(problem.notes),
        "versions": _versions(),
    }


def _require_fittable(problem: Problem, job: Job) -> None:
    if not ParameterSpace(problem, problem.days).structure.size:
        raise FitError(f"{job.file} has no parameter to fit. Give one a prior with '~', or use 'epivane simulate'.")
    if not problem.fitted:
        cause = "no stream has a value in the data" if job.series else "no data were given"
        cause = cause if problem.streams else "it has no 'observe' line"
        raise FitError(f"{job.file} can't be fitted: {cause}. To draw from the priors, use 'epivane simulate'.")
    require_storable(problem)
    if (
        problem.has_unknown_switch
        and job.settings.sampler in ("auto", "nuts")
        and not problem.model.dynamics.stochastic
    ):
        place = next(call.place for call in problem.model.calls() if call.function == "switch")
        cause = "This switch depends on unknowns, so the posterior has jumps, and no gradient for NUTS to follow"
        raise FitError(place.point(f"{cause}. Fit with --sampler smc, or give the measures' dates with step(...)."))
    cells = job.settings.chains * job.settings.draws * sum(stream.lower.size for stream in problem.streams)
    if cells > _MAX_CELLS:
        hint = "Use fewer --draws; --thin runs longer without keeping more."
        raise EpivaneError(f"The result would hold {cells:,} predictions, and the limit is {_MAX_CELLS:,}. {hint}")


def _sample(problem: Problem, job: Job, monitor: Monitor, is_routine: bool) -> tuple[Problem, Outcome]:
    """Sample, following delays for longer whenever the modes or the draws show that they need it."""
    notes: dict[str, str] = {}
    for attempt in range(_MAX_LENGTHENINGS + 1):
        preview, sample = _prepared(problem, job, monitor, is_routine)
        is_last = attempt == _MAX_LENGTHENINGS or monitor.expired
        if is_last or preview is None or not (longer := outgrown(problem, preview)):
            outcome = sample()
            if not (longer := outgrown(problem, outcome.draws)):
                break
            if is_last or monitor.expired:
                outcome = outcome.with_problem(f"the delay {next(iter(longer))} is longer than it was followed for")
                break
        problem = build_problem(job, decided=with_lengths(problem, longer))
        for delay, days in longer.items():
            notes[delay] = (
                f"The delay {delay} proved longer than its priors expect, so it was followed for "
                f"{problem.calendar.length(days)}."
            )
    return problem, replace(outcome, notes=(*notes.values(), *outcome.notes))


def _prepared(
    problem: Problem, job: Job, monitor: Monitor, is_routine: bool
) -> tuple[Draws | None, Callable[[], Outcome]]:
    """Draws around the modes, if they are known and could outgrow a delay, and the sampling that remains."""
    counted, sampler = counted_trajectory(problem), job.settings.sampler
    if problem.model.dynamics.stochastic and (counted is None or sampler == "particles"):
        if sampler not in ("auto", "particles"):
            cause = "unless the data count every flow on every day, this model's likelihood can only be estimated"
            raise EpivaneError(f"--sampler {sampler} can't be used: {cause}. Leave the flag out to use particles.")
        from epivane.fitting.particle_fit import fit_by_particles

        return None, lambda: fit_by_particles(problem, job, monitor)
    if sampler == "particles":
        raise EpivaneError(
            "--sampler particles is for 'dynamics binomial' and 'gillespie'. Leave the flag out, or use smc."
        )
    if counted is not None:
        require_possible(problem, counted)
    fit = ExactFit(problem, job.settings, monitor, _guesses(problem, job), is_routine and not may_outgrow(problem))
    start = fit.search()
    return fit.preview(start) if may_outgrow(problem) else None, lambda: _with_counted(fit.run(start), counted)


def _with_counted(outcome: Outcome, counted: Trajectory | None) -> Outcome:
    if counted is None:
        return outcome
    note = "The data count every flow on every day, so the likelihood is exact and needs no particles."
    trajectory = counted.take(np.zeros(outcome.sample.points[..., 0].size, int))
    return replace(outcome, notes=(note, *outcome.notes), trajectory=trajectory)


def _guesses(problem: Problem, job: Job) -> np.ndarray:
    """The job's guesses as points, with walks held at their last value; none if they don't suit this problem."""
    space, draws = ParameterSpace(problem, problem.days), {name: np.array(value) for name, value in job.guess.items()}
    try:
        for parameter in problem.parameters:
            if isinstance(parameter, Walk):
                name, blocks = parameter.names[0], np.arange(parameter.blocks(problem.days))
                draws[name] = draws[name][np.minimum(blocks, len(draws[name]) - 1)]
        return np.nan_to_num(space.points(draws, next(iter(draws.values())).shape[-1]))
    except (KeyError, ValueError, StopIteration):
        return np.zeros((0, space.structure.size))


def _versions() -> dict[str, str]:
    versions = {"epivane": __version__, "python": platform.python_version()}
    return versions | {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
