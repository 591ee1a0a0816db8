"""Comparing fits to the same data by Pareto-smoothed leave-one-out prediction (Vehtari et al. 2017, 2024)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epivane.diagnostics.estimates import json_float
from epivane.errors import ComparisonError, listed, warning
from epivane.evaluate.stacking import stacking_weights
from epivane.fitting.fit import Posterior
from epivane.forecasting.ensembles import joint_caveat
from epivane.forecasting.predictions import cell_labels
from epivane.samplers.convergence import effective_size

_MIN_ELPD_GAP = 4  # the standard error of a smaller difference can't be trusted (Sivula et al. 2020)
NEEDS_SECOND_FIT = "Give a second fit to the same data to compare this one with."
_FEWEST_DRAWS = 100  # with fewer, the tail of the importance weights is too short to fit
_MAX_PARETO_K = 0.7  # above this, smoothed importance sampling is unreliable (Vehtari et al. 2024)
_MIN_EFFICIENCY = 0.5  # the effective share of the draws above which unsmoothed weights count as nearly equal


class Observation(NamedTuple):
    """One observation, identified the same way in any fit, whatever its start and the order of its labels."""

    stream: str
    first: str | int
    last: str | int
    labels: tuple[tuple[str, str], ...]

    @property
    def element(self) -> str:
        return self.stream + (f"[{', '.join(label for _, label in self.labels)}]" if self.labels else "")

    def __str__(self) -> str:
        if self.last == "":
            return self.element
        first, last = (day if isinstance(day, str) else f"day {day}" for day in (self.first, self.last))
        return f"{self.element} " + (f"on {last}" if first == last else f"from {first} to {last}")


@dataclass(frozen=True)
class Loo:
    """For each cell: its log density given the other cells, its share of the effective parameters, and Pareto k."""

    elpd: np.ndarray
    effective: np.ndarray
    pareto_k: np.ndarray
    k_limit: float  # above which an estimate can't be relied on


def observed_cells(posterior: Posterior) -> dict[Observation, tuple[float, float]]:
    """Each cell's lower and upper bound, equal unless it is censored."""
    problem, value, bounds = posterior.problem, posterior.problem.calendar.value, {}
    for stream in problem.fitted:
        strata = cell_labels({axis: problem.labels[axis] for axis in stream.axes})
        for row in stream.observed_rows:
            first, last = value(stream.rows.first[row], stream.is_count), value(stream.rows.last[row])
            if stream in problem.figures:  # its row's day may depend on the start
                first = last = ""
            for labels, low, high in zip(strata, stream.lower[row].flat, stream.upper[row].flat, strict=True):
                if not np.isnan(low):
                    bounds[Observation(stream.name, first, last, labels)] = (float(low), float(high))
    return bounds


def observations(posterior: Posterior) -> list[Observation]:
    """What can be left out, in the stored likelihood's order: a cell, or all those of a multinomial's row."""
    problem = posterior.problem
    own = {stream.name: stream.observation_axes(problem.graph) for stream in problem.fitted}
    cells = observed_cells(posterior)
    return list(dict.fromkeys(x._replace(labels=tuple(y for y in x.labels if y[0] in own[x.stream])) for x in cells))


def _require_same_observations(posteriors: Mapping[str, Posterior]) -> list[Observation]:
    require_same_data(posteriors)
    (name, first), *others = ((name, observations(posterior)) for name, posterior in posteriors.items())
    for other, theirs in others:
        if unshared := set(first) ^ set(theirs):
            raise ComparisonError(
                f"{name} and {other} can't leave out the same parts of {min(x.stream for x in unshared)}: a "
                "multinomial's row is one observation, and takes its total as given. Use one in both, or in neither."
            )
    return first


def require_same_data(posteriors: Mapping[str, Posterior]) -> None:
    """Refuse fits to different cells, and show a difference."""
    (name, cells), *others = ((name, observed_cells(posterior)) for name, posterior in posteriors.items())
    for other, other_cells in others:
        fix = "Scores of different data can't be compared: fit each model to the same data, with the same data flags."
        for a, b, having, lacking in ((name, other, cells, other_cells), (other, name, other_cells, cells)):
            if extra := [cell for cell in having if cell not in lacking]:
                cause = f"{a} has {len(extra):,} that {b} lacks ({listed(extra, 3)})"
                raise ComparisonError(f"{name} and {other} were fitted to different rows: {cause}. {fix}")
        if changed := [cell for cell in cells if cells[cell] != other_cells[cell]]:
            first = changed[0]
            cause = f"{first} is {_value(*cells[first])} in one and {_value(*other_cells[first])} in the other"
            raise ComparisonError(f"{name} and {other} were fitted to different values: {cause}. {fix}")


def _value(low: float, high: float) -> str:
    return f"{low:,.12g}" if low == high else f"between {low:,.12g} and {high:,.12g}"


def _require_pointwise(name: str, posterior: Posterior) -> None:
    if "log_likelihood" not in posterior.result.groups:
        raise ComparisonError(
            f"{name} has no pointwise likelihood, so no row can be left out of it: under stochastic dynamics, events "
            "that the data don't count join all the rows into one likelihood. Compare forecasts with "
            "--future DAYS, or compare the models under 'dynamics ode'."
        )
    if (count := posterior.model_draws.count) < _FEWEST_DRAWS:
        raise ComparisonError(
            f"{name} has {count} draws, and leaving rows out needs {_FEWEST_DRAWS}. Use more --draws."
        )


def leave_one_out(posterior: Posterior, cells: list[Observation]) -> Loo:
    """PSIS-LOO, in the order of `cells`."""
    from arviz_stats.base import array_stats

    stored = (posterior.log_likelihood(stream) for stream in posterior.problem.fitted)
    by_cell = dict(zip(observations(posterior), (row for part in stored for row in part), strict=True))
    estimates = np.zeros((3, len(cells)))
    for i, cell in enumerate(cells):
        draws = by_cell[cell].reshape(posterior.chains, -1)
        with np.errstate(all="ignore"):
            efficiency = np.nan_to_num(effective_size(np.exp(draws - draws.max())[None])[0] / draws.size, nan=1.0)
            try:
                estimates[:, i] = array_stats.loo(draws, r_eff=float(np.clip(efficiency, 0.01, 1)))
            except ValueError:  # the weights have no tail, as for a certain zero
                estimates[:, i] = np.nan
        if not np.isfinite(estimates[0, i]):
            estimates[:, i] = _unsmoothed(draws)
    elpd, pareto_k, effective = estimates
    return Loo(elpd, effective, pareto_k, min(_MAX_PARETO_K, 1 - 1 / np.log10(posterior.model_draws.count)))


def _unsmoothed(draws: np.ndarray) -> tuple[float, float, float]:
    """Plain importance sampling, for weights that no Pareto tail fits. It is sound when they are nearly equal."""
    weights = np.exp(draws.min() - draws)
    elpd = draws.min() - np.log(weights.mean())
    even = weights.mean() ** 2 > _MIN_EFFICIENCY * (weights**2).mean()
    return elpd, 0.0 if even else np.inf, draws.max() + np.log(np.exp(draws - draws.max()).mean()) - elpd


def _standard_error(pointwise: np.ndarray) -> float:
    return float(np.sqrt(pointwise.size * pointwise.var()))


def compare_fits(posteriors: Mapping[str, Posterior]) -> dict[str, Any]:
    """The JSON document of `compare`, with the best model first. The keys are what to call each fit."""
    for name, posterior in posteriors.items():
        _require_pointwise(name, posterior)
    cells = _require_same_observations(posteriors)
    loos = {name: leave_one_out(posterior, cells) for name, posterior in posteriors.items()}
    loos = dict(sorted(loos.items(), key=lambda item: -item[1].elpd.sum()))
    weights, best = stacking_weights(np.stack([loo.elpd for loo in loos.values()])), next(iter(loos.values()))
    models = [
        {"name": name, "model": posteriors[name].job.file, "converged": posteriors[name].result.converged}
        | _scores(loo, best, cells)
        | {"weight": float(weight)}
        for (name, loo), weight in zip(loos.items(), weights, strict=True)
    ]
    return {
        "caveat": joint_caveat(fit.job for fit in posteriors.values()),
        "converged": all(model["converged"] for model in models),
        "observations": len(cells),
        "models": models,
        "verdict": _verdict(models),
        "warnings": _warnings(posteriors, models, loos),
    }


def _scores(loo: Loo, best: Loo, cells: list[Observation]) -> dict[str, Any]:
    elpd, error, gap = float(loo.elpd.sum()), _standard_error(loo.elpd), loo.elpd - best.elpd
    doubtful = [i for i in np.argsort(-loo.pareto_k) if not loo.pareto_k[i] <= loo.k_limit]
    return {
        "elpd": elpd,
        "elpd_se": error,
        "elpd_difference": float(gap.sum()),
        "elpd_difference_se": _standard_error(gap),
        "deviance": -2 * elpd,
        "deviance_se": 2 * error,
        "effective_parameters": float(loo.effective.sum()),
        "pareto_k_max": json_float(loo.pareto_k.max()),
        "unreliable": [
            {"stream": cells[i].element, "date": cells[i].last, "pareto_k": json_float(loo.pareto_k[i])}
            for i in doubtful
        ],
    }


def too_close(others: Sequence[Mapping[str, Any]], errors: float) -> list[str]:
    """The models that trail the best by less than this many standard errors, or by too little to judge."""
    return [x["name"] for x in others if -x["elpd_difference"] < max(_MIN_ELPD_GAP, errors * x["elpd_difference_se"])]


def _verdict(models: list[dict[str, Any]]) -> str:
    best, *others = models
    if failed := [model["name"] for model in models if not model["converged"]]:
        return f"Do not trust this ranking: {listed(failed)} did not converge."
    if not others:
        return NEEDS_SECOND_FIT
    lead = f"{best['name']} predicts left-out rows best"
    if close := too_close(others, 2):
        return f"{lead}, but these data can't tell it from {listed(close)}."
    return f"{lead}, by more than two standard errors."


def _warnings(posteriors: Mapping[str, Posterior], models: list[dict[str, Any]], loos: Mapping[str, Loo]) -> list[str]:
    warnings = []
    for model in models:
        if rows := model["unreliable"]:
            where = listed([Observation(row["stream"], row["date"], row["date"], ()) for row in rows], 3)
            message = (
                f"{model['name']}: Pareto k is above {loos[model['name']].k_limit:.2g} for {where}. Such a row "
                "influences the fit so much that its score is uncertain, and probably too good."
            )
            warnings.append(warning("high-pareto-k", message))
    streams = [stream for posterior in posteriors.values() for stream in posterior.problem.fitted]
    discrete, continuous = ({s.name for s in streams if s.family.discrete == kind} for kind in (True, False))
    if mixed := sorted(discrete & continuous):
        message = (
            f"Some of these models give {listed(mixed)} a probability and others a density. "
            "The two are comparable only where predictions spread over several whole numbers."
        )
        warnings.append(warning("probability-and-density", message))
    if chained := [name for name, fit in posteriors.items() if fit.problem.model.dynamics.stochastic]:
        message = (
            f"Under stochastic dynamics ({listed(chained)}) each row is predicted from the counts before it, "
            "which is an easier task than a deterministic model has."
        )
        warnings.append(warning("one-step-scores", message))
    return warnings
