"""A stream's forecast as a report gives it: summed where that has a meaning, and in a table by week."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epivane.compiler.calendar import Rows
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.diagnostics.estimates import Estimate, elements, estimate
from epivane.language.expressions import Call
from epivane.language.titles import Titles
from epivane.output.plots.plot_data import PlotData
from epivane.output.text.blocks import Table
from epivane.output.text.phrases import (
    rounded,
    span_words,
)

_MAX_ROWS = 60  # a longer forecast table gives one period in place of weeks


@dataclass(frozen=True)
class StreamForecast:
    """A stream's forecast. One that counts people can be summed over labels, and a count over periods too."""

    problem: Problem
    stream: BoundStream
    rows: Rows
    draws: np.ndarray

    @classmethod
    def of(cls, plot_data: PlotData, stream: BoundStream) -> StreamForecast | None:
        series = plot_data.timeline(("stream", stream.name)).baseline
        return cls(plot_data.problem, stream, series.rows, series.draws) if series and len(series.rows) else None

    @property
    def people(self) -> bool:
        counted = any(self.problem.graph[arg].kind == "count" for arg in self.stream.args)
        return self.stream.family.discrete or counted

    @property
    def adds_up(self) -> bool:
        return self.people and self.stream.is_count

    @property
    def is_cumulative(self) -> bool:
        """Whether it is a running total, which must not be read as one day's count."""
        model = self.problem.model
        likelihood = next(stream.likelihood for stream in model.streams if stream.name == self.stream.name)
        compartments = model.names_reached(likelihood) & set(model.compartments)
        summed = any(isinstance(node, Call) and node.function == "cumulative" for node in model.reached(likelihood))
        drained = compartments & {flow.source for flow in model.transitions if not flow.is_label_move}
        return not self.stream.is_count and (summed or bool(compartments)) and not drained

    @property
    def name(self) -> str:
        name = "the running total of " * self.is_cumulative + Titles.of(self.problem.model).words(self.stream.name)
        return f"{name} in all groups" if self.stream.axes else name

    def estimate(self, draws: np.ndarray) -> Estimate:
        """Floored at zero for people, since Normal noise can make a count negative."""
        floored = self.people and not (self.stream.lower < 0)[np.isfinite(self.stream.lower)].any()
        return estimate(np.maximum(draws, 0) if floored else draws)

    def period(self, first: int, last: int, year: bool = True) -> str:
        value = self.problem.calendar.value
        return span_words(value(self.rows.first[first], self.stream.is_count), value(self.rows.last[last]), year)


def forecast_table(plot_data: PlotData) -> Table:
    """A row for each week, or each longer unit of the model, and label: a count's total, or a level's last value."""
    problem, rows = plot_data.problem, []
    count = sum(stream.lower[0].size for stream in problem.streams)
    for stream in problem.streams:
        if (forecast := StreamForecast.of(plot_data, stream)) is None:
            continue
        weeks = (forecast.rows.last - problem.days) // (7 if problem.model.unit == "day" else problem.calendar.per_unit)
        weeks = weeks if count * len(set(weeks)) <= _MAX_ROWS else np.zeros_like(weeks)
        parts = np.split(np.arange(len(weeks)), np.flatnonzero(np.diff(weeks)) + 1)
        for element, draws in elements(problem, stream.name, stream.axes, forecast.draws):
            for part in parts if forecast.adds_up else (part[-1:] for part in parts):
                median, ends = rounded(forecast.estimate(draws[part].sum(0)), forecast.people)
                rows.append(
                    [plot_data.titles.with_unit(element), forecast.period(part[0], part[-1]), median, ends or median]
                )
    return Table(["", "period", "median", "95% interval"], rows, "The forecast in numbers", left=2)
