"""A scenario must give what the same change gives when it is written in the model."""

import numpy as np
import pandas as pd
import pytest
from direct import SIR, frame

import epivane

MODEL = """
population people
people = 10000
infection: S -> I @ beta * S * I / N
recovery: I -> R @ gamma * I
initial I = seeds
seeds ~ Uniform(5, 10)
beta = exp(x) * (1 - 0.5 * step(change))
change = 15
first ~ Normal(log(0.5), 0.1)
drift = 0.05
x ~ RandomWalk(first, drift, every=5)
typical = 0.2
gamma ~ LogNormal(log(typical), 0.1)
R0 = beta / gamma
wait = 3
observe cases ~ Poisson(typical * delayed(infection, Gamma(mean=wait, sd=2)))
"""


def variants(text, *scenarios, data=None, **options):
    result = epivane.simulate(text, data, scenario=scenarios, **{"days": 40, "draws": 100, "paths": True} | options)
    return result, [{key: x.draws for key, x in run.series.items()} for run in result._scenario_runs.scenarios]


@pytest.mark.parametrize(
    ("changes", "edits"),
    [
        ("change = change - 7", {"change = 15": "change = 8"}),
        ("gamma = 2 * gamma", {"@ gamma": "@ 2 * gamma"}),
        ("x = x - 0.2 * step(10)", {"exp(x)": "exp(x - 0.2 * step(10))"}),
        ("seeds = 3 * seeds; people = 2000", {"I = seeds": "I = 3 * seeds", "= 10000": "= 2000"}),
        ("wait = 15", {"wait = 3": "wait = 15"}),
        ("beta = 0.8 * beta; change = 5", {"= exp": "= 0.8 * exp", "change = 15": "change = 5"}),
        ("beta = 0.8 * R0 * gamma; gamma = gamma / 2", {"= exp": "= 0.8 * exp", "@ gamma": "@ 0.5 * gamma"}),
        ("beta = beta / (1 + I / 100)", {"@ beta": "@ beta / (1 + I / 100)"}),
        ("typical = 0.9", {"Poisson(typical": "Poisson(0.9"}),
    ],
)
def test_a_scenario_is_the_edited_model(changes, edits):
    text = edited = MODEL + "dynamics euler\n"
    for old, new in edits.items():
        edited = edited.replace(old, new)
    baseline, changed = variants(text, f"a: {changes}")[1]
    (written,) = variants(edited)[1]
    for series in [("compartment", "I"), ("flow", "infection"), ("expected", "cases"), ("derived", "Rt")]:
        np.testing.assert_allclose(changed[series], written[series], rtol=1e-6, atol=1e-9)
    assert not np.allclose(changed["expected", "cases"], baseline["expected", "cases"])


def test_a_changed_walk_is_shown_and_asked_about_under_its_own_name():
    result, (baseline, changed) = variants(MODEL, "a: x = x + 1", ask="average(x)")
    np.testing.assert_allclose(changed["definition", "x"], baseline["definition", "x"] + 1)
    assert changed.keys() == baseline.keys()
    assert result["scenarios"]["a"]["differences"]["answers"][0]["median"] == pytest.approx(1)


@pytest.mark.parametrize("dynamics", ["ode", "euler", "binomial", "binomial steps=2"])
def test_a_scenario_that_changes_nothing_differs_by_exactly_zero(dynamics):
    text = MODEL + f"dynamics {dynamics}\n"
    result, (baseline, *others) = variants(text, "a: gamma = gamma; x = x; wait = 3", "b: beta = beta * (1 - step(99))")
    for changed in others:
        for series, draws in baseline.items():
            np.testing.assert_array_equal(changed[series], draws)
    assert set(result.quantiles()["difference"].dropna()) == {0}
    assert any("'b' changes no flow or stream" in note for note in result["notes"])


def test_random_outbreaks_are_shared_until_the_change_and_paired_after_it():
    baseline, changed = variants(MODEL + "dynamics binomial\n", "a: beta = beta * (1 - 0.05 * step(10))")[1]
    before, after = baseline["compartment", "R"], changed["compartment", "R"]
    np.testing.assert_array_equal(before[:10], after[:10])
    assert 0 < np.std(after[-1] - before[-1]) < 0.2 * np.std(before[-1])


@pytest.mark.parametrize(("beta", "days"), [(12, 10), (110, 3)])
def test_a_fast_scenario_gets_a_finer_solver(beta, days):
    changed = variants(SIR, f"fast: beta = {beta}", days=days, draws=2)[1][1]
    (fine,) = variants(SIR.replace("0.5", str(beta)) + "dynamics ode steps=1000\n", days=days, draws=2)[1]
    np.testing.assert_allclose(changed["compartment", "I"], fine["compartment", "I"], rtol=5e-3)


def test_a_scenario_too_fast_for_eulers_steps_gets_a_warning():
    with pytest.warns(epivane.EpivaneWarning, match="would have overdrawn"):
        variants(SIR + "dynamics euler\n", "gamma = 3", days=3, draws=2)


def test_inputs_tables_and_single_labels_can_be_changed():
    text = SIR.replace("1000", "people") + "strata age\ntable people[age]\ninput doses fill=hold\n"
    text += "vaccination: S -> R @ doses * S / N\ntable old[age]\n"
    tables = {"people": pd.Series({"a": 500, "b": 500}), "old": pd.Series({"a": 0, "b": 1})}
    scenarios = ["only old: doses = doses * old", "more: people = 2 * people"]
    _, (baseline, only, more) = variants(text, *scenarios, data=frame(doses=[5, 5]), table=tables)
    assert not only["flow", "vaccination"][:, 0].any()
    np.testing.assert_array_equal(only["flow", "vaccination"][:, 1], baseline["flow", "vaccination"][:, 1])
    assert more["compartment", "S"][0].min() > 950


def test_draws_that_a_scenario_breaks_are_reported():
    with pytest.warns(epivane.EpivaneWarning, match=r"scenario 'a', \d+ of 100 draws reach a negative"):
        variants(MODEL, "a: gamma = gamma - 0.18 * step(20)")


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("a: R0 = 1", "no flow or stream uses it. Change beta or gamma"),
        ("a: first = 0", "only the prior of x uses it"),
        ("a: drift = 0", "only the prior of x uses it"),
        ("a: beta = 0.3; change = 2", "other changes replace everything that uses it"),
        ("a: gama = 1", "Did you mean 'gamma'"),
        ("a: gamma = gama", "Did you mean 'gamma'"),
        ("a: I = 5", "a flow or a compartment"),
        ("a: gamma = 1; gamma = 2", "changed twice"),
        ("a: population 5", "can.t change the population"),
        ("a: gamma ~ Normal(0, 1)", "go out of range"),
        ("a:", "changes nothing"),
        ("baseline: gamma = 1", "is taken"),
        ("a: seeds = seeds * step(3)", "can't depend on 'step'"),
        ("a: gamma = gamma - 5 * step(9)", "most draws can't be run"),
    ],
)
def test_a_wrong_or_idle_scenario_is_refused(scenario, message):
    with pytest.raises(epivane.EpivaneError, match=message):
        variants(MODEL, scenario)


@pytest.mark.parametrize(("start", "reported"), [(0, False), (100, True)])
def test_numbered_days_say_where_a_step_falls(start, reported):
    result = epivane.simulate(f"{SIR}\nstart {start}", days=20, scenario="half: beta = beta * (1 - 0.5 * step(10))")
    assert any("step(10) begins on day 110" in note for note in result["notes"]) == reported
