"""Scenarios that add flows, events, compartments and uncertain values."""

import numpy as np
import pytest
from fits import fitted
from scipy import stats
from scipy.integrate import solve_ivp

import epivane

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")

MODEL = """population 600
start 2024-01-01
infection: S -> E @ beta * S * I / N
onset: E -> I @ E / 2
recovery: I -> R @ I / 3
stages E = 2
imported: -> I @ 2 at 3.5
initial I = 8
beta ~ LogNormal(log(0.7), 0.1)
observe cases ~ NegativeBinomial(onset, 5)
"""
FIXED = """population 10000
infection: S -> I @ beta * S * I / N
recovery: I -> R @ I / 4
initial I = 10
beta = 0.6
observe cases ~ Poisson(0.5 * infection)
"""


def draws(result, scenario, kind, name):
    """As (days, draws)."""
    frame = result.trajectories().query("scenario == @scenario and kind == @kind and name == @name")
    return frame.value.to_numpy().reshape(-1, result["draws"])


@pytest.mark.parametrize("dynamics", ["ode", "euler", "binomial steps=2", "gillespie"])
def test_a_flow_of_rate_zero_changes_nothing(dynamics):
    scenarios = {
        "flow": "jab: S -> V @ 0 * S",
        "open": "birth: -> S @ 0; death: X -> @ 0 * X for X in S, I, R",
        "event": "uptake ~ Beta(8, 2); campaign: S -> V @ 0 * uptake * S at 2024-01-02",
    }
    asked = {"days": 25, "draws": 40, "set": f"dynamics={dynamics}", "ask": "cumulative(cases)", "paths": True}
    result = epivane.simulate(MODEL, scenario=scenarios, **asked)
    frame = result.trajectories().query("kind != 'derived'")
    assert frame.difference.eq(0).all()
    for name in scenarios:
        assert np.array_equal(draws(result, name, "stream", "cases"), draws(result, "baseline", "stream", "cases"))
    alone = epivane.simulate(MODEL, **asked)
    assert np.array_equal(draws(alone, "baseline", "stream", "cases"), draws(result, "baseline", "stream", "cases"))


@pytest.mark.parametrize(
    ("lines", "also", "lost"),
    [
        ("death: X -> @ X / 9000 for X in S, I", "", "never leave the population"),
        ("a: S -> @ S / 9000\nb: I -> @ I / 9000\nc: R -> @ R / 9000", "", "never leave the population"),
        ('strata age\nlabels age = "a", "b"\nolder: X -> X[next age] @ X / 900 for X in S, R', "", "never change age"),
        ("death: X -> @ X / 9000 for X in S, I", "death_V: V -> @ V / 9000", None),
        ("leaving: S -> @ S / 9000", "", None),
    ],
)
def test_a_new_compartment_that_escapes_death_or_ageing_is_warned_of(lines, also, lost):
    model = FIXED.replace("0.5 * infection", "0.5 * total(infection)" if "strata" in lines else "infection") + lines
    jabs = f"jab: S -> V @ 0.01 * S; {also}"
    for flags in ({"scenario": {"one": jabs, "two": jabs + "; beta = 0.5"}}, {"given": jabs}):
        warnings = epivane.simulate(model, days=10, draws=5, **flags)["warnings"]
        assert [lost in text for text in warnings if "new-compartment" in text] == [True] * bool(lost)


LEAKY = "jab: S -> V @ 0.05 * S; breakthrough: V -> I @ beta * V * I / N"
APART = "jab: S -> V @ 0.05 * S; breakthrough: V -> J @ beta * V * I / N; clearing: J -> R @ J / 4"


@pytest.mark.parametrize(
    ("seen", "lines", "scenario", "uncounted"),
    [
        ("infection", "", LEAKY, ["'breakthrough' is not counted in cases"]),
        ("infection", "", f"{LEAKY}; observe cases ~ Poisson(0.5 * (infection + breakthrough))", []),
        ("recovery", "", LEAKY, []),
        ("I", "waning: R -> S @ R / 50", APART.replace("* I /", "* (I + J) /"), ["'breakthrough' is not counted in"]),
        ("I", "infections infection", LEAKY, ["add 'infections infection, breakthrough'"]),
        ("recovery", "", "isolation: I -> Q @ I / 5; release: Q -> R @ Q / 4", ["'release' is not counted in cases"]),
        ("infection", "", "jab: S -> V @ 0.05 * S; fading: V -> S @ V / 50", []),
    ],
)
def test_a_new_route_around_what_is_counted_is_warned_of(seen, lines, scenario, uncounted):
    model = FIXED.replace("0.5 * infection", f"0.5 * {seen}") + lines
    warnings = epivane.simulate(model, days=10, draws=5, scenario={"plan": scenario})["warnings"]
    warnings = [text for text in warnings if "new-flow-not-counted" in text]
    assert len(warnings) == len(uncounted) and all(map(str.__contains__, warnings, uncounted))


def test_a_vaccine_that_does_nothing_averts_nothing_once_its_infections_are_counted():
    scenario = f"{LEAKY}; observe cases ~ Poisson(0.5 * (infection + breakthrough))"
    for outcome in epivane.simulate(FIXED, days=40, draws=5, scenario={"plan": scenario})["averted"]:
        assert outcome["scenarios"]["plan"]["share"]["median"] == pytest.approx(0, abs=1e-9)


def test_runs_stay_paired_over_many_batches(monkeypatch):
    monkeypatch.setattr("epivane.engine.paths._BATCH_CELLS", 9000)
    result = epivane.simulate(MODEL, days=12, draws=200, set="dynamics=binomial", scenario="a: jab: S -> V @ 0 * S")
    assert result.trajectories().difference.eq(0).all()


def test_a_campaign_and_a_leaky_vaccine_match_scipy():
    plan = "jabs: campaign: S -> V @ 0.4 * S at 10; drip: S -> V @ 0.01 * S; leak: V -> I @ 0.2 * beta * V * I / N"
    result = epivane.simulate(FIXED, days=60, draws=2, scenario=plan, per="1000 campaign", paths=True)

    def solved(rate, share):
        def slope(_, y):
            s, i, v, _ = y
            force = 0.6 * i / 10000
            new = force * (s + 0.2 * v)
            return [-force * s - rate * s, new - i / 4, rate * s - 0.2 * force * v, new]

        s, i, v, total = solve_ivp(slope, (0, 10), [9990, 10, 0, 0], rtol=1e-10, atol=1e-10).y[:, -1]
        end = solve_ivp(slope, (10, 60), [s - share * s, i, v + share * s, total], rtol=1e-10, atol=1e-10).y[:, -1]
        return end, share * s

    (without, _), (with_jabs, doses) = solved(0, 0), solved(0.01, 0.4)
    assert draws(result, "jabs", "compartment", "V")[-1, 0] == pytest.approx(with_jabs[2], rel=1e-3)
    figures = next(x for x in result["averted"] if x["kind"] == "infections")["scenarios"]["jabs"]
    fewer = without[3] - with_jabs[3]
    expected = {"averted": fewer, "share": fewer / without[3], "per": 1000 * fewer / doses}
    assert {key: figures[key]["median"] for key in expected} == pytest.approx(expected, rel=1e-3)
    assert figures["best"] == 1


@pytest.mark.parametrize(
    "likelihood",
    [
        "Poisson(300 * level)",
        "NegativeBinomial(300 * level, 4)",
        "BetaBinomial(900, level / 3, 20)",
        "Gamma(mean=level, sd=0.5)",
    ],
)
def test_observation_noise_is_paired(likelihood):
    model = f"decay: A -> B @ A\ninitial A = 1\nlevel = 1\nobserve y ~ {likelihood}"
    result = epivane.simulate(model, days=3, draws=2000, scenario="more: level = 1.05")
    before, after = (draws(result, name, "stream", "y")[-1] for name in ("baseline", "more"))
    assert np.corrcoef(before, after)[0, 1] > 0.95


def test_an_uncertain_value_has_its_prior_and_is_shared():
    plan = "uptake ~ Beta(8, 2); campaign: S -> V @ uptake * 100 at {}"
    result = epivane.simulate(FIXED, days=9, scenario={"a": plan.format(2), "b": plan.format(5)}, paths=True)
    first, second = (draws(result, name, "compartment", "V")[-1] / 100 for name in "ab")
    assert first == pytest.approx(second)
    assert stats.kstest(first, stats.beta(8, 2).cdf).pvalue > 1e-4


def test_scenarios_build_on_what_is_given():
    result = epivane.simulate(FIXED, days=30, draws=2, given="beta = 2 * beta", scenario="half: beta = beta / 4")
    for name, beta in {"baseline": 1.2, "half": 0.3}.items():
        alone = epivane.simulate(FIXED, days=30, draws=2, set={"beta": beta})["totals"]["infection"]["median"]
        run = result["scenarios"].get(name, result)
        assert run["totals"]["infection"]["median"] == pytest.approx(alone, rel=1e-3)


def test_a_given_change_of_a_parameter_is_changed_again():
    result = epivane.simulate(MODEL, days=9, given="beta = 2 * beta", scenario="back: beta = beta / 2", ask="beta")
    before, after = (run["answers"][0]["median"] for run in (result, result["scenarios"]["back"]))
    assert before == pytest.approx(2 * after)
    assert after == pytest.approx(0.7, rel=0.02)


def test_against_another_scenario():
    plans = {"soon": "campaign: S -> V @ 2000 at 5", "late": "campaign: S -> V @ 2000 at 25"}
    result = epivane.simulate(
        FIXED, days=80, draws=2, scenario=plans, against="late", ask="Doses: cumulative(campaign)", per="Doses"
    )
    totals = {
        name: run["totals"]["infection"]["median"] for name, run in {"baseline": result, **result["scenarios"]}.items()
    }
    figures = next(x for x in result["averted"] if x["kind"] == "infections")["scenarios"]
    assert figures["soon"]["averted"]["median"] == pytest.approx(totals["late"] - totals["soon"])
    assert figures["soon"]["per"]["median"] == pytest.approx((totals["late"] - totals["soon"]) / 2000)
    assert result["differences"]["totals"]["infection"]["median"] == pytest.approx(totals["baseline"] - totals["late"])
    assert result["answers"][0]["median"] == 0
    assert repr(result).index("Answers") < repr(result).index("Averted") < repr(result).index("Streams")


def test_a_sweep_is_its_scenarios_one_by_one():
    plan = "campaign: S -> V @ 3000 at {}"
    result = epivane.simulate(
        FIXED, days=60, draws=2, scenario={"jabs": plan.format("day")}, sweep="day = 5 to 15 by 5"
    )
    assert result["sweep"]["values"] == [5, 10, 15]
    alone = epivane.simulate(FIXED, days=60, draws=2, scenario={"x": plan.format(10)})
    assert result["scenarios"]["jabs, day = 10"]["totals"] == alone["scenarios"]["x"]["totals"]
    assert "Sweep" in repr(result)
    assert result.plot().axes[0].get_xlabel() == "day"
    assert len(result.plot("averted").axes) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_in_a_file(tmp_path, encoding):
    (file := tmp_path / "my plan.epi").write_bytes(
        "# café\r\nshare = 0.3\r\njab: S -> V @ share * S at 4\r\n".encode(encoding)
    )
    result = epivane.simulate(FIXED, days=9, draws=2, scenario=[file, f"other: {file}"])
    assert list(result["scenarios"]) == ["my plan", "other"]
    assert result["scenarios"]["other"]["totals"]["jab"]["median"] > 2900


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"scenario": "a: bta = 0.1"}, "Did you mean 'beta'"),
        ({"given": "bta = 0.1"}, "Did you mean 'beta'"),
        ({"scenario": "a: jab: S -> V @ 5"}, "does not vanish"),
        ({"scenario": "a: infection: S -> R @ S"}, "Keep its ends"),
        ({"scenario": "a: stages I = 3"}, "only to the compartments that it adds"),
        ({"scenario": "a: strata age"}, "can't change the population"),
        ({"scenario": "missing.epi"}, "Can't read the scenario missing.epi"),
        ({"scenario": "a: beta = 1", "against": "b"}, "no scenario 'b'"),
        ({"scenario": "a: beta = 1", "per": "doses"}, "--per takes a flow"),
        ({"scenario": "a: x = 2; beta = x", "ask": "x"}, "define what it needs with --given"),
        ({"against": "a"}, "Add one with --scenario"),
        ({"sweep": "beta = 0 to 1 by 0.001"}, "limit is 50"),
        ({"sweep": "beta = 1, 2024-01-01"}, "both dates and numbers"),
        ({"sweep": "bta = 1, 2"}, "Did you mean 'beta'"),
        ({"ask": ["a: I", "a: S"]}, "'a' is taken"),
        ({"until": "2024-01-01"}, "takes a number"),
        ({"until": 5, "days": 5}, "Keep one"),
    ],
)
def test_mistakes(flags, message):
    with pytest.raises(epivane.EpivaneError, match=message):
        epivane.simulate(FIXED, draws=2, **flags)


@pytest.mark.slow
def test_a_forecast_takes_additions_only_in_the_future(flu):
    plan = "jabs: uptake ~ Beta(8, 2); campaign: S -> V @ uptake * S at {}"
    result = epivane.forecast(
        flu, until="1978-02-08", scenario=plan.format("forecast_start"), ask="Ill: highest(I) > 9"
    )
    assert (result["to"], result["answers"][0]["name"]) == ("1978-02-08", "Ill")
    assert (
        result["scenarios"]
        == epivane.forecast(flu, days=11, scenario=plan.format("forecast_start"), ask="Ill: highest(I) > 9")[
            "scenarios"
        ]
    )
    for flag in ("scenario", "given"):
        with pytest.raises(epivane.EpivaneError, match="alters the past, from 1978-01-25"):
            epivane.forecast(flu, **{flag: plan.format("1978-01-25")})


@pytest.mark.slow
def test_a_random_outbreak_goes_on_from_its_sampled_path(tmp_path):
    model = FIXED.replace("beta = 0.6", "beta ~ LogNormal(-0.5, 0.2)\ndynamics binomial").replace("10000", "300")
    epivane.simulate(model, days=8, draws=1, out=(data := tmp_path / "data.csv"))
    fit = fitted(model, data, draws=100, chains=2)
    result = epivane.forecast(fit, days=9, scenario={"none": "jab: S -> V @ 0 * S", "all": "jab: S -> V @ S at 8"})
    assert result.trajectories().query("scenario == 'none' and kind != 'derived'").difference.eq(0).all()
    assert result["scenarios"]["all"]["totals"]["infection"]["upper"] == 0
    with pytest.raises(epivane.EpivaneError, match="alters the past"):
        epivane.forecast(fit, scenario="early: jab: S -> V @ 0.1 * S")


def test_titles_and_thresholds_are_shown():
    model = FIXED + 'title I "Ill $at$ home" in "people"\ntitle cases "Reported cases"'
    result = epivane.simulate(model, days=40, draws=20, ask="Full: highest(I) > 5000")
    assert "I: Ill $at$ home (people)" in repr(result)
    first, second = result.plot().axes
    assert (first.get_title("left"), first.get_ylabel()) == ("Ill $at$ home", "people")
    assert second.get_title("left") == "Reported cases, a day"
    assert [line.get_ydata()[0] for line in first.lines if line.get_label() == "Full: 5,000"] == [5000]
    with pytest.raises(epivane.ModelError, match="'J' is not in the model"):
        epivane.check(FIXED + 'title J "Ill"')
