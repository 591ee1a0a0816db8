"""What a model does before it is fitted: the priors' bands, and one run at chosen values of the parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.compiler.draws import prior_draws
from epivane.compiler.problem import Problem
from epivane.diagnostics.columns import Columns
from epivane.diagnostics.estimates import elements, json_float, quantiles
from epivane.fitting.model_draws import from_prior
from epivane.forecasting.series_draws import SeriesDraws, project, series_ids
from epivane.language.kinds import Kinds
from epivane.language.signatures import role_of

POSITIONS = 101  # the values on offer for a parameter, at even steps through the central 99% of its prior
MIDDLE = POSITIONS // 2
_BAND_DRAWS, _SCALE_DRAWS = 200, 4000
_BANDS = {"lower": 0.025, "quarter": 0.25, "three_quarters": 0.75, "upper": 0.975}
_SHOWN = ("stream", "compartment", "flow")


class Preview:
    """A series is named by its kind and its element, such as ("compartment", "I[65+]")."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._columns = problem, Columns(problem)
        self._draws = from_prior(problem, _BAND_DRAWS, 0)
        many = prior_draws(problem.graph, problem.parameters, 1, _SCALE_DRAWS, ("preview",))
        self._priors = [x for x in problem.model.priors if role_of(x.distribution) in ("continuous", "shares")]
        levels, names = np.linspace(0.005, 0.995, POSITIONS), (name for x in self._priors for name in x.names)
        self._scales = {name: _rounded(quantiles(many[name].ravel(), levels)) for name in names if name in many}
        self._medians = np.median(self._columns.table(self._draws.draws, self._draws.count), 0)
        self.series: dict[tuple[str, str], str] = {
            (kind, element): name
            for (kind, name), axes in series_ids(problem).items()
            if kind in _SHOWN
            for element, _ in elements(problem, name, axes, np.zeros((*problem.graph.shape(axes), 1)))
        }

    def scales(self) -> dict[str, list[str]]:
        """Each parameter's value at each position, as text. A parameter with labels has one value for them all."""
        kinds, clock = Kinds(self._problem.model), self._problem.calendar.clock
        return {
            name: [str(clock.nearest(x)) if kinds.is_date(name) else f"{x:,.10g}" for x in values]
            for name, values in self._scales.items()
        }

    def bands(self, kind: str, element: str) -> dict[str, Any]:
        """By date: the ends of the priors' 50% and 95% bands, with observation noise, and any data."""
        key: Any = kind, self.series[kind, element]
        series = project(self._draws, 0, self._problem.days, [key])[key]
        ends = quantiles(self._element(series, element), list(_BANDS.values()))
        streams = [x for x in self._problem.observed if key == ("stream", x.name)]
        data = [self._element(replace(series, draws=x.values[..., None]), element)[:, 0] for x in streams]
        return {
            "dates": [self._problem.calendar.value(day) for day in series.rows.last],
            "data": _plain(data[0][: len(series.rows)]) if data else [],
            **{name: _plain(values) for name, values in zip(_BANDS, ends, strict=True)},
        }

    def curve(self, kind: str, element: str, positions: Mapping[str, int]) -> list[float | None]:
        """One run, without observation noise. What `positions` leaves out is at its prior's median."""
        row = dict(zip(self._columns.names, self._medians, strict=True))
        for name, value in self._values(positions):
            row |= dict.fromkeys(self._columns.of[name], value)
        draws = self._draws.take(slice(1))
        draws = replace(draws, draws=draws.draws | self._columns.draws(np.array([list(row.values())])))
        key: Any = "expected" if kind == "stream" else kind, self.series[kind, element]
        return _plain(self._element(project(draws, 0, self._problem.days, [key])[key], element)[:, 0])

    def _values(self, positions: Mapping[str, int]) -> Iterator[tuple[str, float]]:
        """Shares are scaled so that they sum to one."""
        for prior in self._priors:
            values = {x: self._scales[x][positions.get(x, MIDDLE)] for x in prior.names if x in self._scales}
            total = sum(values.values()) if len(values) > 1 else 1
            yield from ((name, value / total) for name, value in values.items())

    def _element(self, series: SeriesDraws, element: str) -> np.ndarray:
        return dict(elements(self._problem, series.name, series.axes, series.draws))[element]


def _rounded(values: np.ndarray) -> np.ndarray:
    """To the fewest significant figures, from three, that keep most of the values apart."""
    for figures in range(3, 16):
        if len(np.unique(short := np.array([float(f"{x:.{figures}g}") for x in values]))) > 0.8 * len(values):
            return short
    return values


def _plain(values: np.ndarray) -> list[float | None]:
    return list(map(json_float, values))
