"""`nowcast`, and backtests of nowcasts, on reports whose delay is known."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reports import CHANCES, NOW, by_both_dates, line_list, releases

import epivane
from epivane.cli.app import run

COUNTS = {"date": "onset", "report_date": "reported", "column": "n", "now": NOW, "max_delay": 4, "workers": 1}
FLAGS = ["--date", "onset", "--report-date", "reported", "--now", NOW, "--max-delay", "4", "--workers", "1"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_near(estimate, truth):
    """Within about four and a half standard deviations."""
    assert abs(estimate["median"] - truth) <= 1.15 * (estimate["upper"] - estimate["lower"])


@pytest.mark.slow
@pytest.mark.parametrize("growth", [0.05, -0.05])
def test_the_totals_are_what_is_reported_later(growth):
    counts = by_both_dates(2000, growth)
    answer, truth = epivane.nowcast(counts, sum_days=7, **COUNTS), counts.groupby("onset").n.sum()
    assert answer["converged"]
    assert (answer["incomplete_from"], answer["chance_of_decline"]) == ("2021-02-25", float(growth < 0))
    for row, total in zip(answer["rows"][::-1], truth[::-1], strict=False):
        assert_near(row["total"], total)
        assert row["to_come"]["lower"] == row["total"]["lower"] - row["reported"] >= 0
    assert answer["rows"][-5]["to_come"] == {"median": 0, "lower": 0, "upper": 0}
    assert_near(answer["sums"][-1]["total"], truth[-7:].sum())
    assert answer["latest"]["reported"] == counts[(counts.reported <= NOW) & (counts.onset > "2021-02-21")].n.sum()


@pytest.mark.slow
@pytest.mark.xfail(reason="The scatter that is allowed for holidays widens it to 1.5 times the truth.", strict=True)
@pytest.mark.parametrize("growth", [0.05, -0.05])
def test_a_smooth_curve_narrows_the_last_day_s_interval(growth):
    counts = by_both_dates(2000, growth)
    answer = epivane.nowcast(counts, sum_days=7, **COUNTS)
    assert answer["rows"][-1]["total"]["upper"] < 1.3 * counts.groupby("onset").n.sum().iloc[-1]


@pytest.mark.slow
def test_weekly_releases_that_are_corrected_downwards():
    counts = by_both_dates(5000, step=7, rows=30)
    counts["n"] = np.where(counts.reported > counts.onset, -counts.n // 20, counts.n)
    answer = epivane.nowcast(releases(counts, 7), date="onset", as_of="published", now=NOW, max_delay=28)
    assert answer["rows"][-1]["to_come"]["upper"] < 0
    assert_near(answer["rows"][-1]["total"], counts[counts.onset == NOW].n.sum())
    with pytest.raises(epivane.EpivaneError, match="multiple of 7"):
        epivane.nowcast(releases(counts, 7), date="onset", as_of="published", max_delay=28, sum_days=10)


@pytest.mark.slow
def test_groups_in_a_line_list_as_csv_with_a_plot_and_a_report(capsys):
    groups = {"=young": by_both_dates(15), "<b>old": by_both_dates(40, seed=1)}
    pd.concat([line_list(x).assign(band=name) for name, x in groups.items()]).to_csv("people.csv", index=False)
    outputs = ["--format", "csv", "--plot", "late.svg", "--report", "late.html"]
    assert run(["nowcast", "people.csv", *FLAGS, "--axis", "age=band", *outputs]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table.columns) == ["date", "age", "quantile", "value"]
    last = table[(table.date == NOW) & (table["quantile"] == 0.5)].set_index("age").value
    assert last["'=young"] < 27 < last["<b>old"]
    assert "Still to come" in Path("late.svg").read_text()
    assert "&lt;b&gt;old" in (page := Path("late.html").read_text())
    assert "<b>old" not in page


@pytest.mark.slow
def test_the_model_that_is_shown_can_be_fitted_and_backtested(capsys):
    line_list(counts := by_both_dates(300)).to_csv("people.csv", index=False)
    assert run(["nowcast", "people.csv", *FLAGS, "--show-model"]) == 0
    Path("late.epi").write_text(capsys.readouterr().out)
    assert run(["fit", "late.epi", "people.csv", *FLAGS[:6], "--json"]) == 0
    late = json.loads(capsys.readouterr().out)["late_reports"]["cases"]
    assert_near(late["share_reported"], CHANCES[0])
    assert_near(late["corrected"], counts[counts.onset == NOW].n.sum())
    assert epivane.load("fit.nc").summary()["late_reports"]["cases"] == late
    rounds = ["2021-02-10", "2021-02-27"]
    scores = epivane.backtest(
        "late.epi", "people.csv", date="onset", report_date="reported", nowcast=3, round=rounds, workers=1
    )
    assert scores["overall"][0]["relative_wis"] < 0.3
    table = scores.scores.query("round == '2021-02-10'").set_index(["model", "date"])
    final = counts[counts.onset == "2021-02-10"].n
    assert table.loc["baseline", "2021-02-10"][["median", "observed"]].tolist() == [final.iloc[0], final.sum()]
    assert table.loc["late.epi"].horizon.tolist() == [-2, -1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"report_date": None}, "--report-date COLUMN"),
        ({"max_delay": None}, "Give --max-delay"),
        ({"as_of": "reported"}, "Give one of them"),
        ({"by": "a", "axis": "b"}, "one column of groups"),
    ],
)
def test_bad_flags(options, message):
    with pytest.raises(epivane.EpivaneError, match=message):
        epivane.nowcast(by_both_dates(5), **COUNTS | options)


@pytest.mark.slow
def test_the_hus_outbreak_as_of_2_june(shared):
    people = pd.read_csv(file := shared / "data/outbreaks/hus_o104_2011_linelist.csv")
    answer = epivane.nowcast(file, date="dHosp", report_date="dReport", now="2011-06-02", max_delay=15)
    total = answer["latest"]["total"]
    assert (
        answer["latest"]["reported"]
        < total["lower"]
        < people.dHosp.between("2011-05-27", "2011-06-02").sum()
        < total["upper"]
    )


@pytest.mark.slow
def test_the_dip_at_easter_is_not_taken_for_late_reports(shared):
    counts = pd.read_csv(shared / "data/nowcast/germany_hospitalisations.csv.gz").query("age_group == '00+'")
    columns = {"date": "reference_date", "report_date": "report_date", "column": "count"}
    answer = epivane.nowcast(counts.drop(columns="age_group"), now="2022-04-25", max_delay=40, **columns)
    later = counts["count"][counts.reference_date.between("2022-04-19", "2022-04-25")].sum()
    assert answer["latest"]["total"]["lower"] < later < answer["latest"]["total"]["upper"]


@pytest.mark.slow
@pytest.mark.parametrize("dip", [1, 0.6])
def test_a_model_that_takes_a_dip_for_late_reports_says_so(dip):
    counts = by_both_dates(2000, 0)
    counts["n"] = np.where(counts.onset > "2021-02-24", counts.n * dip, counts.n).astype(int)
    rng = np.random.default_rng(0)  # the days' reports come unevenly, so the delay is learned only roughly
    pace = dict(zip(days := counts.reported.unique(), rng.lognormal(0, 0.3, len(days)), strict=True))
    weights = counts.n * counts.reported.map(pace)
    totals, sums = (x.groupby(counts.onset).transform("sum") for x in (counts.n, weights))
    counts["n"] = (weights * totals / sums).round().astype(int)
    model = """events: -> Total @ rate
        rate ~ LogNormal(log(2000), 1)
        late ~ ReportingDelay(max=4)
        observe cases ~ Poisson(events * reported_by_now(late))"""
    fit = epivane.fit(model, counts, date="onset", report_date="reported", column="n", now=NOW)
    found = [x["message"] for x in fit.summary()["findings"] if x.get("check") == "reporting_delay"]
    assert ["a real dip" in message for message in found] == [True] * (dip < 1)


@pytest.mark.slow
def test_very_smooth_counts_are_not_said_to_follow_the_weekday():
    """The counts have no noise. Their residuals are the draws' own errors, which are near the limit of `too_wide`."""
    counts = by_both_dates(1)
    counts["n"] = np.outer(200 * 1.03 ** np.arange(59), CHANCES).ravel().round()
    answer = epivane.nowcast(counts, **COUNTS)
    assert answer["converged"] and {finding["check"] for finding in answer["findings"]} <= {"too_wide"}
