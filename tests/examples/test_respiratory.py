"""The respiratory-forecast example, on made-up data and on a hub's."""

import numpy as np
import pandas as pd
import pytest

import epivane
from epivane.examples.manifest import EXAMPLES

MODEL = EXAMPLES / "respiratory-forecast" / "respiratory-forecast.epi"
PEOPLE = {"north": 600_000, "east": 12_000_000, "south": 5_000_000, "west": 2_500_000}
TABLE = {"people": PEOPLE | {"a place without data": 1_000_000}}


def quantiles(data, folder, days=28):
    out = folder / "submission.csv"
    answer = epivane.forecast(MODEL, data, table=TABLE, days=days, format="hubverse", out=out, store=folder)
    assert answer["converged"]
    keys = ["location", "target_end_date"]
    return pd.read_csv(out, parse_dates=keys[1:]).pivot(index=keys, columns="output_type_id", values="value")


@pytest.mark.slow
@pytest.mark.parametrize("peak", ["2031-01-18", "2031-07-12"])
def test_a_peak_is_foreseen_from_small_counts_at_any_time_of_year(peak, tmp_path):
    peak = pd.Timestamp(peak)
    dates = pd.date_range(end=peak - pd.Timedelta(weeks=14), periods=170, freq="7D")
    rate = 3 * np.exp(2.5 * (np.cos(2 * np.pi * np.asarray((dates - peak).days) / 365.25) - 1))
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"date": dates} | {name: rng.poisson(rate * x / 1e5) for name, x in PEOPLE.items()})
    assert (data["north"] == 0).mean() > 0.25
    east = quantiles(data, tmp_path, days=7 * 28).loc["east"]
    assert abs((east[0.5].idxmax() - peak).days) <= 28
    assert east.loc[peak, 0.1] < 360 < east.loc[peak, 0.9]
    assert east[0.5].max() > 3 * max(east[0.5].iloc[[0, -1]])


@pytest.mark.slow
def test_three_untidy_weeks_give_a_forecast(tmp_path):
    """One place reports nothing but zeros, one lacks its newest week, and one has only part of it."""
    counts = {"north": [0, 0, 0], "east": [610, 580, 600], "south": [250, 240, None], "west": [120, 131, 30]}
    found = quantiles(pd.DataFrame({"date": pd.date_range("2031-04-05", periods=3, freq="7D"), **counts}), tmp_path)
    assert found.shape == (4 * 4, 23)
    assert (found.loc["north", 0.5] <= 1).all()
    for place, level in {"east": 600, "south": 245, "west": 125}.items():
        assert (found.loc[place, 0.025] < level).all() and (level < found.loc[place, 0.975]).all()


@pytest.mark.long
def test_the_example_makes_a_whole_submission(shared, tmp_path):
    assert epivane.example("respiratory-forecast", data=shared / "data", folder=tmp_path)["converged"]
    assert len(pd.read_csv(tmp_path / "submission.csv")) == 53 * 4 * 23
