import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import fitted

import epivane
from epivane.cli.app import run

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[2] / "docs" / "samples"
SCHOOL = SAMPLES / "school-flu.epi", SAMPLES / "school-flu.csv"
COMMAND = [sys.executable, "-m", "epivane", "fit", *map(str, SCHOOL)]


def test_json_holds_estimates_paths_and_the_verdict(tmp_path, capsys):
    assert run(["fit", *SCHOOL, "--out", tmp_path / "fit.nc", "--json", "--paths"]) == 0
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    assert document["converged"]
    assert document["parameters"]["R0"]["median"] == pytest.approx(3.2, abs=0.05)
    assert [row["date"] for row in document["paths"]["I"]][::13] == ["1978-01-22", "1978-02-04"]
    assert "starts on 1978-01-22" in printed.err
    assert run(["summary", tmp_path / "fit.nc", "--json", "--paths"]) == 0
    assert json.loads(capsys.readouterr().out) == document


@pytest.mark.parametrize("flags", [["--draws", "1", "--chains", "1"], ["--draws", "20"], ["--max-time", "0.001"]])
def test_too_few_draws_are_written_and_marked(tmp_path, capsys, flags):
    assert run(["fit", *SCHOOL, "--out", tmp_path / "fit.nc", *flags]) == 3
    assert "Do not trust" in capsys.readouterr().out
    assert not epivane.load(tmp_path / "fit.nc").converged
    assert run(["summary", tmp_path / "fit.nc"]) == 3


def test_one_row_and_one_chain_are_enough():
    fit = epivane.fit(SCHOOL[0], pd.read_csv(SCHOOL[1]).head(1), chains=1, draws=2000)
    assert fit.tree.posterior["beta"].shape == (1, 2000)
    assert fit.converged


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--chains", "0"], "--chains is 0"),
        (["--sampler", "nust"], "Did you mean 'nuts'"),
        (["--sampler", "particles"], "dynamics binomial"),
        (["--out", "nowhere/fit.nc"], "does not exist"),
        (["--set", "beta=2", "--set", "gamma=1", "--set", "dispersion=1"], "no parameter to fit"),
        (["--set", "initial I = 0"], "can't produce this value of 3"),
    ],
)
def test_bad_input_is_explained(tmp_path, monkeypatch, capsys, flags, said):
    monkeypatch.chdir(tmp_path)
    assert run(["fit", *SCHOOL, *flags]) == 2
    assert said in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_fast_epidemic_gets_a_finer_solver():
    model = SCHOOL[0].read_text().replace("Normal(2, 1, lower=0)", "Normal(6, 1, lower=0)")
    data = pd.DataFrame({"day": range(6), "in_bed": [180, 560, 340, 210, 125, 75]})
    summary = epivane.fit(model, data).summary()
    assert summary["converged"]
    assert summary["sampler"]["steps"] >= 6


def test_wide_priors_converge_to_the_same_place():
    wide = {"beta": "~ Uniform(0, 30)", "gamma": "~ Uniform(0, 10)"}
    summary = epivane.fit(*SCHOOL, set=wide).summary()
    assert summary["converged"]
    assert summary["parameters"]["R0"]["median"] == pytest.approx(3.2, abs=0.1)


@pytest.mark.skipif(not shutil.which("taskset"), reason="needs a way to limit a process to one core")
def test_one_core_gives_the_draws_of_two(tmp_path):
    core = str(min(os.sched_getaffinity(0)))
    subprocess.run(["taskset", "-c", core, *COMMAND, "--out", tmp_path / "one.nc"], check=True, capture_output=True)
    one, two = (epivane.load(path).tree for path in (tmp_path / "one.nc", fitted(*SCHOOL)))
    np.testing.assert_array_equal(one.posterior["beta"], two.posterior["beta"])
    np.testing.assert_array_equal(one.posterior_predictive["in_bed"], two.posterior_predictive["in_bed"])


def test_a_terminal_shows_progress_and_ctrl_c_leaves_the_old_file(tmp_path):
    pty = pytest.importorskip("pty")
    out = tmp_path / "fit.nc"
    out.write_text("earlier")
    screen, terminal = pty.openpty()
    # A test runner in the background ignores Ctrl-C, and its children would inherit that.
    start = (
        "import signal, epivane.cli.app as app; signal.signal(signal.SIGINT, signal.default_int_handler); app.main()"
    )
    command = [sys.executable, "-c", start, *COMMAND[3:], "--thin", "100000", "--out", out]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"Sampling" not in shown:
                shown += os.read(screen, 4096)
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(screen)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
