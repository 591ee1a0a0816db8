import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from fits import fitted

SAMPLES = Path(__file__).parents[2] / "docs" / "samples"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def flu():
    return fitted(SAMPLES / "school-flu.epi", SAMPLES / "school-flu.csv")


@pytest.fixture(scope="session")
def hostile():
    """Labels, titles and a caveat that a spreadsheet or LaTeX would run, in a model with every kind of statement."""
    labels = ["=1+1", "a_b%", r"\input{x}", "中 $&#~^"]
    model = r"""strata age
        table people[age]
        table contacts[age, age]
        population people
        start 2024-01-01
        infection: S -> E @ β_max * exp(walk) * S * mix(contacts, I / N) * (1 - 0.5 * (t > 10))
        onset: E -> I_a @ E / 2
        worsening: I_a -> I @ I_a / 1e0
        death: X -> @ 1e-5 * X for X in S, I
        campaign: S -> V @ cover * S at 2024-01-08
        recovery: I -> R @ I / a_very_long_name_for_the_time_that_people_stay_infectious^(1 / 1)
        stages E = 2
        initial I = 10
        β_max ~ LogNormal(-1, 0.3)
        walk ~ RandomWalk(0, 0.05, every=14)
        share[age] ~ Beta(20, 20)
        cover = 0.1
        a_very_long_name_for_the_time_that_people_stay_infectious = 3
        title cover "=SUM(A1) \input{x} 100% <b>" in "@a_b"
        title β_max "{=1+1}"
        observe cases[age] ~ NegativeBinomial(share * delayed(onset, Gamma(mean=2, sd=1), max=8) + 0.1, 20)
    """
    rows = [
        (day, label, 1 + i % 3) for i, day in enumerate(pd.date_range("2024-01-02", periods=16)) for label in labels
    ]
    contacts = pd.DataFrame(0.25 + 0.0 * pd.DataFrame(1, index=labels, columns=labels))
    tables = {"people": dict.fromkeys(labels, 5000), "contacts": contacts}
    data = pd.DataFrame(rows, columns=["date", "age", "cases"])
    return fitted(model, data, table=tables, draws=250, caveat=r"=cmd|' /C calc'!A0 \write18{x}")


@pytest.fixture
def compiled():
    """Compile LaTeX, and fail on an error or on text that runs into the margin."""
    if shutil.which("pdflatex") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs pdflatex on the PATH")

    def run(path):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", Path(path).name]
        done = subprocess.run(command, cwd=Path(path).parent, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-2000:]
        assert re.findall(r"Overfull.*|Missing character.*", done.stdout) == []

    return run
