"""A fit as tidy tables, with one that says what every column is."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from epivane.compiler.problem import Problem
from epivane.diagnostics.check import first_day_draws, prior_estimates
from epivane.diagnostics.estimates import quantiles
from epivane.diagnostics.summary import PATH_DRAWS, has_intervals, parameter_draws
from epivane.fitting.fit import Posterior
from epivane.forecasting.series_draws import SeriesDraws, project
from epivane.language.fixed_values import fixed_values
from epivane.language.kinds import Kinds
from epivane.language.titles import Titles
from epivane.readers.csv_output import cell_value

_LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975, "lower_50": 0.25, "upper_50": 0.75}
_CONTENTS = {
    "parameters": "Each parameter, and each constant that is derived from them",
    "draws": "The posterior draws of the same, one in each row",
    "fitted": "Each value of the data, with the model's prediction of it",
    "paths": "Compartments at the end of each period, flows during it, and whatever else changes with time",
    "rt": "The reproduction number at the end of each period",
    "priors": "Each prior, before the data",
    "fixed_values": "What the model takes as known",
    "fit": "Whether the fit can be trusted, its warnings, and how it was made",
}
_MEANINGS = {
    "name": "Its name in the model, with any label in brackets",
    "title": "Its title, if the model gives one",
    "unit": "Its unit, if the model gives one",
    "kind": "compartment, flow, definition or derived",
    "mean": "The mean of the draws",
    "sd": "Their standard deviation",
    "median": "The median",
    "lower": "The lower end of the central 95% interval",
    "upper": "The upper end of the central 95% interval",
    "lower_50": "The lower end of the central 50% interval",
    "upper_50": "The upper end of the central 50% interval",
    "median_date": "For a time: the date nearest to the median. Its numbers count from the model's start",
    "lower_date": "For a time: the date nearest to the lower end",
    "upper_date": "For a time: the date nearest to the upper end",
    "ess_bulk": "Effective draws for the centre of the posterior; at least 400 is good",
    "ess_tail": "Effective draws for its tails",
    "r_hat": "How far the chains disagree; at most 1.01 is good",
    "chain": "The chain, from 1",
    "draw": "The draw within its chain, from 1",
    "observed": "The value in the data; empty if it is missing or censored",
    "censored": "A value that the data give only as a range",
    "expected": "The median of the expected value, without observation noise. The intervals here include that noise",
    "above_one": "The chance that it is above 1",
    "prior": "The distribution, as the model writes it",
    "description": "What it is",
    "value": "Its value",
    "item": "What the row is about",
}


def fit_tables(posterior: Posterior, summary: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """A table that would be empty is left out."""
    problem, titles = posterior.problem, Titles.of(posterior.problem.model)
    series = project(posterior.model_draws.thinned(PATH_DRAWS), 0, problem.days)
    draws = {element: x for _, element, x in parameter_draws(posterior.model_draws)}
    paths = [x for x in series.values() if x.kind not in ("stream", "expected")]
    priors = prior_estimates(first_day_draws(problem), as_dates=False)
    tables = {
        "parameters": _parameters(problem, draws, summary["parameters"], titles),
        "draws": _draws(draws, posterior.chains, posterior.model_draws.count),
        "fitted": _joined(_fitted(posterior, series)),
        "paths": _joined(_by_date(problem, x).assign(kind=x.kind) for x in paths if x.name != "Rt"),
        "rt": _joined(_by_date(problem, x, above_one=_above_one(x.draws)) for x in paths if x.name == "Rt"),
        "priors": pd.DataFrame([{"name": name, **x} for name, x in priors.items()]),
        "fixed_values": pd.DataFrame(fixed_values(problem.model, titles)),
        "fit": pd.DataFrame(_about_fit(posterior, summary), columns=["item", "value"]),
    }
    tables = {name: frame for name, frame in tables.items() if len(frame)}
    if not has_intervals(posterior):
        ends = ("lower", "upper", "sd", "above_one")
        hidden = {
            name: [x for x in tables[name] if x.startswith(ends)] for name in tables if name not in ("priors", "draws")
        }
        tables |= {name: tables[name].assign(**dict.fromkeys(columns, np.nan)) for name, columns in hidden.items()}
    return {"about": pd.DataFrame(_about(problem, tables, summary), columns=["table", "column", "meaning"])} | tables


def _joined(frames: Any) -> pd.DataFrame:
    """The columns of labels come before the figures, whichever series has them."""
    if not (parts := list(frames)):
        return pd.DataFrame()
    frame = pd.concat(parts, ignore_index=True)
    return frame[sorted(frame, key=lambda name: name in _MEANINGS and name not in ("name", "kind"))]


def _parameters(
    problem: Problem, draws: Mapping[str, np.ndarray], estimates: Mapping[str, Any], titles: Titles
) -> pd.DataFrame:
    rows, kinds = [], Kinds(problem.model)
    for name, x in draws.items():
        row = {"name": name, "title": titles.words(name) * (titles.words(name) != name), "unit": titles.unit(name)}
        row |= {
            "mean": x.mean(),
            "sd": x.std(),
            **dict(zip(_LEVELS, quantiles(x, list(_LEVELS.values())), strict=True)),
        }
        row |= {key: estimates[name][key] for key in ("ess_bulk", "ess_tail", "r_hat")}
        if problem.calendar.dated and kinds.is_date(name.partition("[")[0]):
            row |= {f"{key}_date": pd.Timestamp(estimates[name][key]) for key in ("median", "lower", "upper")}
        rows.append(row)
    return pd.DataFrame(rows)


def _draws(draws: Mapping[str, np.ndarray], chains: int, count: int) -> pd.DataFrame:
    chain, draw = np.divmod(np.arange(count), count // chains)
    return pd.DataFrame({"chain": chain + 1, "draw": draw + 1, **draws} if draws else {})


def _above_one(draws: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (draws > 1).sum(-1) / (draws == draws).sum(-1)


def _time_column(problem: Problem) -> str:
    return "date" if problem.calendar.dated else problem.calendar.period


def _axis_column(problem: Problem, axis: str) -> str:
    return f"{axis}_label" if axis in (*_MEANINGS, _time_column(problem), f"first_{_time_column(problem)}") else axis


def _by_date(problem: Problem, series: SeriesDraws, **more: np.ndarray) -> pd.DataFrame:
    """A row for each date and label. `more` has further columns, of the shape (rows, axes)."""
    labels, times = (
        list(product(*(problem.labels[x] for x in series.axes))),
        problem.calendar.coordinates(series.rows.last),
    )
    columns = {"name": series.name, _time_column(problem): times.repeat(len(labels))}
    columns |= {_axis_column(problem, axis): [x[i] for x in labels] * len(times) for i, axis in enumerate(series.axes)}
    figures = more | dict(zip(_LEVELS, quantiles(series.draws, list(_LEVELS.values())), strict=True))
    return pd.DataFrame(columns | {name: values.ravel() for name, values in figures.items()})


def _fitted(posterior: Posterior, series: Mapping[Any, SeriesDraws]) -> Iterator[pd.DataFrame]:
    problem = posterior.problem
    for stream in problem.observed:
        drawn = SeriesDraws(
            "stream", stream.name, stream.axes, stream.rows, posterior.stored("posterior_predictive", stream.name)
        )
        expected = quantiles(series["expected", stream.name].draws[: len(stream.rows)], [0.5])[0]
        cells = np.array(
            [x if isinstance(x, str) else None for x in map(cell_value, stream.lower.flat, stream.upper.flat)]
        )
        censored = {"censored": cells} if any(cells) else {}
        frame = _by_date(problem, drawn, observed=stream.values, **censored, expected=expected)
        opens = problem.calendar.coordinates(
            stream.rows.first if stream.is_count else stream.rows.last, stream.is_count
        )
        frame.insert(1, f"first_{_time_column(problem)}", opens.repeat(len(frame) // len(opens)))
        yield frame


def _about_fit(posterior: Posterior, summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    job = posterior.job
    yield from [
        ("verdict", summary["verdict"]),
        *[("caveat", job.caveat)] * bool(job.caveat),
        ("start", str(summary["start"])),
    ]
    yield from (("doubt", doubt["message"]) for doubt in summary["doubts"])
    yield from (("warning", text) for text in summary["warnings"])
    yield from (("finding", finding["message"]) for finding in summary["findings"])
    yield from (("note", text) for text in summary["notes"])
    yield from (("version", f"{name} {version}") for name, version in posterior.result.record["versions"].items())
    yield from (("model", line) for line in job.text.strip().splitlines() if line.strip())
    yield from (("changed by --set", change) for change in job.overrides)


def _about(
    problem: Problem, tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> Iterator[tuple[str, str, str]]:
    time = _time_column(problem)
    meanings = _MEANINGS | {_axis_column(problem, axis): f"The label of {axis}" for axis in problem.labels}
    meanings |= {
        time: f"The {time} on which the period ends",
        f"first_{time}": f"The {time} on which the period begins",
    }
    yield from (("", "", text) for text in (summary["verdict"], summary["caveat"]) if text)
    for name, frame in tables.items():
        yield name, "", _CONTENTS[name]
        if name == "draws":
            yield from ((name, column, _MEANINGS[column]) for column in ("chain", "draw"))
            yield name, "all others", "A draw of the row of 'parameters' that has this name"
        else:
            yield from ((name, column, meanings[column]) for column in frame)
