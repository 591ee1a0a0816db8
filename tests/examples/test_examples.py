"""The examples' manifests, where their data come from, and the command."""

import functools
import http.server
import json
import shutil
import socket
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import COMMANDS

import epivane
from epivane.api.example import planned, run_step
from epivane.cli.app import app, run
from epivane.examples import sources as example_data
from epivane.examples.manifest import SIMULATED, manifests
from epivane.fitting.job_spec import JobSpec
from epivane.fitting.model_draws import build_problem
from epivane.language.parser import read_model

REAL = [name for name, manifest in manifests().items() if "real" in manifest]
SIMULATING = [name for name, manifest in manifests().items() if "simulated" in manifest]
REFERENCES = ["school-flu", "uk-deaths", "uk-introduction", "germany", "south-africa", "nyc-admissions", "kikwit"]
ADDED_BOUNDS = {"uk-deaths": ("at_risk ~ Gamma(shape=5, rate=500, lower=0.001)", "period ~ Normal(4.5, 1, lower=1)")}

pytestmark = pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jobs(plan):
    """The job of each fit in a plan, having checked that every step is also a valid command line."""
    for step in plan.steps:
        COMMANDS[step.command].make_context(step.command, step.words()[1:], **app.context_settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(plan.folder)
        return [
            JobSpec.of(
                *step.arguments, {key: x for key, x in step.options.items() if key not in ("out", "points")}
            ).job()
            for step in plan.steps
            if step.command in ("fit", "loglik")
        ]


def test_the_list(capsys):
    assert run(["example", "--json"]) == 0
    origins = {example["name"]: example["data"] for example in json.loads(capsys.readouterr().out)["examples"]}
    assert origins.items() >= {"school-flu": "bundled", "germany": "downloaded", "chain-binomial": "simulated"}.items()
    assert origins["london-measles"] == "needs --data"


@pytest.mark.parametrize("name", REAL)
def test_real_data_are_read_and_their_release_is_named(name, shared):
    plan = planned(name, None, shared / "data", False, True)
    assert "not known" not in plan.caveat
    for job in jobs(plan):
        assert build_problem(job).observed
        assert job.caveat == plan.caveat


@pytest.mark.parametrize("name", REFERENCES)
def test_the_examples_fit_the_reference_models_to_the_reference_data(name, shared):
    reference = pd.read_csv(shared / "reference" / f"{name}.csv", parse_dates=["date"]).set_index("date")
    for job in jobs(planned(name, None, shared / "data", False, False)):
        published = (shared / "models" / job.file).read_text()
        assert read_model(job.text, job.file, ()) == read_model(published, job.file, ADDED_BOUNDS.get(name, ()))
        for stream, series in job.series.items():
            actual = pd.Series(series.values, series.last.astype("datetime64[D]")).reindex(reference.index)
            np.testing.assert_array_equal(actual.iloc[1:], reference[stream].iloc[1:])
            assert actual.sum() == reference[stream].sum()


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.long) if x == "london-measles" else x for x in SIMULATING]
)
def test_simulated_data_are_made_read_and_labelled(name):
    plan = planned(name, None, None, True, True)
    run_step(plan, plan.steps[0])
    assert all(step.options["caveat"] == SIMULATED for step in plan.steps if step.command in ("fit", "track"))
    for job in jobs(plan):
        assert all(np.nansum(series.values) > 20 for series in build_problem(job).observed)


@pytest.mark.slow
def test_the_school_outbreak_with_its_report(capsys):
    assert run(["example", "school-flu", "--report"]) == 0
    assert "The fit converged" in capsys.readouterr().out
    assert epivane.load("school-flu/school-flu.nc").converged
    assert "boarding school" in Path("school-flu/school-flu.html").read_text()


@pytest.mark.slow
def test_a_simulated_fit_has_the_truth_beside_it():
    answer = epivane.example("chain-binomial", folder="here")
    fit = answer["steps"][1]["result"]
    assert (answer["converged"], fit["caveat"]) == (True, SIMULATED)
    for name, truth in fit["truth"].items():
        estimate = fit["parameters"][name]
        assert abs(estimate["median"] - truth) < estimate["upper"] - estimate["lower"]  # four standard deviations
    assert "beside the estimates" in repr(answer)
    assert Path("here/forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
@pytest.mark.parametrize("name", ["belgium-ages", "south-africa-provinces"])
def test_the_strata_examples_converge_with_no_flags(name, shared):
    assert run(["example", name, "--data", shared / "data"]) == 0


@pytest.mark.long
def test_switzerland_has_the_published_mode_and_heavier_ones(shared):
    assert epivane.example("switzerland", data=shared / "data")["converged"]
    free, bounded = (epivane.load(f"switzerland/{name}.nc").tree["posterior"] for name in ("switzerland", "bounded"))
    assert (free["gamma"].values > 0.03).mean() == pytest.approx(0.12, abs=0.03)  # from a separate program
    assert np.median(bounded["p_reported"].values) == pytest.approx(0.032, abs=0.001)


@pytest.mark.slow
def test_the_measles_examples_have_their_known_likelihoods(shared):
    """Consett's is the published figure. London's is pypomp's, whose standard error was 0.5."""
    for name, known, known_error in (("consett", -104.27, 0.04), ("london-measles", -3825.5, 0.5)):
        plan = planned(name, None, shared / "data", False, False)
        (point,) = run_step(plan, plan.steps[0])["points"]
        assert point["log_likelihood"] == pytest.approx(known, abs=4.5 * np.hypot(point["standard_error"], known_error))


@pytest.mark.slow
def test_consett_s_published_maximum_is_found(shared):
    """Its long ridge is within one log unit of the top."""
    plan = planned("consett", None, shared / "data", False, False)
    assert run_step(plan, plan.steps[1])["log_likelihood"] == pytest.approx(-104.27, abs=0.4)


def test_an_edited_model_is_kept(capsys):
    assert run(["example", "school-flu", "--copy-only"]) == 0
    assert capsys.readouterr().out == "$ epivane fit school-flu.epi school-flu.csv --out school-flu.nc\n"
    Path("school-flu/school-flu.epi").write_text("mine")
    assert "differs from the example's own" in epivane.example("school-flu", copy_only=True)["notes"][0]
    assert Path("school-flu/school-flu.epi").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["germny"], "Did you mean 'germany'"),
        (["germany", "--data", "nowhere"], "no time_series_covid19_confirmed_global.csv in nowhere"),
        (["germany", "--data", ".", "--simulated"], "one of them"),
        (["school-flu", "--simulated"], "no simulated form"),
        (["school-flu", "--folder", "file/inside"], "Can't make the folder"),
    ],
)
def test_bad_input(words, message, capsys):
    Path("file").touch()
    assert run(["example", *words]) == 2
    assert message in capsys.readouterr().err


def test_the_release_in_a_folder_is_recognised_or_said_to_be_unknown(shared):
    def caveat(data, folder):
        return epivane.example("uk-deaths", data=data, folder=folder, copy_only=True)["caveat"]

    assert "26 March 2020" in caveat(shared / "data", "a")
    copy = Path(shutil.copy(shared / "data/jhu/time_series_covid19_deaths_global.csv", "."))
    assert "last release" in caveat(".", "b")
    with pytest.raises(epivane.EpivaneError, match="holds other data"):
        caveat(".", "a")
    copy.write_text(copy.read_text() + "\n")
    assert "not known" in caveat(".", "c")


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Moves every publisher's address to a port of this machine, keeping the file's name."""
    sources = example_data.catalogue()
    monkeypatch.setenv("EPIVANE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def publish(port):
        moved = {n: replace(s, url=s.url and f"http://127.0.0.1:{port}/{s.file}") for n, s in sources.items()}
        monkeypatch.setattr(example_data, "catalogue", lambda: moved)

    return publish


@pytest.fixture
def served(tmp_path, publish):
    (folder := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        publish(server.server_port)
        yield folder
        server.shutdown()


def test_a_download_names_its_release_and_is_kept(served, shared):
    copy = Path(shutil.copy(shared / "data/jhu/time_series_covid19_deaths_global.csv", served))
    for folder in ("first", "second"):
        (job,) = jobs(planned("uk-deaths", folder, None, False, False))
        assert "last release" in job.caveat
        assert job.series["deaths"].values[-1] > 2000
        copy.unlink(missing_ok=True)


def test_downloads_in_their_publishers_own_layouts(served):
    (served / "COVID19BE_MORT.csv").write_text(
        "DATE,REGION,AGEGROUP,SEX,DEATHS\n"
        + "".join(f"2020-03-10,Flanders,{band},F,1\n" for band in ("0-24", "25-44", "45-64", "65-74", "75-84", "85+"))
    )
    matrix = np.arange(256.0).reshape(16, 16)
    np.savetxt(served / "contacts_matrix_all.csv", matrix, delimiter=",")
    years = "".join(f"{age},100\n" for age in [*range(84), "84+"])
    (served / "age_distribution.csv").write_text(f"group_name,value\n{years}")
    (job,) = jobs(planned("belgium-ages", None, None, False, False))
    assert job.tables["people"].values.tolist() == [500] * 15 + [1000]
    np.testing.assert_array_equal(job.tables["contacts"].values, matrix)
    assert build_problem(job).streams[0].values.ravel().tolist() == [1, 1, 1, 1, 2]


def test_a_missing_file_is_reported(served, capsys):
    assert run(["example", "germany"]) == 2
    assert "the server answered 404" in capsys.readouterr().err


def test_offline_it_offers_simulated_data(publish, capsys):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        publish(unanswered.getsockname()[1])
        assert run(["example", "germany"]) == 2
    assert "offline" in (message := capsys.readouterr().err)
    assert "epivane example germany --simulated" in message
    assert not Path("germany").exists()
