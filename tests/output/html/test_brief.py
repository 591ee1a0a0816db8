"""What the brief shows of models with dates, shares of a sample, and rows that were left out."""

import numpy as np
import pandas as pd
import pytest

import epivane

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")]

DAYS = pd.date_range("2024-03-01", periods=20)


def brief(tmp_path, model, data, **flags):
    epivane.report(epivane.fit(model, data, **flags), tmp_path / "brief.html", brief=True, days=7)
    return (tmp_path / "brief.html").read_text()


def test_a_date_that_rests_on_its_prior_is_an_assumption_and_left_out_rows_are_hollow_in_the_legend(tmp_path):
    model = """population 1_000_000
    leaving: A -> B @ rate * A * (1 - 0.001 * ramp(change, 5))
    rate ~ LogNormal(log(0.00001), 1)
    change ~ Normal(2024-03-10, 1)
    observe left ~ Poisson(leaving)"""
    data = pd.DataFrame({"date": DAYS, "left": np.random.default_rng(0).poisson(10, 20)})
    page = brief(tmp_path, model, data, drop_last=2)
    assert "change: 10 March 2024 (8 to 12 March)" in page
    assert "○</b> Data left out of the fit" in page and "●</b> Data<" in page


def test_the_size_of_a_sample_is_not_drawn_as_a_forecast(tmp_path):
    model = """strata kind
    population 1_000_000
    leaving: A -> B @ rate * A
    rate[kind] ~ LogNormal(log(0.00001), 1)
    observe left ~ Poisson(total(leaving))
    observe typed[kind] ~ Multinomial(50, leaving / total(leaving))"""
    random = np.random.default_rng(0)
    old = random.binomial(50, 0.4, 20)
    typed = pd.DataFrame({"date": [*DAYS, *DAYS], "kind": ["old"] * 20 + ["new"] * 20, "typed": [*old, *(50 - old)]})
    page = brief(tmp_path, model, [pd.DataFrame({"date": DAYS, "left": random.poisson(20, 20)}), typed])
    assert "<h4>left, a day</h4>" in page and "<h4>typed" not in page
