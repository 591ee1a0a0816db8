"""Delays that the data make longer than their priors expect."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from advice import flags_in, lines_in
from fits import fitted
from scipy import stats

import epivane
from epivane.errors import warning_code
from epivane.fitting.delay_lengths import delay_warnings, outgrown
from epivane.fitting.job_spec import JobSpec
from epivane.fitting.model_draws import ModelDraws, build_problem
from epivane.forecasting.options import DecisionOptions
from epivane.forecasting.scenario_draws import under_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")

MODEL = """
start 2021-01-04
population 1e5
infection: S -> I @ beta * S * I / N
recovery: I -> R @ 0.25 * I
initial I = 10
beta ~ LogNormal(log(0.6), 0.2)
wait ~ LogNormal(log(5), 0.2)
observe cases ~ Poisson(0.1 * infection + 0.1)
observe deaths ~ Poisson(0.01 * delayed(infection, Gamma(mean=wait, sd=2)) + 0.1)
"""
DELAY = "Gamma(mean=wait, sd=2)"
ROWS = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=10), "cases": 1, "deaths": 1})


def bound(text, **options):
    job = JobSpec.of(text, ROWS, options).job()
    return job, build_problem(job)


def draws(wait):
    return {"beta": np.full(4, 0.6), "wait": np.full(4, float(wait))}


@pytest.fixture
def long_delay(shared):
    return fitted(MODEL, shared / "faults" / "long-delay.csv")


@pytest.mark.slow
def test_a_delay_far_beyond_its_prior_is_estimated(long_delay):
    summary = epivane.summary(long_delay)
    wait = summary["parameters"]["wait"]
    assert summary["converged"]
    assert [wait[key] for key in ("median", "lower", "upper")] == pytest.approx([17.9, 17.5, 18.3], abs=0.1)
    assert "proved longer than its priors expect" in summary["sampler"]["story"][0]


@pytest.mark.slow
def test_scenarios_keep_the_fitted_length_or_lengthen_it(long_delay):
    posterior = epivane.load(long_delay)._posterior
    runs = under_scenarios(
        posterior.model_draws.thinned(20),
        posterior.job,
        DecisionOptions(scenario=["beta = 0.5", "wait = 2 * wait"]).queries(),
        100,
    )
    baseline, other, doubled = (max(run.problem.lowering.delays.spans.values()) for run in runs.values())
    assert baseline == other
    assert doubled > 2 * 17.9 + 3 * 2


def test_an_unchanged_delay_keeps_even_a_length_that_is_too_short():
    job, problem = bound(MODEL)
    runs = under_scenarios(
        ModelDraws(problem, draws(18), 4, 1, (0,)),
        job,
        DecisionOptions(scenario=["beta = 0.5"]).queries(),
        problem.days,
    )
    assert len({run.problem.decisions.delay_lengths[DELAY] for run in runs.values()}) == 1


@pytest.mark.slow
@pytest.mark.long
def test_a_particle_fit_lengthens_its_delay_and_names_the_flags_it_ignores():
    text = f"""
dynamics binomial
population 2000
leave: A -> B @ 20 * A
initial A = 2000
wait ~ LogNormal(log(5), 0.2)
observe seen ~ Poisson(delayed(leave, {DELAY}) + 0.1)
start 0
"""
    shape, days = (18 / 2) ** 2, np.arange(30)
    counts = np.round(2000 * np.diff(stats.gamma.cdf(np.arange(31) - 0.5, shape, scale=18 / shape)))
    summary = epivane.fit(text, pd.DataFrame({"day": days, "seen": counts}), draws=50, thin=2, warmup=10).summary()
    assert summary["sampler"]["name"] == "particles"
    assert summary["parameters"]["wait"]["median"] == pytest.approx(18, abs=0.15)  # its sd is 2 / sqrt(2000)
    assert "A particle fit makes no use of --warmup or --thin." in summary["sampler"]["story"]


@pytest.mark.parametrize(
    "text", [MODEL, MODEL.replace("start 2021-01-04", ""), MODEL.replace("sd=2)", "sd=2), max=14")]
)
def test_a_delay_as_its_prior_expects_is_left_alone(text):
    problem = bound(text)[1]
    assert outgrown(problem, draws(6)) == {}
    assert list(delay_warnings(problem, draws(6))) == []


@pytest.mark.slow
def test_a_saved_fit_whose_delay_was_cut_is_doubted(tmp_path, monkeypatch):
    data = ROWS.assign(date=pd.date_range("2021-01-04", periods=10))
    with monkeypatch.context() as older:  # which took a delay's length from its prior, and said nothing
        older.setattr("epivane.fitting.fit.may_outgrow", lambda _: False)
        older.setattr("epivane.fitting.fit.outgrown", lambda *_: {})
        older.setattr("epivane.fitting.fit.delay_warnings", lambda *_: [])
        text = MODEL + "observe mean_wait ~ Normal(wait, 0.1)"
        epivane.fit(text, data.assign(mean_wait=18), draws=30, chains=1, out=tmp_path / "old.nc")
    assert "outgrown-delay" in [doubt["cause"] for doubt in epivane.summary(tmp_path / "old.nc")["doubts"]]
    assert "outgrown-delay" in epivane.forecast(tmp_path / "old.nc", days=1)["warning_codes"]
    assert "outgrown-delay" not in epivane.fit(text, data.assign(mean_wait=18), draws=30).summary()["warning_codes"]


def test_a_max_that_cuts_the_fitted_delay():
    text = MODEL.replace("sd=2)", "sd=2), max=18")
    (message,) = delay_warnings(problem := bound(text)[1], draws(18))
    assert (warning_code(message), outgrown(problem, draws(18))) == ("fitted-delay-cut", {})
    (advised,) = lines_in(message)
    assert list(delay_warnings(bound(text.replace("max=18", advised))[1], draws(18))) == []


@pytest.mark.parametrize("trailing", [f"delayed(infection, {DELAY})", "lag(infection, wait)"])
def test_an_automatic_start_that_the_fitted_delay_reaches_past(trailing):
    text = MODEL.replace("start 2021-01-04", "").replace(f"delayed(infection, {DELAY})", trailing)

    def warnings(**options):
        job, problem = bound(text, **options)
        longer = replace(problem.decisions, delay_lengths=outgrown(problem, draws(18)))
        return list(delay_warnings(build_problem(job, decided=longer), draws(18)))

    (message,) = warnings()
    ((flag, change),) = flags_in(message)
    assert (warning_code(message), flag) == ("start-too-late", "--set")
    assert bound(text, set=change)[1].streams[1].rows.first[0] >= 18
    assert warnings(set=change) == []
