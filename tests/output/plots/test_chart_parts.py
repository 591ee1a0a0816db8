"""The parts of a chart that need no fit."""

import numpy as np
import pytest

from epivane.fitting.job import Job
from epivane.fitting.model_draws import build_problem, from_prior
from epivane.forecasting.change_points import change_times
from epivane.output.plots import style
from epivane.output.plots.chart import Chart, Panel
from epivane.output.plots.figure import make_figure
from epivane.output.plots.tracking import projection_chart


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        ("1 - 0.5 * step(7) - 0.1 * ramp(when + 1, 5)", {"when + 1": 4, "7": 7}),
        ("exp(-max(t - when, 0))", {"when": 3}),
        ("(t < 9) + min(t, when)", {"when": 3, "9": 9}),
        ("2 + cos(t - when) + (I > 5)", {}),
    ],
)
def test_change_times(factor, expected):
    text = f"population 100\ninitial I = 1\nwhen = 3\nb ~ Beta(2, 2)\ninfection: S -> I @ b * ({factor}) * S * I / N\n"
    times = change_times(from_prior(build_problem(Job(text), 10), 5, 0))
    assert {words: draws[0] for words, draws in times.items()} == expected


@pytest.mark.parametrize("days", [2, 10, 45, 200, 1500, 20_000])
def test_date_ticks_name_the_day_that_they_stand_on(days):
    def draw(axes):
        axes.plot([19_000, 19_000 + days], [0, 1])
        style.time_axis(axes, True)

    axes = make_figure(Chart("", [Panel("", draw)])).axes[0]
    assert 2 <= len(axes.get_xticks()) <= 10
    for tick, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        date = np.datetime64(int(tick), "D").item()
        assert label.get_text().removesuffix(f"\n{date.year}") in (
            f"{date.day} {date:%b}",
            f"{date:%b}" if date.day == 1 else "",
            str(date.year) if (date.month, date.day) == (1, 1) else "",
        )


def test_a_date_of_tracking_has_one_colour_in_every_place():
    def fit(place, day):
        path = [{"date": day + i, "median": 1.0, "lower": 0.0, "upper": 2.0} for i in range(3)]
        return {"place": place, "date": day, "projection": {"cases": path}}

    document = {"by": "place", "fits": [fit("a", 5), fit("a", 10), fit("b", 5)], "converged": True}
    figure = make_figure(projection_chart(document | {"caveat": "", "verdict": ""}, {}))
    lines = [line for axes in figure.axes for line in axes.lines if line.get_label().startswith("Data up to")]
    assert len(lines) == 3 and len({(line.get_label(), line.get_color()) for line in lines}) == 2
