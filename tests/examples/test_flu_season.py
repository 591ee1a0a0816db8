"""The flu-forecast example on the hub's data, and the scripts that score it and derive its calendar."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epivane
from epivane.examples.manifest import EXAMPLES


@pytest.fixture
def script(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    return lambda name: importlib.import_module(f"bench.{name}")


def test_the_scorer_gives_the_published_figures_for_the_winner(script):
    season = script("flusight")
    forecasts, published = (season.read(season.DATA / f"{name}.csv.gz") for name in ("forecasts", "scores"))
    rows = forecasts[forecasts["model"] == "UMass-flusion"].melt(["model", *season.KEYS], var_name="output_type_id")
    rows["output_type_id"] = rows["output_type_id"].str[1:].astype(float)
    scores = season.scored(rows, published[published["model"] == season.BASELINE])
    figures = season.figures(scores)
    expected = {"relative WIS": 0.613, "on logs": 0.634, "50% cover": 0.584, "95% cover": 0.967}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.001)
    assert season.misses(scores, len(scores), season.TARGETS) == ["Missed: 50% cover is 0.584, outside 0.42 to 0.58."]
    assert season.misses(scores[1:], len(scores), season.TARGETS)[0].startswith("Only")


@pytest.mark.slow
def test_the_models_calendar_is_the_one_that_earlier_seasons_give(script):
    calendar = script("flusight_calendar")
    c = calendar.fitted()
    brake = calendar.in_the_model(c)
    text = (EXAMPLES / "flu-forecast" / "flu-forecast.epi").read_text("utf-8")
    for part in (
        f"season = {c.mean_growth:.2f} + {c.amplitude:.2f} * cos(2 * pi * (day + {-c.fastest_day:.0f})",
        f"holidays = {c.december_rise:.2f} * ",
        f"exp(-(day / {c.break_width:.0f})^2 / 2)",
        f"winter_break ~ Normal({c.break_depth:.2f},",
        f"severity = {brake['severity']:.4f}",
        f"R / {brake['days_in_R']:.0f}",
    ):
        assert part in text


@pytest.mark.long
def test_the_example_makes_a_submission_like_an_accepted_one(shared, tmp_path):
    assert epivane.example("flu-forecast", data=shared / "data", folder=tmp_path)["converged"]
    ours, theirs = (
        pd.read_csv(path, dtype={"location": str})
        for path in (tmp_path / "submission.csv", shared / "data/flusight/2024-01-06-UMass-flusion.csv")
    )
    assert set(ours) == set(theirs)
    keys = [column for column in ours if column != "value"]
    both = ours.merge(theirs, on=keys)
    assert len(both) == len(ours) == 53 * 4 * 23
    assert (ours.groupby(["location", "horizon"])["value"].diff().dropna() >= 0).all()
    medians = np.log1p(both[both["output_type_id"] == 0.5][["value_x", "value_y"]])
    assert medians.corr().iloc[0, 1] > 0.95
