"""Forecasts as a hub's rows: its calendar, units, levels and required values."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from advice import flags_in
from mock_hubs import day, place_draws, saturdays, submitted

from epivane.errors import EpivaneError, warning_code
from epivane.hubs.hubverse import Hub
from epivane.hubs.options import HubOptions
from epivane.readers.series import day_text

DRAWS = np.linspace(-2, 38, 401)  # whose quantile at p is 40 p - 2


def place(name="North", horizons=(0, 1), draws=DRAWS, first="2024-12-14", **keywords):
    return place_draws(name, {day_text(day(first) + 7 * h): draws for h in horizons}, **keywords)


def changed(folder, change):
    rules = json.loads((folder / "weekly-tasks.json").read_text())
    change(rules["rounds"][0]["model_tasks"][0])
    (folder / "changed.json").write_text(json.dumps(rules))
    return "changed.json"


def in_units(units, **value):
    def change(task):
        task["target_metadata"] = [{"target_id": "wk inc hosp", "target_units": units}]
        task["output_type"]["quantile"]["value"] = {"type": "double", "minimum": 0, **value}

    return change


def test_the_rules_choose_levels_horizons_and_range_and_say_so(folder):
    submission, table = submitted([place(horizons=(3, 4))], tasks="weekly-tasks.json")
    assert list(table)[:5] == ["reference_date", "target", "horizon", "location", "target_end_date"]
    assert table.iloc[0, :6].tolist() == ["2024-12-14", "wk inc hosp", "3", "North", "2025-01-04", "quantile"]
    assert table.iloc[:, -2:].to_numpy().tolist() == [[0.025, 0], [0.25, 8], [0.5, 18], [0.75, 28], [0.975, 37]]
    assert "no horizon 4" in submission.warnings[0] and "outside the hub's range" in submission.warnings[1]


def test_an_axis_fills_the_column_of_its_name_and_a_lone_place_is_named(folder):
    tasks = changed(folder, lambda task: task["task_ids"].update(age={"optional": ["young", "old"]}))
    _, table = submitted([place("", labels=(("age", "old"),))], tasks=tasks, location="South")
    assert table.iloc[0].to_dict().items() >= {"age": "old", "location": "South"}.items()


def test_only_the_streams_that_target_names_are_submitted(folder):
    both = [place(), place(stream="deaths")]
    with pytest.raises(EpivaneError, match="takes no quantiles of 'admissions'"):
        submitted(both, tasks="weekly-tasks.json")
    assert len(submitted(both, tasks="weekly-tasks.json", target="deaths=wk inc hosp")[1]) == 2 * 5


@pytest.mark.parametrize(
    ("given", "change", "message"),
    [
        ([place("West")], lambda task: None, "location may not be 'West'"),
        ([place("")], lambda task: None, "--location"),
        ([place(horizons=[5])], lambda task: None, "no forecast has a horizon that it takes"),
        ([place()] * 2, lambda task: None, "the same task ids"),
        ([place()], lambda task: task["task_ids"]["location"].update(required=["South"]), "requires location South"),
        ([place()], lambda task: task["output_type"].update(pmf={"is_required": True}), "Can't write the pmf"),
        ([place()], lambda task: task.pop("task_ids"), "is not a hub's tasks.json"),
        ([place(first="2024-12-15", data_end="2024-12-08")], lambda task: None, "end on Sunday.*hub's on Saturday"),
        ([place()], in_units("proportion"), "is a count, and the unit of 'wk inc hosp' is 'proportion'"),
        ([place()], in_units("percentage", maximum=100), "is a count"),
        ([place(discrete=False)], in_units("proportion"), "is 18, and 'wk inc hosp' takes 0 to 1"),
        ([place(discrete=False)], in_units("visits", maximum=10), "is 18, and 'wk inc hosp' takes 0 to 10"),
    ],
)
def test_what_the_hub_would_refuse_is_an_error(folder, given, change, message):
    with pytest.raises(EpivaneError, match=message):
        submitted(given, tasks=changed(folder, change))


def test_a_round_that_the_hub_lacks_is_an_error(folder):
    with pytest.raises(EpivaneError, match="no round on 2024-12-15; the nearest: 2024-12-14 and 2024-12-21"):
        submitted([place()], "2024-12-15", tasks="weekly-tasks.json")


@pytest.mark.parametrize(("units", "median"), [("count", 18), ("cases per 100,000", 18.3)])
def test_a_continuous_stream_is_rounded_where_the_unit_is_a_count(folder, units, median):
    _, table = submitted([place(draws=DRAWS + 0.3, discrete=False)], tasks=changed(folder, in_units(units)))
    assert table["value"][2] == median


def test_counts_for_a_rate_are_warned_of(folder):
    submission, _ = submitted([place(draws=DRAWS + 2)], tasks=changed(folder, in_units("cases per 100,000")))
    assert [*map(warning_code, submission.warnings)] == ["counts-for-a-rate"]


def test_required_horizons_are_needed_in_each_place(folder):
    tasks = changed(folder, lambda task: task["task_ids"].update(horizon={"required": [0, 1]}))
    with pytest.raises(EpivaneError, match="requires horizon 1 for .* location South"):
        submitted([place(), place("South", horizons=[0])], tasks=tasks)
    ahead = place(horizons=[1], reported={"2024-12-14": 9}, data_end="2024-12-14")
    submission, table = submitted([ahead], tasks=tasks)
    assert set(table["value"][:5]) == {9} and warning_code(submission.warnings[0]) == "horizon-already-reported"


def test_days_are_summed_into_the_hubs_weeks_path_by_path(folder):
    """Three days of the first week are reported. Alternate days cancel, which a sum of quantiles would miss."""
    swing = np.tile([-3, 3], 50)
    draws = {day_text(day("2024-12-11") + i): 10 + swing * (-1) ** i * (i < 10) for i in range(13)}
    reported = {"2024-12-07": 50, "2024-12-08": 1, "2024-12-09": 2, "2024-12-10": 4}
    _, table = submitted([place_draws("North", draws, reported, "2024-12-10", days=1)], tasks="weekly-tasks.json")
    weeks = table.groupby(["horizon", "target_end_date"])["value"].agg(set).to_dict()
    assert weeks == {("0", "2024-12-14"): {47}, ("1", "2024-12-21"): {70}}


def test_a_daily_target_beside_a_weekly_one_has_daily_horizons(folder, rules):
    tasks = rules["rounds"][0]["model_tasks"]
    tasks.insert(0, daily := json.loads(json.dumps(tasks[0]).replace("wk inc", "day inc").replace('"week"', '"day"')))
    daily["task_ids"]["target_end_date"]["optional"] = ["2024-12-14", "2024-12-15"]
    (folder / "both.json").write_text(json.dumps(rules))
    days = place_draws("North", {"2024-12-14": DRAWS, "2024-12-15": DRAWS}, data_end="2024-12-13", days=1)
    _, table = submitted([days], tasks="both.json", target="day inc hosp")
    assert table.query("output_type_id == 0.5")[["horizon", "value"]].to_numpy().tolist() == [["0", 18], ["1", 18]]
    with pytest.raises(EpivaneError, match="a value for each day, which the weekly counts"):
        submitted([place()], tasks="both.json", target="day inc hosp")


@pytest.mark.parametrize("name", ["flusight", "covid", "rsv", "metrocast"])
def test_horizon_0_ends_on_a_saturday_round_however_the_hub_lists_its_dates(shared, name):
    hub = Hub.of(HubOptions(tasks=shared / f"data/hubs/{name}.json", hub_settings=name))
    assert (hub.calendar.offset, hub.calendar.lag, hub.warnings()) == (0, 7, [])


@pytest.mark.parametrize("settings", [None, "respicast"])
def test_a_calendar_of_wednesday_rounds_is_the_hubs_own(shared, settings):
    hub = Hub.of(HubOptions(tasks=shared / "data/hubs/respicast.json", hub_settings=settings))
    weeks = pd.read_csv(shared / "data/hubs/respicast_weeks.csv")
    ends = [day_text(hub.calendar.end(day(row.origin_date), row.horizon)) for row in weeks.itertuples()]
    assert ends == weeks["target_end_date"].tolist()
    assert hub.calendar.round_after(day("2026-01-04")) == day("2026-01-14")
    assert [*map(warning_code, hub.warnings())] == ([] if settings else ["calendar-inferred"])


def test_a_blank_location_is_warned_of():
    (message,) = submitted([place("")])[0].warnings
    assert warning_code(message) == "blank-location" and flags_in(message) == [["--location", "NAME"]]
    assert submitted([place("")], location="South")[0].warnings == []


@pytest.mark.slow
def test_a_release_gives_the_submission_that_the_backtest_scored(cli, flags, folder):
    common = "weekly.epi weekly-releases.csv --as-of published --tasks weekly-tasks.json"
    status, out, _ = cli(f"forecast {common} --reference-date 2024-12-21 --format hubverse", *flags)
    assert status == 0
    cli(f"backtest {common} --round 2024-12-21 --out past.csv", *flags)
    assert out == (folder / "past.csv").read_text() and len(out.splitlines()) == 1 + 2 * 4 * 5


@pytest.mark.slow
def test_a_release_serves_the_next_round_and_a_round_takes_the_latest_release(cli, flags, folder):
    releases = pd.read_csv("weekly-releases.csv", parse_dates=["published"])
    early = releases.assign(published=releases["published"] - pd.Timedelta(days=5), admissions=1)
    pd.concat([early, releases.assign(published=releases["published"] - pd.Timedelta(days=3))]).to_csv(
        "w.csv", index=False
    )
    common = "--as-of published --tasks weekly-tasks.json"
    for asked in ("", "--reference-date 2024-12-21"):
        expected = cli(f"forecast weekly.epi weekly-releases.csv {common} {asked}", *flags)[1]
        assert expected and cli(f"forecast weekly.epi w.csv {common} {asked}", *flags)[1] == expected
    report = cli(f"backtest weekly.epi w.csv {common} --json --out {{round}}-a-b.csv", *flags)[1]
    assert report["rounds"] == saturdays("2024-12-14", 3) and (folder / "2024-12-21-a-b.csv").read_text() == expected


@pytest.mark.slow
def test_a_backtest_without_releases_has_the_hubs_rounds_and_horizons(cli, flags, folder):
    cli(
        "backtest weekly.epi weekly.csv --tasks weekly-tasks.json --round 2024-12-21 --out b.csv --scores s.csv", *flags
    )
    out = cli("forecast weekly.epi weekly.csv --tasks weekly-tasks.json --to 2024-12-14", *flags)[1]
    assert out == (folder / "b.csv").read_text() and set(pd.read_csv("b.csv")["horizon"]) == {0, 1, 2, 3}
    assert pd.read_csv("s.csv").iloc[0][["round", "horizon", "date"]].tolist() == ["2024-12-21", 0, "2024-12-21"]


@pytest.mark.slow
def test_a_place_whose_data_are_late_is_forecast_further(cli, flags, folder):
    tasks = changed(folder, lambda task: task["task_ids"].update(horizon={"required": [0, 1, 2, 3]}))
    pd.read_csv("weekly.csv").query("district == 'North' or date < '2024-12-28'").to_csv("late.csv", index=False)
    status, out, err = cli(f"forecast weekly.epi late.csv --days 7 --tasks {tasks}", *flags)
    assert status == 0 and "The data of South end before 2024-12-28" in err
    assert pd.read_csv(io.StringIO(out)).groupby("location")["horizon"].agg(set).tolist() == [{0, 1, 2, 3}] * 2
    assert "latest report is missing" not in err


@pytest.mark.slow
def test_a_late_place_is_named_when_all_places_are_fitted_together(cli, folder):
    model = (folder / "weekly.epi").read_text().replace("observe admissions", "observe admissions[district]")
    axis = "strata district\ntable people[district]\npopulation people"
    (folder / "both.epi").write_text(model.replace("population 100_000", axis))
    pd.read_csv("weekly.csv").query("district == 'North' or date < '2024-12-28'").to_csv("late.csv", index=False)
    status, _, err = cli("forecast both.epi late.csv --table people=weekly-districts.csv --tasks weekly-tasks.json")
    assert status == 0 and "The latest report is missing for South," in err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["forecast", "backtest"])
def test_a_name_of_the_hubs_form_must_be_that_of_its_one_round(cli, flags, folder, command):
    words = f"{command} weekly.epi weekly-releases.csv --as-of published --tasks weekly-tasks.json --out"
    status, _, err = cli(words, "2024-12-14-a-b.csv", *flags)
    assert status == 2 and "--out '{round}-a-b.csv'" in err and not list(folder.glob("2024*"))
    assert cli(words, "{round}-a-b.parquet", *flags)[0] == 0
    assert cli("hub check 2024-12-28-a-b.parquet --tasks weekly-tasks.json")[0] == 0


@pytest.mark.slow
def test_a_saved_fit_is_dated_by_the_week_after_its_data(cli, flags, folder):
    cli("fit weekly.epi weekly.csv", *flags)
    table = pd.read_csv(io.StringIO(cli("forecast fits/South.nc --format hubverse --location S")[1]))
    assert set(table["reference_date"]) == {"2025-01-04"} and set(table["horizon"]) == {0, 1, 2, 3}
    assert (table.groupby("horizon")["value"].diff().dropna() >= 0).all() and table["value"].dtype == int
    status, _, err = cli("forecast fits/South.nc --tasks weekly-tasks.json --location S --out bad.csv")
    assert status == 2 and "location may not be 'S'" in err and not (folder / "bad.csv").exists()
