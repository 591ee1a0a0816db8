"""The data command, its Python function, and what all commands share."""

import datetime as dt
import json
import subprocess
import sys

import pandas as pd
import pytest

from epivane import __version__
from epivane.api.data import data
from epivane.cli import app
from epivane.errors import DataError
from epivane.readers.csv_output import csv_text
from epivane.readers.options import DataOptions

TOTALS = "date,cases,deaths\n2020-03-01,1,1\n2020-03-02,5,\n2020-03-03,6,3\n"


def test_results_and_notes_go_to_their_own_streams(cli, write):
    status, out, err = cli("data", write(TOTALS))
    assert (status, out) == (0, TOTALS)
    assert err.startswith("cases: daily counts; 3 rows, 2020-03-01 to 2020-03-03\n")
    assert json.loads(cli("data", "cases.csv", "--json").out)["rows"][1] == ["2020-03-02", 5, None]


@pytest.mark.parametrize(
    ("words", "last"),
    [
        ("--cumulative cases.csv", "1,2"),
        ("cases.csv --cumulative", "1,2"),
        ("cases.csv --cumulative cases", "1,3"),
        ("--cumulative=deaths cases.csv", "6,2"),
        ("cases.csv --cumulative --keep-totals", "6,3"),
    ],
)
def test_cumulative_may_name_a_stream(cli, write, words, last):
    write(TOTALS)
    assert cli("data", *words.split()).out.endswith(f"2020-03-03,{last}\n")


def test_options_give_the_flags_that_mean_the_same(cli, write):
    keywords = {"column": {"n": "cases"}, "from_": dt.date(2020, 3, 2), "cumulative": True, "drop_last": 1}
    flags = DataOptions.of(**keywords).flags()
    assert flags == ["--column", "n=cases", "--from", "2020-03-02", "--drop-last", "1", "--cumulative"]
    assert cli("data", write(TOTALS), *flags).out == data("cases.csv", **keywords).to_csv() == "date,n\n2020-03-02,4\n"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"gap": "zero"}, "Did you mean 'gaps'"), ({"gaps": "zeros"}, "Did you mean 'zero'"), ({"where": "x"}, "COLUMN=")],
)
def test_a_bad_option_is_explained(keywords, message):
    with pytest.raises(DataError, match=message):
        DataOptions.of(**keywords)


def test_bad_input_exits_2_with_the_users_text_as_it_is(cli, write):
    status, out, err = cli("data", write(TOTALS), "--column", "[/bold]")
    assert (status, out) == (2, "")
    assert "'[/bold]'" in err
    assert "Did you mean 'cases.csv'" in cli("data", "case.csv").err
    assert cli("data", "cases.csv", "--colum", "x").status == 2


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt(), 130), (BrokenPipeError(), 141)])
def test_an_interruption_is_quiet(cli, monkeypatch, fault, status):
    def interrupted(*_, **__):
        raise fault

    monkeypatch.setattr(sys.modules["epivane.api.data"], "data", interrupted)
    outcome = cli("data", "cases.csv")
    assert (outcome.status, outcome.err.strip()) == (status, "")


def test_a_bug_exits_1(monkeypatch, capsys):
    monkeypatch.setattr(app, "run", lambda: 1 / 0)
    with pytest.raises(SystemExit, match="1"):
        app.main()
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_a_closed_pipe_prints_nothing(write):
    write("day,cases\n" + "".join(f"{day},{day % 9}.25\n" for day in range(20_000)))
    command = [sys.executable, "-m", "epivane", "data", "cases.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_help_and_plain_csv_import_nothing_heavy(write):
    script = (
        "import sys; from epivane.cli.app import run\n"
        "heavy = {'pandas', 'pyarrow', 'matplotlib', 'llvmlite', 'scipy', 'rich'}\n"
        "assert run(['--help']) == 0 and not (heavy | {'numpy'}) & set(sys.modules)\n"
        "assert run(['data', 'cases.csv']) == 0 and not heavy & set(sys.modules)\n"
    )
    write(TOTALS)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).returncode == 0


def test_version_and_help(cli):
    assert cli("--version").out == f"epivane {__version__}\n"
    assert "Common flags:\n  --column STREAM=COLUMN" in cli("data", "--help").out


def test_plot(cli, write, tmp_path):
    write("date,$a_$,b\n2020-03-01,<5,1\n2020-03-02,,2\n2020-03-03,6,3\n")
    assert cli("data", "cases.csv", "--plot", "cases.png").status == 0
    assert (tmp_path / "cases.png").read_bytes().startswith(b"\x89PNG")
    assert cli("data", "cases.csv", "--plot", "cases.csv").status == 2


def test_the_result_displays_in_a_notebook(write):
    result = data(write(TOTALS.replace("deaths", "<b>")))
    assert result.frame["cases"].tolist() == [1, 5, 6]
    assert result.frame["date"].iloc[0] == pd.Timestamp("2020-03-01")
    assert "<b>" not in result._repr_html_()
    assert "daily counts" in repr(result)


def test_written_text_is_no_formula_and_reads_back(write):
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=2), "place": "=1+1", "@x": [-1.5, None]})
    assert csv_text(frame) == "date,place,'@x\n2020-03-01,'=1+1,-1.5\n2020-03-02,'=1+1,\n"
    assert data(write(csv_text(frame)), where="place==1+1").series["@x"].values[0] == -1.5
