"""The `summary` document: a fit's estimates, convergence and findings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epivane.compiler.draws import Key
from epivane.compiler.graph import PARAMETER, STATE
from epivane.compiler.values import Values
from epivane.diagnostics.cautions import doubts
from epivane.diagnostics.derived import DerivedSeries, doubling_time, peak_days, peak_draws, peak_estimates, with_wave
from epivane.diagnostics.estimates import by_date, elements, estimate, json_float
from epivane.diagnostics.figures import figure_estimates
from epivane.diagnostics.findings.collect import findings
from epivane.diagnostics.findings.quantities import Quantity
from epivane.diagnostics.late_reports import late_report_estimates
from epivane.distributions.priors.weekday import Weekday
from epivane.engine.paths import Paths, parameter_values
from epivane.errors import listed, unaccepted, warning_code
from epivane.fitting.delay_lengths import delay_warnings
from epivane.fitting.fit import Posterior
from epivane.fitting.model_draws import ModelDraws
from epivane.fitting.result_groups import weekday_names
from epivane.fitting.verdict import OUT_OF_TIME
from epivane.language.expressions import ByLabel
from epivane.language.kinds import Kinds
from epivane.language.titles import Titles
from epivane.samplers.convergence import convergence

PATH_DRAWS = 1000  # enough for 95% intervals; each costs one simulation
_FEW_DRAWS = 600  # below this, too short a run is the likeliest reason for not converging
_CHAIN_DRAWS = 25  # a chain stopped sooner shows little but where it started, so it gives no intervals
_LEAST_SECONDS = 300  # advised after running out of time; enough for most fits
_ACCEPTED = "Any warning with the code {} was dropped, as --accept asks."
_SAMPLERS = {"nuts": "NUTS", "smc": "tempered SMC", "metropolis": "Metropolis", "importance": "importance sampling"}


def summarise(posterior: Posterior, paths: bool = False) -> dict[str, Any]:
    record, warnings = posterior.result.record, fit_warnings(posterior)
    model_draws = posterior.model_draws.thinned(PATH_DRAWS)
    state = StateAndPeaks(model_draws)
    found = findings(posterior, model_draws, state.headlines())
    latest = state.document()
    doubted = doubts(posterior.problem, found, warnings, latest["now"])
    document = {
        "model": posterior.job.file,
        "caveat": posterior.job.caveat,
        "converged": posterior.result.converged,
        "verdict": verdict(posterior, bool(doubted)),
        "doubts": doubted,
        "parameters": parameter_estimates(posterior),
        **latest,
        "late_reports": late_report_estimates(model_draws),
        "figures": figure_estimates(model_draws),
        "findings": found,
        "sampler": {
            "name": record["sampler"],
            "story": record["story"],
            "steps": record["steps"],
            **record["diagnostics"],
        },
        "start": record["start"],
        "notes": [*record["notes"], *map(_ACCEPTED.format, posterior.job.accepted)],
        "warnings": warnings,
    }
    document |= {"paths": path_estimates(model_draws)} if paths else {}
    return document if has_intervals(posterior) else without_intervals(document)


def has_intervals(posterior: Posterior) -> bool:
    length = posterior.model_draws.count // posterior.chains
    return length > 1 and (length >= _CHAIN_DRAWS or OUT_OF_TIME not in posterior.result.record["story"])


def fit_warnings(posterior: Posterior) -> list[str]:
    """The warnings that were saved with a fit, and any about its model and delays that only a later release gives."""
    saved, problem = posterior.result.record["warnings"], posterior.problem
    found = [*problem.model.warnings, *delay_warnings(problem, posterior.model_draws.draws)]
    later = (text for text in unaccepted(found, posterior.job.accepted) if text not in saved)
    return [*saved, *(text for text in later if text.replace(f" [{warning_code(text)}]", "") not in saved)]


def verdict(posterior: Posterior, doubted: bool = False) -> str:
    """One plain sentence on whether the computation can be trusted."""
    record, figures = posterior.result.record, posterior.result.record["diagnostics"]
    if record["problems"]:
        causes = " and ".join(record["problems"])
        return f"Do not trust these numbers: the fit did not converge, because {causes}; {_advice(posterior)}."
    sampler, scope = _SAMPLERS.get(record["sampler"], record["sampler"]), "as far as the model is right"
    if (remote := record.get("remote_mode")) and remote.get("sampled"):
        scope = f"only if {listed(remote['names'])} may lie far outside the priors' range, in conflict with the priors"
    elif remote:
        scope = "only if the heavier mode far outside the priors' range is ruled out"
    trust = f"so these numbers can be trusted {scope}"
    if doubted:
        trust = "but its trend and peaks can't be relied on" + (f", and the rest holds {scope}" if remote else "")
    tails = f", and {figures['ess_tail']:,.0f} in the tails" if figures["ess_tail"] < figures["ess_bulk"] else ""
    return (
        f"The fit converged, {trust} ({sampler}: R-hat at most "
        f"{figures['r_hat']:.3f}, at least {figures['ess_bulk']:,.0f} effective draws{tails})."
    )


def _advice(posterior: Posterior) -> str:
    """For a fit that did not converge."""
    record = posterior.result.record
    if OUT_OF_TIME in record["story"]:
        return f"allow more time, as with --max-time {max(_LEAST_SECONDS, round(10 * record['seconds']))}"
    if posterior.model_draws.count < _FEW_DRAWS:
        return "use at least 4 chains of 250 draws"
    return "try tighter priors, fewer parameters or more --draws"


def without_intervals(part: Any) -> Any:
    if isinstance(part, dict):
        return {
            key: None if key in ("lower", "upper") and "median" in part else without_intervals(x)
            for key, x in part.items()
        }
    return [without_intervals(x) for x in part] if isinstance(part, list) else part


def parameter_draws(model_draws: ModelDraws) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each parameter, and each definition that is unknown but constant: its name, each element's name, and its draws.

    Walks are left to the paths. A label that a definition gives a known value, as for a reference group, is left out.
    """
    problem = model_draws.problem
    values = parameter_values(problem, model_draws.draws, problem.days)
    for parameter in map(problem.lowering.parameters.get, problem.model.priors):
        if parameter is None or not parameter.is_tabulated:
            continue
        for name in parameter.names:
            for element, draws in elements(problem, name, parameter.axes, model_draws.draws[name]):
                if isinstance(parameter, Weekday):
                    for day, effect in zip(weekday_names(problem), draws, strict=True):
                        yield name, f"{element}[{day}]", effect
                else:
                    yield name, element, draws
    for name, node in problem.constants.items():
        if PARAMETER in problem.graph[node].depends_on and len(problem.graph[node].axes) < 2:
            by_element = elements(problem, name, problem.graph[node].axes, _constant(model_draws, values, node))
            has_lines = isinstance(getattr(problem.model.declared[name], "value", None), ByLabel)
            yield from ((name, element, draws) for element, draws in by_element if not has_lines or np.ptp(draws) != 0)


def _constant(model_draws: ModelDraws, values: Values, node: int) -> np.ndarray:
    """One that reads the epidemic, as `on(R, day)` does, needs a run."""
    graph = model_draws.problem.graph
    if any(STATE in graph[part].depends_on for part in graph.dependencies([node])):
        return model_draws.collect(lambda paths, _: {node: paths.node(node)})[node]
    with np.errstate(all="ignore"):
        return np.broadcast_to(values[node], (*graph.shape(graph[node].axes), model_draws.count))


def parameter_estimates(posterior: Posterior) -> dict[str, dict[str, Any]]:
    problem, parameters = posterior.problem, list(parameter_draws(posterior.model_draws))
    if not parameters:
        return {}
    kinds = Kinds(problem.model)
    figures = convergence(np.stack([x.reshape(posterior.chains, -1) for *_, x in parameters]))
    return {
        element: estimate(draws, problem.calendar.clock if kinds.is_date(name) else None)
        | {key: json_float(values[i]) for key, values in figures._asdict().items()}
        for i, (name, element, draws) in enumerate(parameters)
    }


class StateAndPeaks:
    """Draws of the state on the last day of the data, and of the peaks, from one run past the data."""

    def __init__(self, model_draws: ModelDraws) -> None:
        self.problem, self._derived = model_draws.problem, DerivedSeries(model_draws.problem)
        draws = model_draws.collect(self._read, peak_days(self.problem))
        self.peaks = {name: value for (kind, name), value in draws.items() if kind == "peak"}
        self.last = {name: value for (kind, name), value in draws.items() if kind == "last"}
        self._defined = {name: value for (kind, name), value in draws.items() if kind == "defined"}

    def _read(self, paths: Paths, _: Key) -> dict[tuple[str, str], np.ndarray]:
        last = self.problem.days - 1
        draws = {("last", name): self._derived.series(paths, name, np.array([last]))[0] for name in self._derived.axes}
        draws |= {("last", name): paths.daily(name)[last].copy() for name in self.problem.initial}
        draws |= {("defined", name): paths.node(node)[last + 1].copy() for name, node in self._outputs().items()}
        draws |= {("defined", name): paths.node(node) for name, node in self.problem.constants.items()}
        return draws | {("peak", name): value for name, value in peak_draws(paths).items()}

    def _outputs(self) -> dict[str, int]:
        """The definitions that change with time, except those that feed a rate or a stream."""
        problem = self.problem
        stream_args = (arg for stream in problem.streams for arg in stream.args)
        intermediate = set(problem.graph.dependencies([*problem.driving, *stream_args]))
        defined = (definition.name for definition in problem.model.definitions if definition.name in problem.paths)
        return {name: problem.paths[name] for name in defined if problem.paths[name] not in intermediate}

    def headlines(self) -> list[Quantity]:
        """The results that decisions may rest on, besides parameters: definitions, the last Rt and future peaks."""
        problem, kinds, headlines = self.problem, Kinds(self.problem.model), []
        values = self._defined | {name: self.last[name] for name in self._derived.axes if name == "Rt"}
        nodes = problem.paths | problem.constants
        for name, value in values.items():
            axes = problem.graph[nodes[name]].axes if name in nodes else self._derived.axes[name]
            if len(axes) < 2:
                calendar = problem.calendar.clock if name in nodes and kinds.is_date(name) else None
                headlines += [Quantity(element, x, calendar) for element, x in elements(problem, name, axes, value)]
        transmission = self._derived.generations.transmission
        for name in map(problem.model.family_of, (*transmission.host_infections[:1], *transmission.infected[-1:])):
            day, height, rising = with_wave(self.peaks[name])[3:6]
            if np.median(day) >= problem.days - 1 and np.maximum(rising, 0).mean() < 0.5:
                headlines.append(Quantity(f"peak({name})", height, description=f"the height of the peak of {name}"))
                headlines.append(Quantity(f"peak({name})", day, problem.calendar, f"the date of the peak of {name}"))
        return headlines

    def document(self) -> dict[str, Any]:
        """`withheld` says why Rt or the growth rate has no value."""
        problem, now = self.problem, self._now()
        undefined = [name for name in self._derived.axes if name in now and now[name]["median"] is None]
        return {
            "time": problem.calendar.describe(),
            "titles": dict(Titles.of(problem.model).by_name),
            "last_date": problem.calendar.value(problem.days - 1),
            "now": now,
            "withheld": self._derived.withheld
            | dict.fromkeys(undefined, "most draws have no finite value on that day"),
            "peaks": peak_estimates(problem, self.peaks),
            "peaks_sought_to": problem.calendar.value(peak_days(problem) - 1),
        }

    def _now(self) -> dict[str, Any]:
        """Estimates of Rt, the growth rate, the doubling time and each compartment, summed over any strata."""
        estimates = {}
        for name, axes in self._derived.axes.items():
            for element, draws in elements(self.problem, name, axes, self.last[name]):
                estimates[element] = estimate(draws)
                if name == "growth_rate":
                    estimates[element.replace(name, "doubling_time", 1)] = doubling_time(draws)
        totals = {name: self.last[name].reshape(-1, self.last[name].shape[-1]).sum(0) for name in self.problem.initial}
        return estimates | {name: estimate(draws) for name, draws in totals.items()}


def path_estimates(model_draws: ModelDraws) -> dict[str, list[dict[str, Any]]]:
    """Compartments, flows, definitions that change with time, Rt and the growth rate, for each day."""
    problem = model_draws.problem
    derived, days = DerivedSeries(problem), np.arange(problem.days)
    axes = {name: problem.graph[node].axes for name, node in problem.paths.items()} | derived.axes
    series = model_draws.collect(lambda paths, _: {name: derived.series(paths, name, days) for name in axes})
    return {
        element: by_date(problem.calendar, days, draws)
        for name in axes
        for element, draws in elements(problem, name, axes[name], series[name])
    }
