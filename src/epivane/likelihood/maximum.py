"""`optimize`: the best of many searches, and whether the others bear it out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from epivane.batch.runner import Runner
from epivane.batch.tasks import Calculation, Task
from epivane.compiler.draws import generator
from epivane.compiler.graph import PARAMETER
from epivane.diagnostics.columns import Columns
from epivane.diagnostics.estimates import elements, json_float
from epivane.distributions.parameter import ContinuousParameter, Process
from epivane.engine.paths import parameter_values
from epivane.errors import EpivaneError, ModelError, listed, unaccepted, warning
from epivane.fitting.approximation import approximate
from epivane.fitting.delay_lengths import delay_warnings
from epivane.fitting.job import Job
from epivane.fitting.model_draws import build_problem
from epivane.language.kinds import Kinds
from epivane.likelihood.evaluation import checked_warnings, evaluate, explain_impossible, needs_particles, suited_to
from epivane.likelihood.options import FilterOptions, SearchOptions
from epivane.likelihood.points import noise_warnings, point_document
from epivane.likelihood.search import Objective, search
from epivane.samplers.monitor import Monitor

Found = dict[str, Any]  # by one `search`
_STARTS, _FILTERING_STARTS = 20, 8
_REFINED = 2  # of the best searches by iterated filtering, which are then continued with shorter steps
_AGREEMENT = 0.01  # in log units, between exact searches
_FILTERING_AGREEMENT = 2.0  # or more, where the estimates are noisy: a start this close lies within a 95% interval
_APART = 0.2  # of a prior's standard deviation: exact searches that agree, and yet end this far apart, are on a ridge
_AT_BOUND = 0.002  # of the width of a range or, if it has one end, of the priors' spread


@dataclass(eq=False)
class Searches:
    """Runs a job's searches, each with random numbers of its own."""

    job: Job
    options: SearchOptions
    runner: Runner
    posterior: bool = False
    made: int = 0
    reused: int = 0
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.problem = problem = build_problem(self.job)
        self.objective, self.columns = Objective(problem, self.posterior), Columns(problem)
        self.warnings += checked_warnings(problem, self.job)
        if not self.columns.names or not self.objective.scale.any():
            fix = "Give one a prior with '~', which sets its range, or use 'epivane loglik'."
            raise ModelError(f"{self.job.file} has no parameter that the likelihood depends on. {fix}")
        self.by_filtering = needs_particles(problem)
        if problem.model.dynamics.by_events:
            with np.errstate(all="ignore"):
                approximate(problem, self.job, generator(self.options.seed, "events"), Monitor())

    def run(self, plans: Iterable[tuple[str, dict[str, Any]]]) -> list[Found]:
        """A search for each name and set of further arguments, in their order."""
        options, tasks = self.options, list[Task]()
        shared = {"seed": options.seed, "posterior": self.posterior, "filtering": {}}
        if self.by_filtering:
            shared["filtering"] = {"particles": options.particles, "iterations": options.iterations}
        for number, (name, arguments) in enumerate(plans, self.made):
            calculation = Calculation(search, shared | arguments | {"number": number})
            tasks.append(Task(name, self.job, tag=number, calculation=calculation))
        finished = []
        for outcome in self.runner.run(tasks, len(tasks)):
            if outcome.error:
                raise EpivaneError(outcome.error)
            finished.append(outcome)
        self.made, self.reused = self.made + len(tasks), self.reused + sum(x.reused for x in finished)
        return [outcome.value for outcome in sorted(finished, key=lambda outcome: outcome.tag)]

    @cached_property
    def from_priors(self) -> list[Found]:
        """The best first."""
        count = self.options.starts or (_FILTERING_STARTS if self.by_filtering else _STARTS)
        found = sorted(self.run((f"start {i + 1}", {}) for i in range(count)), key=lambda x: -x["height"])
        if found[0]["height"] == -np.inf:
            raise ModelError(explain_impossible(self.problem, self.draws(found), count, max(x["day"] for x in found)))
        return found

    @cached_property
    def best(self) -> Found:
        found = self.from_priors[:_REFINED]
        if self.by_filtering:
            found += self.run((f"refinement {i + 1}", {"start": x["point"]}) for i, x in enumerate(found))
        return max(found, key=lambda x: x["height"])

    @property
    def tolerance(self) -> float:
        return _FILTERING_AGREEMENT + 2 * min(self.best["standard_error"], 2) if self.by_filtering else _AGREEMENT

    @property
    def agreeing(self) -> list[Found]:
        return [x for x in self.from_priors if x["height"] >= self.best["height"] - self.tolerance]

    def draws(self, found: list[Found]) -> dict[str, np.ndarray]:
        return self.objective.space.restore(np.array([x["point"] for x in found]))[0]

    def values(self, found: Found) -> dict[str, float | None]:
        """By column. One that the likelihood doesn't depend on has no value."""
        points = found["point"] + np.outer([0, 1], self.objective.scale == 0)
        at, moved = self.columns.table(self.objective.space.restore(points)[0], 2)
        return {name: float(x) if x == y else None for name, x, y in zip(self.columns.names, at, moved, strict=True)}

    def document(self) -> dict[str, Any]:
        """What `optimize` and `profile` both say."""
        gradients = "Nelder-Mead" if self.problem.has_unknown_switch else "gradients"
        return {
            "model": self.job.file,
            "caveat": self.job.caveat,
            "method": "iterated filtering" if self.by_filtering else gradients,
            "converged": len(self.agreeing) > 1,
            "starts": len(self.from_priors),
            "starts_agreeing": len(self.agreeing),
            "tolerance": self.tolerance,
            "reused": self.reused,
            "notes": list(self.problem.notes),
            "warnings": unaccepted([*self.warnings, *self._doubts()], self.job.accepted),
        }

    def _doubts(self) -> Iterator[str]:
        if len(self.agreeing) < 2:
            more = "--starts, --iterations or --particles" if self.by_filtering else "--starts"
            cause = "No two starts reached this maximum, so there may be a higher one"
            yield warning("unconfirmed-maximum", f"{cause}. Use more {more}, or narrow the priors.")
        latent = [p.names[0] for p in self.problem.parameters if isinstance(p, Process) or (p.recentres and p.axes)]
        if latent and not self.posterior:
            cause = f"The likelihood alone leaves every value of {listed(latent)} free, with no smoothing or pooling"
            yield warning("unpenalised-values", f"{cause}, so they may follow noise. Use 'epivane fit'.")
        yield from delay_warnings(suited_to(draws := self.draws([self.best]), self.problem, self.job), draws)


def maximum(searches: Searches, monitor: Monitor) -> dict[str, Any]:
    """The JSON document of `optimize`. The best search is measured anew, since it may have been best by luck."""
    best, options, job = searches.best, searches.options, searches.job
    problem = suited_to(draws := searches.draws([best]), searches.problem, job)
    precise = FilterOptions(max(options.particles, FilterOptions.particles), seed=options.seed)
    measured = point_document(problem, evaluate(problem, draws, 1, precise, monitor), 0, with_rows=False)
    if measured["log_likelihood"] is None:  # so few particles survive that the search's own estimate is all there is
        measured = {"log_likelihood": best["log_likelihood"], "standard_error": None}
    searches.warnings += [*noise_warnings([measured]), *_at_bounds(searches), *_ridges(searches)]
    values, kinds = parameter_values(problem, draws, problem.days), Kinds(problem.model)
    derived: dict[str, float | None] = {}
    for name, node in problem.constants.items():
        if PARAMETER in problem.graph[node].depends_on and len(axes := problem.graph[node].axes) < 2:
            value = np.broadcast_to(values[node], (*problem.graph.shape(axes), 1))
            derived |= {element: json_float(x[0]) for element, x in elements(problem, name, axes, value)}
    parameters = searches.values(best)
    is_date = {
        name: x for name, x in (parameters | derived).items() if x is not None and kinds.is_date(name.partition("[")[0])
    }
    return searches.document() | {
        "objective": "posterior" if searches.posterior else "likelihood",
        "log_likelihood": measured["log_likelihood"],
        "standard_error": measured["standard_error"],
        "log_prior": best["height"] - best["log_likelihood"] if searches.posterior else None,
        "parameters": parameters,
        "derived": derived,
        "dates": {name: problem.calendar.clock.nearest(t) for name, t in is_date.items() if abs(t) < 1e6},
        "searches": [
            {key: json_float(x[key]) for key in ("log_likelihood", "standard_error")}
            | {"agrees": x in searches.agreeing, "parameters": searches.values(x)}
            for x in searches.from_priors
        ],
    }


def _at_bounds(searches: Searches) -> Iterator[str]:
    problem, space, found = searches.problem, searches.objective.space, searches.values(searches.best)
    values = parameter_values(problem, searches.draws([searches.best]), problem.days)
    typical = space.restore(space.from_prior(200, generator("bounds")))[0]
    for parameter in (p for p in problem.parameters if isinstance(p, ContinuousParameter)):
        name, x, ends = parameter.names[0], values[parameter.nodes[0]], values.of(parameter.args[-3:-1])
        for end in compress(ends, parameter.bounded):
            spread = np.quantile(np.abs(typical[name] - end), 0.2, -1, keepdims=True)
            gaps = np.abs(x - end) - _AT_BOUND * (ends[1] - ends[0] if all(parameter.bounded) else spread)
            for element, (gap, at) in elements(problem, name, parameter.axes, np.stack(np.broadcast_arrays(gaps, end))):
                if gap[0] < 0 and found[element] is not None:
                    cause = f"{element} is at {at[0]:g}, the end of the range that its prior allows"
                    yield warning("maximum-at-bound", f"{cause}. If values beyond that make sense, widen the prior.")


def _ridges(searches: Searches) -> Iterator[str]:
    if searches.by_filtering or len(agreeing := searches.agreeing) < 2:
        return
    space, columns, found = searches.objective.space, searches.columns, searches.values(searches.best)
    typical = columns.table(space.restore(space.from_prior(200, generator("ridges")))[0], 200)
    low, high = np.quantile(typical, [0.16, 0.84], axis=0)
    is_apart = np.ptp(columns.table(searches.draws(agreeing), len(agreeing)), axis=0) > _APART * (high - low) / 2
    if names := [name for name in compress(columns.names, is_apart) if found[name] is not None]:
        cause = f"Starts reached the same maximum at very different values of {listed(names)}"
        fix = "Fix one of them with --set, or see 'epivane profile'."
        yield warning("flat-maximum", f"{cause}, so those given are arbitrary. {fix}")
