"""Samples, categories of change, peaks, nowcasts and totals, from draws whose answers are known."""

import json

import numpy as np
import pandas as pd
import pytest
from mock_hubs import place_draws, saturdays, submitted
from scipy import stats

import epivane
from epivane.errors import EpivaneError, warning_code
from epivane.hubs.derived_targets import change_probabilities
from epivane.hubs.settings import read_settings, ready_made

SEASON = saturdays("2024-11-02", 14)  # the first six are reported by the round of 2024-12-14
REPORTED = dict(zip(SEASON, [10, 20, 139, 80, 60, 50], strict=False))
LEVEL = np.arange(100.0)


def place(name="North", later=lambda week: LEVEL + week, reported=REPORTED, revised=None, **keywords):
    draws = {SEASON[5]: revised} if revised is not None else {}
    return place_draws(name, draws | {end: later(week) for week, end in enumerate(SEASON[6:])}, reported, **keywords)


def values(table, target, kind, location="North"):
    rows = table.query("target == @target and output_type == @kind and location == @location")
    return rows.set_index(["horizon", "output_type_id"])["value"]


def test_a_peak_is_of_the_whole_season_and_tied_weeks_share_a_draw(whole):
    """A quarter of the draws pass the reported 139 in the ninth week, and another quarter equal it."""
    ninth = np.repeat([0, 0, 139, 200], 25)
    _, table = submitted([place(later=lambda week: ninth if week == 2 else LEVEL)], **whole)
    assert values(table, "peak inc hosp", "quantile").tolist() == [139, 139, 139, 154, 200]
    weeks = values(table, "peak week inc hosp", "pmf")["NA"]
    assert weeks[weeks > 0].to_dict() == {SEASON[2]: 0.625, SEASON[8]: 0.375}


def test_a_peak_is_not_given_from_part_of_a_season(whole):
    late = place("South", reported={end: REPORTED[end] for end in SEASON[3:6]})
    submission, table = submitted([place(), late], **whole)
    assert set(table.query("target == 'peak inc hosp'")["location"]) == {"North"}
    assert "lack 2024-11-02" in submission.left_out["the quantiles of 'peak inc hosp' for South"]
    with pytest.raises(EpivaneError, match="Give the whole season's data"):
        submitted([late], **whole | {"target": "peak inc hosp"})


def test_an_earlier_season_has_a_peaks_height_but_not_its_week(whole, rules, folder):
    rules["rounds"][0]["model_tasks"][3]["output_type"]["pmf"]["output_type_id"]["required"] = saturdays(
        "2025-11-01", 14
    )
    (folder / "later.json").write_text(json.dumps(rules))
    submission, table = submitted([place()], **whole | {"tasks": "later.json"})
    assert set(values(table, "peak inc hosp", "quantile")) == {139}
    assert "another season" in submission.left_out["the pmf of 'peak week inc hosp'"]


def test_a_change_is_measured_from_each_draws_own_revision_of_the_last_week(whole):
    """In North, 30 admissions are 10 in 100,000: an increase at horizons 0 to 2, and stable at horizon 3."""
    _, table = submitted([place(later=lambda week: 5 * LEVEL + 30, revised=5 * LEVEL)], **whole)
    chances = values(table, "wk hosp change", "pmf")
    assert list(chances[chances == 1].index) == [*((h, "increase") for h in "012"), ("3", "stable")]
    assert values(table, "wk inc hosp", "median")["-1", "NA"] == 248


@pytest.mark.parametrize(
    ("change", "population", "category"),
    [
        (9, 1e5, 2),
        (10, 1e5, 4),
        (29, 1e7, 2),
        (30, 1e7, 3),
        (169, 1e7, 3),
        (171, 1e7, 4),
        (-30, 1e7, 1),
        (-171, 1e7, 0),
    ],
)
def test_the_ready_made_thresholds(change, population, category):
    rule = read_settings("flusight").of("wk flu hosp rate change").change
    assert change_probabilities(np.array([change]), population, rule, 0)[category] == 1


def test_a_sample_is_one_path_with_an_id_of_its_own(whole):
    _, table = submitted([place(), place("South")], **whole)
    paths = table.query("output_type == 'sample'").pivot(index="output_type_id", columns="horizon", values="value")
    assert paths.shape == (40, 4) and (paths.diff(axis=1).iloc[:, 1:] == 1).all(axis=None)
    assert sorted(set(paths["0"])) == list(range(0, 100, 5))


def test_what_is_left_out_has_a_reason_and_is_an_error_if_named(whole):
    without = whole | {"hub_settings": None}
    submission, _ = submitted([place()], **without)
    assert "reported_by_now" in submission.left_out["horizon -1 of 'wk inc hosp'"]
    assert "--hub-settings" in submission.left_out["'wk hosp change'"]
    for outputs, message in {"nowcast": "reported_by_now", "change": "--hub-settings", "mean": "takes none"}.items():
        with pytest.raises(EpivaneError, match=message):
            submitted([place()], **without | {"outputs": outputs})
    with pytest.raises(EpivaneError, match="Did you mean 'sample'"):
        submitted([place()], **whole | {"outputs": "quantiles,sampel"})


def test_without_outputs_only_the_coming_weeks_quantiles_are_written(whole):
    _, table = submitted([place(revised=LEVEL)], **whole | {"outputs": None})
    assert set(table["target"]) == {"wk inc hosp"} and set(table["output_type"]) == {"quantile"}
    assert set(table["horizon"]) == set("0123")


def test_a_total_of_one_fit_is_summed_draw_by_draw(whole):
    parts = {"North": LEVEL, "South": 200 - LEVEL, "All": 7 * LEVEL}
    places = [place("", lambda week, x=x: x, labels=(("location", name),)) for name, x in parts.items()]
    submission, table = submitted(places, total="All", **whole)
    assert set(table.query("location == 'All' and target == 'wk inc hosp'")["value"]) == {200}
    assert set(values(table, "peak inc hosp", "quantile", "All")) == {2 * 139} and not submission.warnings


def test_a_total_of_separate_fits_takes_them_as_independent_and_has_no_samples(whole):
    noise = np.random.default_rng(0).normal(1000, 100, 4000)
    submission, table = submitted(
        [place(name, lambda week: noise) for name in ("North", "South")], total="All", **whole
    )
    quantiles = values(table, "wk inc hosp", "quantile", "All")["0"]
    assert quantiles[0.75] - quantiles[0.25] == pytest.approx(1.349 * 100 * 2**0.5, rel=4 * 1.17 / 4000**0.5)
    assert not len(values(table, "wk inc hosp", "sample", "All"))
    assert [*map(warning_code, submission.warnings)] == ["total-of-separate-fits"]


def test_a_total_needs_every_place_unless_they_are_named(whole):
    with pytest.raises(EpivaneError, match="--total All would lack South"):
        submitted([place()], total="All", **whole)
    with pytest.raises(EpivaneError, match="needs the hub's list of places"):
        submitted([place()], total="All")
    assert "All" in set(submitted([place()], total="All=North", **whole)[1]["location"])


def test_data_from_after_a_round_are_warned_of(whole):
    late = place_draws("North", {SEASON[7]: LEVEL}, data_end=SEASON[6])
    assert "data-after-round" in map(warning_code, submitted([late], **whole)[0].warnings)


@pytest.mark.parametrize("name", ready_made())
def test_ready_made_settings_name_only_the_hubs_own_targets(name, shared):
    text = (shared / f"data/hubs/{name}.json").read_text()
    assert all(f'"{target}"' in text for target in read_settings(name).targets)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon_0 = ", "not a hub's settings in TOML"),
        ("[targets.'peak inc hosp']\nof = 'wk inc hsp'", "Did you mean 'wk inc hosp'"),
        ("horizon0 = 1", "'horizon0' was unexpected"),
        ("season = [2024-01-06, 'May']", "'May' is not a 'date'"),
        ("[targets.other]\nwhole_numbers = true", "describes no target"),
        ("[targets.'wk inc hosp']\nwhole_numbers = 'yes'", "wk inc hosp, whole_numbers: 'yes' is not"),
    ],
)
def test_bad_settings_are_refused(whole, folder, text, message):
    (folder / "bad.toml").write_text(text)
    with pytest.raises(EpivaneError, match=message):
        submitted([place()], **whole | {"hub_settings": "bad.toml"})


@pytest.mark.slow
def test_a_named_peak_counts_the_weeks_before_the_window(whole, districts):
    options = whole | districts | {"target": "peak inc hosp", "outputs": None, "out": "peak.csv"}
    epivane.forecast("weekly.epi", "weekly.csv", days=7, window=21, set={"start": "2024-09-29"}, **options)
    highest = pd.read_csv("weekly.csv").groupby("district")["admissions"].max()
    assert pd.read_csv("peak.csv").groupby("location")["value"].median().to_dict() == highest.to_dict()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")
def test_horizon_minus_1_is_the_last_week_as_revised_in_a_forecast_and_a_backtest(whole, here, folder):
    """The model takes half of the last week to be reported."""
    share = "(0.5 + 0.5 * reported_by_now(Gamma(mean=7, sd=0.1)))"
    model = (folder / "weekly.epi").read_text().replace("admitted * infection", f"admitted * infection * {share}")
    data = pd.read_csv("weekly-releases.csv").query("district == 'South' and published == '2024-12-21'")
    data.loc[data.index[-1], "admissions"] = reported = data["admissions"].iloc[-1] // 2
    options = whole | here | {"location": "South", "as_of": "published", "set": "population=120000"}
    epivane.forecast(model, data, out="now.csv", **options)
    epivane.backtest(model, data, out="past.csv", **options)
    table = pd.read_csv("now.csv").query("horizon == -1 and output_type == 'quantile'")["value"].tolist()
    assert reported < table[0] < 2 * reported < table[-1]
    assert (folder / "now.csv").read_text() == (folder / "past.csv").read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")
def test_a_blank_day_is_drawn_with_the_draws_that_can_be_run(whole, here):
    """The rate turns negative after the data in a fifth of the draws. A week holds about 70."""
    model = """population 1_000_000
    leaving: A -> B @ 0.00001 * A * (1 - step(fall) * 2)
    fall ~ Uniform(2024-12-08, 2025-04-27)
    observe left ~ Poisson(leaving)"""
    data = pd.DataFrame({"date": pd.date_range("2024-11-24", "2024-12-07"), "left": [*[10] * 12, None, 10]})
    options = whole | here | {"location": "North", "outputs": "nowcast", "round": "2024-12-14"}
    answer = epivane.backtest(model, data, **options)
    assert "invalid-draws" in answer["warning_codes"]
    last = answer.forecasts.query("horizon == -1")["value"].tolist()
    assert last == pytest.approx(60 + stats.poisson(10).ppf([0.025, 0.25, 0.5, 0.75, 0.975]), abs=1)
