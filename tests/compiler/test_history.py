"""A model's window, and what it learns from the rows before it: seasons, holidays and noise."""

import numpy as np
import pandas as pd
import pytest
from direct import bound, daily, solved, value

from epivane.errors import DataError, ModelError

LAST = pd.Timestamp("2031-03-01")
PLACES = [f"place {i}" for i in range(12)]


def dates(weeks):
    return pd.date_range(end=LAST, periods=weeks, freq="7D")


def weekly(counts):
    """A row of `counts` for each week, and a column for each place."""
    counts = np.broadcast_to(np.reshape(counts, (len(counts), -1)), (len(counts), len(PLACES)))
    return pd.DataFrame(counts.round(), columns=PLACES).assign(date=dates(len(counts)))


def model(learned, unit="weeks", window=4):
    return f"""time {unit}
        window {window}
        size[place] ~ Normal(0, 1)
        x = {learned}
        observe cases[place] ~ Poisson(exp(size + 0 * x))"""


def ahead(learned, data):
    """Its value for the first place, in each of the 52 weeks after the data."""
    return daily(solved(model(learned), 56, data), "x")[4:].reshape(52, -1)[:, 0]


def wave(days):
    return 2 * np.cos(2 * np.pi * np.asarray((days - pd.Timestamp("2030-01-20")).days) / 365.25)


NEXT_YEAR = pd.date_range(LAST, periods=53, freq="7D")


def test_only_the_window_is_fitted():
    problem = bound(model("usual_growth(cases)"), weekly(np.arange(300)))
    assert problem.days == 4
    assert problem.observed[0].values[:, 0].tolist() == [296, 297, 298, 299]
    assert any("window leaves out the first 296 rows" in note for note in problem.notes)


def test_a_window_ends_with_the_latest_value_and_can_be_set():
    data = weekly(np.r_[np.arange(20), [np.nan] * 6])
    values = bound(model("1"), data, set="window=2").observed[0].values[:, 0]
    assert values[~np.isnan(values)].tolist() == [18, 19]


def test_window_is_still_a_name():
    assert bound("window ~ Normal(0, 1)\nobserve y ~ Normal(window, 1)").model.window is None


def test_a_repeating_season_is_learned_with_its_timing():
    data = weekly(300 * np.exp(wave(dates(209))))
    growth, true = ahead("usual_growth(cases)", data), np.diff(wave(NEXT_YEAR))
    smoothing = np.exp(-0.5 * (2 * np.pi * 35 / 365.25) ** 2)  # of a yearly wave, by a kernel of 35 days
    np.testing.assert_allclose(growth, smoothing * true, atol=0.02)
    assert abs(ahead("usual_rate(cases, 1)", data).argmax() - wave(NEXT_YEAR[1:]).argmax()) <= 1


def test_years_that_disagree_count_for_less():
    """Two years of one season, around a year of its opposite: their mean is a third of the season."""
    growth = np.diff(wave(dates(158))) * np.repeat([1, -1, 1], [52, 52, 53])
    learned = ahead("usual_growth(cases)", weekly(3000 * np.exp(growth.cumsum())))
    assert 0 < learned @ np.diff(wave(NEXT_YEAR)) / (np.diff(wave(NEXT_YEAR)) ** 2).sum() < 0.25


@pytest.mark.parametrize("weeks", [2, 3, 9])
def test_a_few_weeks_teach_no_season(weeks):
    data = weekly(100 * 1.3 ** np.arange(weeks))
    paths = solved(model("usual_growth(cases)"), 12, data)
    np.testing.assert_allclose(daily(paths, "x"), 0, atol=1e-9)
    level = daily(solved(model("usual_rate(cases, 1)"), 12, data), "x")
    np.testing.assert_allclose(level, data[PLACES[0]].mean(), rtol=0.02)


def test_growth_is_for_each_unit_of_time():
    data = weekly(300 * np.exp(wave(dates(120))))
    by_week = daily(solved(model("usual_growth(cases)"), 4, data), "x")
    by_day = daily(solved(model("usual_growth(cases)", "days", 28), 28, data), "x")
    np.testing.assert_allclose(by_day.reshape(4, 7).sum(1), by_week.ravel(), atol=0.003)


@pytest.mark.parametrize("height", [-0.3, 0, 0.5])
def test_a_holidays_height_is_learned(height):
    def bell(days):
        since = (np.asarray((days - pd.Timestamp("2001-07-04")).days) - 3 + 182.6) % 365.25 - 182.6
        return np.exp(-0.5 * (since / 9.1) ** 2)

    data = weekly(5000 * np.exp(height * bell(dates(313))))
    learned = ahead("holiday_effect(cases, 2001-07-04, 1.3)", data)
    np.testing.assert_allclose(learned, height * bell(NEXT_YEAR[1:]), atol=0.1 * abs(height) + 1e-9)


def test_noise_is_learned_for_each_place_and_is_not_that_of_counting():
    rng, true = np.random.default_rng(0), np.repeat([0.06, 0.18], 6)
    data = weekly(rng.poisson(400 * np.exp(true * rng.standard_normal((150, 12)))))
    learned = value(solved(model("noise_sd(cases, 0.12)"), 4, data), "x").ravel()
    by_label = pd.Series(learned, bound(model("1"), data).labels["place"])[PLACES]
    assert by_label[:6].mean() == pytest.approx(0.07, abs=0.025)
    assert by_label[6:].mean() == pytest.approx(0.17, abs=0.04)


def test_the_spread_of_growth_leaves_its_guess_as_the_history_grows():
    def learned(weeks):
        return value(solved(model("growth_sd(cases, 0.2)"), 4, weekly(np.full(weeks, 50))), "x").item()

    assert learned(2) == pytest.approx(0.2)
    assert learned(32) == pytest.approx(0.2 * (10 / 40) ** 0.5)


def test_gaps_and_zeros_leave_everything_finite():
    counts = np.random.default_rng(0).poisson(0.3, (120, 12)).astype(float)
    counts[:, 0], counts[:, 1], counts[40:70] = 0, np.nan, np.nan
    learned = "usual_growth(cases) + usual_rate(cases, 1) + holiday_effect(cases, 2001-12-25, 1)"
    learned += " + growth_sd(cases, 0.1) + noise_sd(cases, 0.1)"
    whole = daily(solved(model(learned), 60, weekly(counts)), "x")
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(daily(solved(model(learned), 60, weekly(counts).drop(range(40, 70))), "x"), whole)


def test_a_rate_is_among_the_people_of_the_places_that_reported():
    counts = np.full((80, 12), 30.0)
    counts[:, 0], counts[20:50, 1:6] = np.nan, np.nan
    np.testing.assert_allclose(ahead("usual_rate(cases, 1000)", weekly(counts)), 0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (model("usual_growth(case)"), "learns from a stream.*Did you mean 'cases'"),
        (model("usual_growth(2 * size)"), "learns from a stream"),
        (model("usual_growth()"), "Write usual_growth.stream"),
        (model("noise_sd(cases, exp(size))"), "needed before the fit"),
        (model("growth_sd(cases, 0)"), "above 0"),
        (model("1", window=0), "above 0"),
        (model("1", window=0.5), "no whole row. It counts weeks"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(ModelError, match=message):
        bound(text, weekly(np.arange(30)))


def test_daily_rows_are_refused_with_the_flag_that_adds_them_up():
    data = weekly(np.arange(30)).assign(date=pd.date_range(end=LAST, periods=30))
    text = model("usual_growth(cases)").replace("Poisson(", "Poisson(arrival * ") + "\narrival: -> I @ 1\ninitial I = 1"
    with pytest.raises(DataError, match="Give --period week"):
        bound(text, data)
    assert bound(text, data, period="week").observed[0].series.cadence == "week"
