"""`hub submit` and `backtest --hub`, in mock clones."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from mock_hubs import METADATA, mock_clone, saturdays

import epivane
from epivane.evaluate.pairwise import pairwise_relative
from epivane.hubs.clone import Clone
from epivane.hubs.clone_inputs import clone_inputs
from epivane.hubs.hubverse import Hub
from epivane.hubs.options import HubOptions

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")
QUICK = {"chains": 2, "draws": 200, "warmup": 200}
COUNTS = """strata location
table people[location]
population people
infection: S -> I @ R0 / 4 * S * I / N
recovery: I -> R @ I / 4
initial I = seed * N
R0 ~ LogNormal(0.2, 0.1)
seed ~ LogNormal(-7, 1)
first_report ~ Beta(45, 5)
newest = 1 - reported_by_now(Gamma(mean=7, sd=0.1))
observe admissions[location] ~ NegativeBinomial(0.02 * infection * (1 - (1 - first_report) * newest), 40)"""
SHARES = """population 1000
leaving: A -> B @ 0.001 * A
level ~ LogNormal(0, 5)
observe visits ~ LogNormal(log(level * A / 1000), 0.2)"""
PEOPLE = {"US": 700_000, "01": 400_000, "02": 300_000}
# Each hub's file of data, its last week, its round, and its weekly targets.
HUBS = {
    "flusight": ("time-series.csv", "2026-01-03", "2026-01-10", "wk inc flu hosp", "wk inc flu prop ed visits"),
    "covid": ("time-series.parquet", "2026-01-03", "2026-01-10", "wk inc covid hosp", "wk inc covid prop ed visits"),
    "rsv": ("time-series.parquet", "2026-01-03", "2026-01-10", "wk inc rsv hosp", "wk inc rsv prop ed visits"),
    "metrocast": ("latest-data.csv", "2026-01-03", "2026-01-10", "Flu ED visits pct", "ILI ED visits pct"),
    "respicast": ("latest-{}.csv", "2026-01-04", "2026-01-14", "ILI incidence", "ARI incidence"),
}
PLACES = {"Flu ED visits pct": ["denver", "houston"], "ILI ED visits pct": ["nyc"]}


def simulated(target, last):
    dates = saturdays(np.datetime64(last) - 49, 8)
    if "hosp" in target:
        values = {place: np.round(size * 1e-5 * 1.4 ** np.arange(8)) for place, size in PEOPLE.items()}
    else:
        places = PLACES.get(target, ["AT", "GB-ENG"] if "incidence" in target else ["01"])
        values = dict.fromkeys(places, (0.02 if "prop" in target else 3.5) * (1 + np.sin(np.arange(8)) / 5))
    table = pd.DataFrame(values, pd.Index(dates, name="target_end_date"))
    return (
        table.melt(var_name="location", value_name="observation", ignore_index=False)
        .reset_index()
        .assign(target=target)
    )


def five_hubs_clone(folder, shared, name):
    file, last, _, *targets = HUBS[name]
    formats = ["csv"] if name in ("metrocast", "respicast") else ["csv", "parquet"]
    clone = mock_clone(folder / name, shared / f"data/hubs/{name}.json", formats, PEOPLE if len(formats) > 1 else None)
    table = pd.concat([simulated(target, last) for target in targets])
    if name == "respicast":
        for target, rows in table.rename(columns={"target_end_date": "truth_date", "observation": "value"}).groupby(
            "target"
        ):
            rows.to_csv(clone / "target-data" / file.format(target.replace(" ", "_")), index=False)
    elif file.endswith(".parquet"):
        table = table.assign(
            date=pd.to_datetime(table.pop("target_end_date")).dt.date, as_of=pd.Timestamp("2026-01-07").date()
        )
        table.to_parquet(clone / "target-data" / file)
    else:
        (table if name == "metrocast" else table.assign(as_of="2026-01-07")).to_csv(
            clone / "target-data" / file, index=False
        )
    return clone


@pytest.mark.slow
@pytest.mark.parametrize("name", HUBS)
def test_a_complete_file_for_each_of_five_hubs_passes(name, folder, shared, here):
    clone, (_, last, round_, *targets) = five_hubs_clone(folder, shared, name), HUBS[name]
    options = {"model_id": "team-model", "hub_settings": name, "format": "parquet" if name == "covid" else "csv"}
    for target in targets:
        model, total = (COUNTS, "US=01,02") if "hosp" in target else (SHARES, None)
        answer = epivane.hub.submit(clone, model, target=target, total=total, **options, **QUICK, **here)
    path = clone / f"model-output/team-model/{round_}-team-model.{options['format']}"
    assert answer["file"] == str(path) and epivane.hub.check(path, hub_settings=name)["valid"]
    tasks = json.loads((clone / "hub-config/tasks.json").read_text())["rounds"][-1]["model_tasks"]
    offered = {
        (x["target_id"], kind) for task in tasks for x in task["target_metadata"] for kind in task["output_type"]
    }
    written = {(output["target"], output["output_type"]): output["horizons"] for output in answer["outputs"]}
    assert offered - set(written) == ({(targets[1], "sample")} if name == "flusight" else set())
    horizons = {"metrocast": [0, 1, 2, 3], "respicast": [1, 2, 3, 4]}.get(name, [-1, 0, 1, 2, 3])
    assert written[targets[0], "quantile"] == horizons and answer["data_end"] == last


@pytest.mark.slow
def test_a_new_model_gets_metadata_to_fill_in_and_then_a_file_and_a_page(clone, rules, folder, cli, store):
    mock = mock_clone(folder / "mock", rules, ["csv"], {"North": 300_000, "South": 120_000})
    (clone / "target-data/time-series.csv").rename(mock / "target-data/time-series.csv")
    words, metadata = (
        f"hub submit mock weekly.epi --model-id a-b --workers 1 --store {store}",
        mock / "model-metadata/a-b.yml",
    )
    for message in ("Fill it in", "fill in team_name"):
        status, _, err = cli(words)
        assert status == 2 and message in err
    assert list(blank := yaml.safe_load(metadata.read_text())) == list(METADATA)
    metadata.write_text(yaml.dump(METADATA | {key: blank[key] for key in ("team_abbr", "model_abbr")}))
    assert "takes csv" in cli(f"{words} --format parquet")[2] and not list((mock / "model-output").iterdir())
    status, answer, _ = cli(f"{words} --json --reference-date 2024-12-21")
    assert status == 0 and (answer["release"], answer["due"], answer["places_left_out"]) == (
        "2024-12-18",
        "2024-12-18",
        ["All"],
    )
    assert (folder / "2024-12-21-a-b.html").read_text().count("<img") == 2


@pytest.mark.slow
def test_a_release_dated_by_its_own_last_week_serves_the_round_after(clone, here):
    table = pd.read_csv(path := clone / "target-data/time-series.csv")
    table.assign(as_of=table.groupby("as_of")["target_end_date"].transform("max")).to_csv(path, index=False)
    assert epivane.backtest("weekly.epi", hub=clone, **here)["rounds"] == saturdays("2024-12-14", 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nowhere weekly.epi", "has no hub-config"),
        ("hub weekly.epi", "--model-id TEAM-MODEL"),
        ("hub weekly.epi --model-id ../a-b", "--model-id TEAM-MODEL"),
        ("hub weekly.epi --model-id example-sir --target wk_inc_hosp", "Did you mean 'wk inc hosp'"),
        ("hub weekly.epi --model-id example-sir --reference-date 2024-12-20", "no round on 2024-12-20"),
        ("hub weekly.epi --model-id example-sir --hub-settings flusite", "Did you mean 'flusight'"),
        ("hub weekly.epi --model-id example-sir --outputs change", "--hub-settings"),
    ],
)
def test_bad_flags_are_refused_before_any_fit(clone, cli, folder, words, message):
    status, _, err = cli(f"hub submit {words} --store store")
    assert status == 2 and message in err and not list(folder.glob("store/*.nc"))


def test_each_release_holds_every_streams_latest_values_from_a_partitioned_folder(rules, folder):
    rules["rounds"][0]["model_tasks"][0]["task_ids"]["target"]["optional"].append("wk inc deaths")
    mock = mock_clone(folder / "mock", rules)
    rows = [("2024-12-11", "wk inc hosp", 1), ("2024-12-11", "wk inc deaths", 2), ("2024-12-13", "wk inc deaths", 3)]
    table = pd.DataFrame(rows, columns=["as_of", "target", "observation"]).assign(date="2024-12-07", location="North")
    table.to_parquet(mock / "target-data/time-series", partition_cols=["target"])
    model = (folder / "weekly.epi").read_text() + "observe deaths ~ Poisson(0.001 * recovery)"
    hub = Hub.of(HubOptions(mock / "hub-config/tasks.json", target=["admissions=wk inc hosp", "deaths=wk inc deaths"]))
    inputs = clone_inputs(Clone.at(mock), hub, [model], [], {})
    assert inputs.options == {"as_of": "as_of", "by": "location"}
    found = inputs.data[0][["as_of", "admissions", "deaths"]].to_numpy().tolist()
    assert found == [["2024-12-11", 1, 2], ["2024-12-13", 1, 3]]


def test_pairwise_skill_is_that_of_the_published_leaderboard(shared):
    scores = pd.read_csv(shared / "data/flusight/scores.csv.gz", dtype={"location": str})
    table = scores.pivot(index="model", columns=["reference_date", "location", "horizon"], values="wis_log")
    skill = pd.Series(pairwise_relative(table.to_numpy()), table.index)
    published = pd.read_csv(shared / "data/flusight/leaderboard.csv", index_col="model")["rel_wis_log_pairwise"]
    np.testing.assert_allclose((skill / skill["FluSight-baseline"])[published.index], published, atol=1e-4)


@pytest.mark.slow
def test_a_backtest_is_ranked_among_the_teams(clone, here):
    ours = epivane.backtest("weekly.epi", hub=clone, truth="weekly.csv", **releases(here)).forecasts
    truth = pd.read_csv("weekly.csv").rename(columns={"date": "target_end_date", "district": "location"})
    table = ours.merge(truth)
    error = table["value"] - table["admissions"]
    teams = {
        "a-better": table.assign(value=table["admissions"] + error / 2),
        "hub-baseline": table.assign(value=table["value"] + error),
    }
    for team, rows in (teams | {"a-rare": table[:10]}).items():
        (clone / "model-output" / team).mkdir(parents=True)
        for round_, part in rows[list(ours)].groupby("reference_date"):
            part.to_csv(clone / f"model-output/{team}/{round_}-{team}.csv", index=False)
    (clone / "model-output/a-rare/2024-12-21-a-rare.parquet").write_text("damaged")
    answer = epivane.backtest("weekly.epi", hub=clone, truth="weekly.csv", exclude="South@2024-12-28", **releases(here))
    (ranking,) = answer["ranking"]
    assert [model["relative_wis"] for model in ranking["models"]] == pytest.approx([0.25, 0.5, 1])
    assert (ranking["rank"], ranking["forecasts"], ranking["too_few_forecasts"]) == (2, 11, ["a-rare"])
    assert "place 2 of 3" in repr(answer) and "unreadable-submission" in answer["warning_codes"]


def releases(here):
    return {
        "data": "weekly-releases.csv",
        "as_of": "published",
        "by": "district",
        "constants": "weekly-districts.csv",
        **here,
    }
