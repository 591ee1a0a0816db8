"""What the workbench does behind its screens."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epivane
from epivane.forecasting.preview import MIDDLE
from epivane.language.edits import with_statements
from epivane.templates.catalogue import templates
from epivane.workbench.flags import choices_in, keywords_of, merged, words_of
from epivane.workbench.model_file import ModelFile
from epivane.workbench.state import STATE_FILE, Inputs, State
from epivane.workbench.tasks import deciding, fitting, previewing, starting

VARIED = ("belgium-ages", "chain-binomial", "germany", "variants", "wastewater")  # tables, chance, dates, labels, walks


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_new_model_keeps_real_data_and_drops_made_up_data():
    school = starting.open_example("school-flu", False)
    assert starting.new_model("sir", school) == Inputs("sir.epi", school.data, school.flags)
    assert starting.new_model("ages", starting.trial_data(Inputs("sir.epi", [], {}))) == Inputs("ages.epi", [], {})


def test_the_curve_solves_the_model_at_the_values_that_the_sliders_show():
    inputs = starting.open_example("school-flu", False)
    view = previewing.model_view(Path(inputs.model).read_text(), inputs, None, {"beta": 80})
    beta, gamma = float(view.scales["beta"][80]), float(view.scales["gamma"][MIDDLE])

    def slopes(t, y):
        return -beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]

    exact = solve_ivp(slopes, (0, 14), [762, 1], t_eval=range(1, 15), rtol=1e-9).y[1]
    np.testing.assert_allclose(view.curve, exact, rtol=1e-3)
    assert view.bands["data"][5] == 298 and view.bands["dates"][5] == "1978-01-27"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [x if x in VARIED else pytest.param(x, marks=pytest.mark.long) for x in (*starting.examples(), *templates())],
)
def test_every_example_and_template_opens_with_data_a_curve_and_sliders(name):
    if name in templates():
        inputs = starting.trial_data(starting.new_model(name, Inputs("", [], {})))
    else:
        inputs = starting.open_example(name, starting.examples()[name][1] != "bundled")
    view = previewing.model_view(Path(inputs.model).read_text(), inputs, None, {})
    assert view.scales and len(view.curve) == len(view.bands["dates"]) == len(view.bands["data"])
    assert any(view.curve) and any(view.bands["data"])


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "begins"), [("beta * S", "beta = beta *"), ("(beta + 0) * S", "infection: ")])
def test_the_suggested_scenario_lowers_infections_by_a_quarter(rate, begins):
    inputs = starting.open_example("school-flu", False)
    Path(inputs.model).write_text(Path(inputs.model).read_text().replace("beta * S", rate))
    scenario = deciding.suggestions(file := fitting.fit(inputs)).scenario
    averted = epivane.forecast(file, days=1, scenario={"lower": scenario})["scenarios"]["lower"]["differences"]
    baseline = epivane.forecast(file, days=1)["totals"]["infection"]["median"]
    assert scenario.startswith(begins)
    assert averted["totals"]["infection"]["median"] / baseline == pytest.approx(-0.25, abs=0.02)


@pytest.mark.parametrize(
    ("message", "labels"),
    [
        ("Give --weeks iso or --weeks mmwr, or --period month.", ["--weeks iso", "--weeks mmwr", "--period month"]),
        ("Check --column, --where, --from and --to. Run without --sum to see.", []),
        ("Give --cumulative=x --negative x=redistribute.", ["--cumulative=x --negative x=redistribute"]),
        ("Correct it, or give --missing 'n/a' if so. Merge with --labels FILE, or --out x.csv.", ["--missing n/a"]),
    ],
)
def test_a_message_offers_the_flags_that_it_advises_and_not_those_it_mentions(message, labels):
    assert sorted(sorted(x.label.split()[1:]) for x in choices_in(message, {})) == sorted(
        sorted(x.split()) for x in labels
    )


def test_a_column_or_a_label_is_chosen_from_the_files_own():
    found = choices_in("Choose with --column cases=COLUMN, or --where 'area=N'.", {"area": ["N", "S"], "n": []})
    assert [list(choice.options) for choice in found] == [["cases=area", "cases=n"], ["area=N", "area=S"]]


def test_flags_are_read_back_from_their_words_and_a_new_value_replaces_the_old():
    flags = {"where": ["a=b c", "d!=1"], "cumulative": ["*"], "keep_totals": True, "from_": ["2020-01-01"], "seed": 3}
    assert keywords_of(words_of(flags)) == flags
    assert merged({"drop_last": ["2", "x=1"]}, {"drop_last": ["5"]}) == {"drop_last": ["x=1", "5"]}


def test_a_remedy_replaces_its_statement_and_leaves_the_rest_as_written():
    text = "# Title\nx: S -> I @ b * S  # kept\nk ~ Normal(0, 1)\nobserve x ~ Normal(x,\n    k)\nb = 1"
    remedy = "size ~ LogNormal(3, 1)\nobserve x ~ NegativeBinomial(x, size)  # and remove the prior of k"
    new = "size ~ LogNormal(3, 1)\nobserve x ~ NegativeBinomial(x, size)\n"
    assert with_statements(text, remedy) == f"# Title\nx: S -> I @ b * S  # kept\n{new}b = 1\n"


def test_two_editors_of_one_file_never_overwrite_each_other():
    Path("m.epi").write_bytes(b"old\r\n")
    state = State()
    first, second = ModelFile("m.epi", state), ModelFile("m.epi", state)
    first.edit("first")
    second.edit("second")
    assert Path("m.epi").read_text() == "first" and State.read().drafts == {"m.epi": "second"}
    second.take_theirs()
    assert second.text == "first" and not State.read().drafts


def test_a_damaged_record_of_choices_is_explained():
    Path(STATE_FILE).write_text("[1")
    with pytest.raises(epivane.EpivaneError, match="Remove it to start afresh"):
        State.read()
