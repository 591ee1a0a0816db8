import numpy as np
import pandas as pd
import pytest
from fits import fitted
from scipy import stats

import epivane
from epivane.language.parser import read_model
from epivane.publication.variations import usual_variations

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")
ENDS = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def values(document, name):
    return next(quantity["values"] for quantity in document["quantities"] if quantity["name"] == name)


def error(level, effective):
    """The Monte Carlo standard error of a Normal's quantile, in standard deviations."""
    return np.sqrt(level * (1 - level) / effective) / stats.norm.pdf(stats.norm.ppf(level))


@pytest.mark.slow
def test_against_a_conjugate_posterior():
    model = (
        "decay: A -> B @ A\ninitial A = 1\nrate ~ Gamma(shape=4, rate=1)\nscale = 1\nobserve y ~ Poisson(scale * rate)"
    )
    fit = fitted(model, pd.DataFrame({"day": range(8), "y": [3, 6, 4, 5, 2, 7, 4, 5]}))
    vary = {"prior": "rate ~ Gamma(shape=6, rate=2)", "small": "scale = 1.05", "large": "scale = 3"}
    result = epivane.sensitivity(fit, vary=vary, workers=1)
    assert [x["method"] for x in result["variations"]] == ["reweighted", "reweighted", "refitted"]
    for variation, (shape, rate) in zip(result["variations"], [(42, 10), (40, 9.4), (40, 25)], strict=True):
        exact, found = stats.gamma(shape, scale=1 / rate), values(result, "rate")[variation["name"]]
        for key, level in ENDS.items():
            assert abs(found[key] - exact.ppf(level)) < 5 * exact.std() * error(
                level, variation.get("effective_draws", 1000)
            )


@pytest.mark.slow
def test_reweighting_agrees_with_refits(flu):
    asked = {"vary": ["beta ~ Normal(1.7, 0.3, lower=0)", "population=770"], "ask": "Ill: I", "days": 3, "workers": 1}
    weighted, refitted = (epivane.sensitivity(flu, refit=refit, **asked) for refit in (False, True))
    assert {x["method"] for x in weighted["variations"]} == {"reweighted"}
    for variation in weighted["variations"]:
        for name in ("Ill", "beta", "gamma", "Rt"):
            first, second = (values(result, name)[variation["name"]] for result in (weighted, refitted))
            sd = (second["upper"] - second["lower"]) / 3.92
            for key, level in ENDS.items():
                assert abs(first[key] - second[key]) < 5 * sd * np.hypot(
                    error(level, variation["effective_draws"]), error(level, 1500)
                )
    assert [axes.get_title("left") for axes in weighted.plot(show=["Ill", "beta"]).axes] == ["Ill", "beta"]


@pytest.mark.slow
def test_a_wider_range_is_refitted_and_uncertainty_is_traced():
    model = (
        "decay: A -> B @ A\ninitial A = 1\nm ~ Uniform(0, 2)\nfree ~ Normal(0, 1)\nobserve y ~ Normal(m + 0 * free, 1)"
    )
    fit = fitted(model, pd.DataFrame({"day": range(4), "y": [2.5, 3.5, 2.8, 3.2]}))
    asked = {"Free": "free", "Both": "free + 8 * m", "Noisy": "y"}
    result = epivane.sensitivity(fit, vary="m ~ Uniform(0, 6)", ask=asked, workers=1)
    assert "allows values" in result["variations"][0]["because"]
    assert values(result, "m")["m ~ Uniform(0, 6)"]["median"] == pytest.approx(3, abs=0.1)
    free, both, noisy = result["uncertainty"].values()
    assert (list(free["together"]), free["future"], free["alone"]["free"]) == (["free"], 0, pytest.approx(1))
    assert set(both["together"]) == {"m", "free"}
    assert noisy["future"] > 0.85


def test_the_usual_variations():
    model = read_model("""population 100
        infection: S -> I @ a * b * c * d * e * S * I / N * step(day)
        recovery: I -> R @ I / stay
        initial I = 1
        a ~ Normal(2, 0.5, lower=0)
        b ~ Beta(8, 4)
        c ~ Gamma(shape=6, rate=2)
        d ~ Uniform(0.4, 0.8)
        e ~ Weibull(shape=2, scale=1)
        stay = 5
        day = 2020-03-10
        unused = 3
        start 2020-03-01""")
    variations, skipped = usual_variations(model, [])
    assert [change for variation in variations for change in variation.changes] == [
        *("a ~ Normal(2, 1, lower=0)", "b ~ Beta(4, 2)", "c ~ Gamma(shape=3, rate=1)", "d ~ Uniform(0.2, 1)"),
        *("stay = 4", "stay = 6", "day = 2020-03-07", "day = 2020-03-13"),
    ]
    assert skipped == ["e"]
