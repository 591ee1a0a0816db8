"""Exported tables, printed tables as frames, and repeating a fit from its file."""

import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epivane
from epivane.cli.app import run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")]


def test_each_format_holds_the_fit(flu):
    fit, tables = epivane.load(flu), epivane.export(flu, "results.xlsx")
    epivane.export(flu, "csv")
    epivane.export(flu, "parquet", format="parquet")
    for read in (
        lambda name: pd.read_excel("results.xlsx", name),
        lambda name: pd.read_csv(f"csv/{name}.csv"),
        lambda name: pd.read_parquet(f"parquet/{name}.parquet"),
    ):
        assert read("draws").R0.to_numpy() == pytest.approx(fit.tree.posterior.R0.values.ravel())
        assert read("parameters").set_index("name").upper["beta"] == pytest.approx(
            fit.summary()["parameters"]["beta"]["upper"]
        )
        assert read("fitted").observed.tolist() == fit.tree.observed_data.in_bed.values.tolist()
        assert pd.Timestamp(read("rt").date.iloc[-1]) == pd.Timestamp("1978-02-04")
        assert read("rt")["median"].iloc[-1] == pytest.approx(fit.summary()["now"]["Rt"]["median"])
    explained = set(zip(tables["about"].table, tables["about"].column, strict=True))
    assert {(name, x) for name in tables if name not in ("about", "draws") for x in tables[name]} <= explained


def test_names_stay_text_in_a_workbook(hostile):
    tables = epivane.export(hostile, "results.xlsx")
    epivane.summary(hostile, paths=True, out_table="summary.xlsx")
    for file in ("results.xlsx", "summary.xlsx"):
        cells = [cell for sheet in openpyxl.load_workbook(file) for row in sheet.iter_rows(max_row=300) for cell in row]
        assert not [cell.value for cell in cells if cell.data_type == "f"]
    assert {"=1+1", "a_b%", r"\input{x}"} <= set(pd.read_excel("results.xlsx", "fitted").age)
    assert "{=1+1}" in set(pd.read_excel("results.xlsx", "parameters").title)
    fitted, observed = tables["fitted"], epivane.load(hostile).tree.posterior_predictive.cases
    assert (
        fitted[fitted.age == "a_b%"]["median"].tolist()
        == observed.sel(age="a_b%").median(["chain", "draw"]).values.tolist()
    )


def test_an_edited_file_is_kept(flu, capsys):
    Path("mine.csv").write_text("date,cases\n2020-01-01,3\n")
    assert run(["summary", str(flu), "--out-table", "mine.csv"]) == 0
    assert "mine.earlier.csv" in capsys.readouterr().err
    assert Path("mine.earlier.csv").read_text().startswith("date,cases")
    assert run(["summary", str(flu), "--out-table", "mine.csv"]) == 0
    assert len(list(Path().glob("mine*"))) == 2
    assert run(["summary", str(flu), "--out-table", "table.doc"]) == 2


def test_printed_tables_give_their_unrounded_numbers(flu, hostile):
    summary = epivane.summary(flu)
    row = summary.to_frame().set_index("name").loc["gamma"]
    assert [row[x] for x in ("median", "lower", "upper")] == [
        summary["parameters"]["gamma"][x] for x in ("median", "lower", "upper")
    ]
    assert "β_max" in set(epivane.load(hostile).to_frame().name)
    result = epivane.forecast(
        flu,
        days=5,
        ask=["Ill: I", "first_day(I < 5)"],
        scenario="a: beta = beta * (1 + step(forecast_start))",
        out_table="a.parquet",
    )
    answers = pd.read_parquet("a.parquet")
    assert answers.scenario.tolist() == ["baseline", "a"] * 2
    assert answers["difference"][1] == str(result["scenarios"]["a"]["differences"]["answers"][0]["median"])
    draws = result.answer_draws("Ill").query("scenario == 'baseline'").value
    assert draws.median() == pytest.approx(result["answers"][0]["median"])
    assert draws.tolist() == result.trajectories("I").query("scenario == 'baseline'").value.tolist()[-len(draws) :]
    assert result.answer_draws("first_day(I < 5)").date.min() >= pd.Timestamp("1978-02-05")
    assert set(result.quantiles(names=["in_bed", "Rt"]).name) == {"in_bed", "Rt"}
    with pytest.raises(epivane.EpivaneError, match="Did you mean 'in_bed'"):
        result.trajectories("inbed")


def same_draws(first, second, name):
    return np.array_equal(*(epivane.load(fit).tree.posterior[name] for fit in (first, second)))


def test_a_refit_is_the_fit_with_those_flags(flu):
    samples = Path(__file__).parents[2] / "docs" / "samples"
    assert same_draws(flu, epivane.refit(flu), "beta")
    flags = {"to": "1978-01-30", "set": "gamma=0.5", "draws": 200, "seed": 3}
    assert same_draws(
        epivane.refit(flu, **flags),
        epivane.fit(samples / "school-flu.epi", samples / "school-flu.csv", **flags),
        "beta",
    )
    for flags, message in [
        ({"where": "a=b"}, "about the original file"),
        ({"to": "1979-01-01"}, "holds no others"),
        ({"out": flu}, "would replace the fit"),
    ]:
        with pytest.raises(epivane.EpivaneError, match=message):
            epivane.refit(flu, **flags)


def test_the_held_files_give_the_same_fit(hostile, monkeypatch):
    written = epivane.refit(hostile, write="held")
    monkeypatch.chdir("held")
    run(shlex.split(written["command"])[1:])
    assert same_draws(hostile, "fit.nc", "share")
    Path("model.epi").write_text("# mine")
    with pytest.raises(epivane.EpivaneError, match="exists already"):
        epivane.refit(hostile, write=".")


def test_the_fits_of_several_places_are_refused_where_one_fit_is_needed(cli, flags):
    cli("fit weekly.epi weekly.csv", *flags)
    for command in ("export", "methods"):
        status, _, err = cli(command, "fits")
        assert status == 2 and "this takes one fit" in err
    for function in (epivane.refit, epivane.sensitivity):
        with pytest.raises(epivane.EpivaneError, match="this takes one fit"):
            function(epivane.load("fits"))
    with pytest.raises(epivane.EpivaneError, match="A dict is no fit"):
        epivane.export({})
