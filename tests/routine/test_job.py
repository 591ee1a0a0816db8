"""A saved job, its runs, and what changed between two of them."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import fitted

import epivane
from epivane.cli.app import run

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")

SAMPLES = Path(__file__).parents[2] / "docs" / "samples"
MODEL, SCHOOL = SAMPLES / "school-flu.epi", pd.read_csv(SAMPLES / "school-flu.csv")
ASK = "Crowded: highest(I) > 150"
JOB = 'model = "school-flu.epi"\ndata = "data.csv"\n'


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(MODEL, tmp_path)
    SCHOOL[:7].to_csv("data.csv", index=False)


@pytest.mark.slow
def test_a_job_is_saved_run_and_run_again(tmp_path, monkeypatch, capsys):
    plan = "Closed: beta = beta * (1 - 0.5 * step(forecast_start))"
    assert (
        run(["fit", "school-flu.epi", "data.csv", "--draws", "400", "--ask", ASK, "--scenario", plan, "--save-job"])
        == 0
    )
    saved = tomllib.loads(Path("epivane.toml").read_text())
    assert saved == {
        "command": "fit",
        "model": "school-flu.epi",
        "data": ["data.csv"],
        "draws": 400,
        "ask": [ASK],
        "scenario": [plan],
    }

    monkeypatch.chdir("/")  # as under cron
    assert run(["run", str(tmp_path)]) == 0
    (first,) = (tmp_path / "runs").iterdir()
    before = {file.name: file.read_bytes() for file in first.iterdir()}
    assert before.keys() >= {"brief.html", "report.html", "fit.nc", "epivane.toml"}

    capsys.readouterr()
    (tmp_path / "data.csv").touch()
    assert run(["run", str(tmp_path)]) == 0
    assert capsys.readouterr() == ("", "")
    assert list((tmp_path / "runs").iterdir()) == [first]

    SCHOOL[:12].to_csv(tmp_path / "data.csv", index=False)
    assert run(["run", str(tmp_path / "epivane.toml")]) == 4
    assert "The answer to 'Crowded' has changed." in capsys.readouterr().out
    (second,) = set((tmp_path / "runs").iterdir()) - {first}
    assert {file.name: file.read_bytes() for file in first.iterdir()} == before
    assert "5 new values" in (second / "brief.html").read_text()
    assert len(json.loads((second / "changes.json").read_text())["rows"]["in_bed"]["new"]) == 5


def test_a_failed_run_leaves_nothing():
    Path("epivane.toml").write_text(JOB + 'column = "in_bed=nothing"\n')
    assert run(["run"]) == 2
    assert list(Path("runs").iterdir()) == []


@pytest.mark.slow
def test_other_commands_make_jobs_and_no_job_is_lost():
    Path("epivane.toml").write_text(JOB)
    with pytest.warns(epivane.EpivaneWarning, match="kept as epivane.earlier.toml"):
        epivane.track("school-flu.epi", "data.csv", first="1978-01-28", draws=400, save_job=True)
    assert Path("epivane.earlier.toml").read_text() == JOB
    assert {file.name for file in Path(epivane.run()["folder"]).iterdir()} >= {"report.html", "result.json"}
    with pytest.warns(epivane.EpivaneWarning, match="never read later rows"):
        epivane.forecast("school-flu.epi", "data.csv", draws=400, to="1978-01-28", ask=ASK, save_job=True)
    assert epivane.run()["answers"][0]["name"] == "Crowded"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("\ndrop-lst = 2", r"epivane.toml:4:1: 'drop-lst' is not a flag of 'epivane fit'. Did you mean 'drop-last'"),
        ('[scenaro]\na = "beta = 1"', "epivane.toml:3:2: .* Did you mean 'scenario'"),
        ('draws = "many"', "epivane.toml:3:1: 'draws' takes a whole number"),
        ('keep-totals = "no"', "takes true or false"),
        ('sampler = "nut"', "epivane.toml:3:1: .* Did you mean 'nuts'"),
        ('[ask]\na = "I"\ndays = 7', "epivane.toml:5:1: This line is part of .ask."),
        ('command = "rm"', "epivane.toml:3:1: A job can run fit"),
        ("days = ", "not valid TOML.* line 3"),
    ],
)
def test_a_fault_in_the_file_has_its_line(lines, message):
    Path("epivane.toml").write_text(f"{JOB}{lines}\n")
    with pytest.raises(epivane.EpivaneError, match=message):
        epivane.run()


def test_what_can_not_be_read_again_is_not_saved():
    with pytest.raises(epivane.EpivaneError, match="can't save the DataFrame"):
        epivane.fit("school-flu.epi", SCHOOL, save_job=True)
    with pytest.raises(epivane.EpivaneError, match="Add --report FILE or --save-job"):
        epivane.fit("school-flu.epi", SCHOOL, ask=ASK)


@pytest.mark.slow
def test_the_share_of_revisions_is_a_fit_to_the_revised_rows():
    early = SCHOOL[:7].assign(in_bed=SCHOOL.in_bed[:7] - np.array([0, 0, 0, 0, 60, 150, 150]))
    old, revised, new = (fitted(MODEL, rows) for rows in (early, SCHOOL[:7], SCHOOL[:11]))
    changes = epivane.changes(old, new, days=5, ask="Most: highest(I)")
    rows = changes["rows"]["in_bed"]
    assert [(row["date"], row["now"] - row["then"]) for row in rows["revised"]] == [
        ("1978-01-26", 60),
        ("1978-01-27", 150),
        ("1978-01-28", 150),
    ]
    assert (len(rows["new"]), rows["removed"]) == (4, [])
    for which, fit in {"then": old, "revised": revised, "now": new}.items():
        expected = epivane.forecast(fit, days=5, ask="highest(I)")["answers"][0]["median"]
        assert changes["answers"][0][which]["median"] == pytest.approx(expected)
        rt = next(row for row in epivane.summary(fit, paths=True)["paths"]["Rt"] if row["date"] == "1978-01-28")
        assert changes["rt"][0][which]["median"] == pytest.approx(rt["median"])
    forecast = epivane.forecast(old, days=4)["streams"]["in_bed"]
    checked = changes["forecast"]["in_bed"]["rows"]
    assert [(x["median"], x["observed"]) for x in checked] == [
        (x["median"], y) for x, y in zip(forecast, SCHOOL.in_bed[7:11], strict=True)
    ]
    assert "with revisions alone" in repr(changes)
    assert epivane.changes(new, new, ask=ASK)["attention"] == []
    with pytest.raises(epivane.EpivaneError, match="Give the earlier fit first"):
        epivane.changes(new, old)


@pytest.mark.slow
def test_track_fits_each_release_as_it_was_published():
    early = SCHOOL[:8].assign(in_bed=SCHOOL.in_bed[:8] // 2)
    stacked = pd.concat([early.assign(published="1978-01-30"), SCHOOL.assign(published="1978-02-06")])
    fits = epivane.track(MODEL, stacked, as_of="published", first="1978-01-30", draws=400)["fits"]
    assert [(fit["date"], fit["last_date"]) for fit in fits] == [
        ("1978-01-30", "1978-01-29"),
        ("1978-02-06", "1978-02-04"),
    ]
    assert epivane.load(fits[0]["file"]).tree.observed_data.in_bed.values.tolist() == early.in_bed.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [{"drop_last": 3}, {"to": "1978-02-01"}])
def test_rows_that_were_left_out_are_drawn_hollow(flags):
    (axes,) = epivane.load(fitted(MODEL, SAMPLES / "school-flu.csv", draws=200, **flags)).plot(days=7).axes
    (hollow,) = (line for line in axes.lines if line.get_markerfacecolor() == "white")
    assert list(hollow.get_ydata()) == SCHOOL.in_bed[-3:].tolist()
