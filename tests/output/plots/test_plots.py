"""What is drawn is checked against the numbers that the other commands print."""

import json
import xml.etree.ElementTree as xml

import numpy as np
import pandas as pd
import pytest

import epivane
from epivane.cli.app import run
from epivane.output.plots.request import FIT_KINDS

pytestmark = pytest.mark.slow


def line(axes, label):
    (match,) = (drawn for drawn in axes.lines if drawn.get_label() == label)
    return np.asarray(match.get_xdata(), float), np.asarray(match.get_ydata(), float)


def titles(figure):
    return [axes.get_title("left").replace("\n", " ") for axes in figure.axes]


def words(figure):
    return " ".join(text.get_text() for text in figure.texts)


def day(date):
    return np.datetime64(date).astype(int)


@pytest.mark.parametrize("kind", FIT_KINDS)
def test_every_kind_draws_with_strata_on_a_log_scale(regions, kind, tmp_path):
    regions.plot(kind, log=True, out=tmp_path / "plot.svg")
    texts = " ".join(xml.parse(tmp_path / "plot.svg").getroot().itertext())
    assert "[$x$]" in texts and "[<script>alert(1)</script>]" in texts and "$z$ <u>made up</u>" in texts


def test_data_stand_on_their_dates(flu):
    (axes,) = flu.plot().axes
    data = epivane.data(flu._posterior.job.command[3]).series["in_bed"]
    np.testing.assert_array_equal(line(axes, "Data"), [data.last, data.values])
    ticks = dict(zip(axes.get_xticks(), (each.get_text() for each in axes.get_xticklabels()), strict=True))
    assert ticks[day("1978-01-23")] == "23 Jan\n1978"


def test_medians_are_those_of_the_summary(flu):
    paths, figure = flu.summary(paths=True)["paths"], flu.plot("compartments", show=["I", "Rt"])
    for name, axes in zip(["I", "Rt"], figure.axes, strict=True):
        x, y = line(axes, "Estimate")
        assert list(x) == [day(each["date"]) for each in paths[name]]
        np.testing.assert_allclose(y, [each["median"] for each in paths[name]])


def test_forecast_bands_are_those_of_its_table(flu):
    forecast = epivane.forecast(flu, days=5)
    table = forecast.quantiles([0.025, 0.5, 0.975]).query("kind == 'stream'")
    lower, median, upper = (list(each["value"]) for _, each in table.groupby("quantile"))
    for figure in (forecast.plot(), flu.plot(days=5)):
        x, y = line(figure.axes[0], "Forecast")
        assert x[1] == day("1978-02-05") and list(y[1:]) == median
        outline = figure.axes[0].collections[2].get_paths()[0].vertices
        assert [(min(v := outline[outline[:, 0] == at, 1]), max(v)) for at in x[1:]] == list(
            zip(lower, upper, strict=True)
        )


def test_each_label_has_a_panel_with_its_own_data(regions, hostile):
    figure, observed = regions.plot(), regions.tree["observed_data"]["cases"]
    assert len(figure.axes) == len(hostile)
    for label in hostile[:3]:
        axes = figure.axes[titles(figure).index(f"cases[{label}], a week")]
        np.testing.assert_array_equal(line(axes, "Data")[1], observed.sel(region=label))
    assert titles(regions.plot("compartments", show='I["$x$"]')) == ["I[$x$]"]


def test_too_many_panels_are_added_up_or_cut_and_say_so(regions):
    from epivane.forecasting.true_values import TrueValues
    from epivane.output.plots.figure import make_figure
    from epivane.output.plots.plot_data import fit_plot_data
    from epivane.output.plots.time_charts import time_chart

    plot_data = fit_plot_data(regions._posterior, 0, TrueValues())
    figure = make_figure(time_chart(plot_data, "compartments", most=3))
    assert titles(figure) == ["S, all groups", "I, all groups", "R, all groups"]
    np.testing.assert_allclose(sum(line(axes, "Estimate")[1] for axes in figure.axes), 400_000, rtol=1e-3)
    assert "Only 3 of 4 are drawn" in words(make_figure(time_chart(plot_data, "streams", most=3)))


def test_rt_has_its_threshold_and_change_dates(regions, chain):
    axes = regions.plot("rt").axes[0]
    assert line(axes, "A change begins")[0][0] == day("2024-01-29")
    assert any(list(each.get_ydata()) == [1, 1] for each in axes.lines)
    assert line(chain.plot("rt").axes[0], "A change begins")[0][0] == 7  # t = 6 opens the data's day 7


def test_a_trajectory_goes_on_from_its_own_past(flu):
    axes = epivane.forecast(flu, days=3, draws=700).plot("trajectories", show="S").axes[0]
    futures = np.array([each.get_ydata() for each in axes.lines if len(each.get_ydata()) == 4])
    assert len(futures) == 30 and futures[:, 0].std() > 5
    assert ((futures[:, 1] < futures[:, 0]) & (futures[:, 1] > 0.9 * futures[:, 0])).all()


def test_truth_beside_the_estimates(chain, flu):
    truth = pd.DataFrame({"day": [1, 2, 15, 99], "I": [7, 9, 30, 1], "Rt": [2.0, 1.9, 0.5, 0.4]})
    figure = chain.plot("compartments", show=["S", "I", "R", "Rt"], days=10, truth=truth)
    np.testing.assert_array_equal(line(figure.axes[1], "Truth"), [[1, 2, 15], [7, 9, 30]])
    assert line(figure.axes[3], "Truth")[1][2] == 0.5
    assert line(chain.plot("parameters", truth={"beta": 0.7}).axes[0], "Truth")[0][0] == 0.7
    with pytest.raises(epivane.DataError, match="numbers its days"):
        flu.plot(truth=truth)
    with pytest.raises(epivane.EpivaneError, match="Did you mean 'beta'"):
        flu.plot("parameters", truth={"betta": 1})


def test_a_simulation_is_a_truth(flu, tmp_path):
    model = "start 1978-01-20\n" + flu._posterior.job.text
    simulation = epivane.simulate(model, days=30, set={"beta": 2}, draws=1, paths=True, out=tmp_path / "data.csv")
    (file := tmp_path / "truth.json").write_text(json.dumps(simulation.to_dict()))
    for truth in (simulation, file):
        x, y = line(flu.plot(show="Rt", truth=truth).axes[0], "Truth")
        assert x[0] == day("1978-01-22") and list(y) == simulation["true_paths"]["Rt"][2:16]
    assert line(flu.plot("parameters", truth=simulation).axes[0], "Truth")[0][0] == 2
    with pytest.raises(epivane.EpivaneError, match="holds no truth"):
        flu.plot(truth=epivane.simulate(model, days=3))


def test_truth_with_strata(regions, hostile):
    truth = pd.DataFrame([(f"2024-01-0{d}", r, 10 * i + d) for i, r in enumerate(hostile) for d in (1, 2)])
    figure = regions.plot("compartments", show="I[$x$]", truth=truth.set_axis(["date", "region", "I"], axis=1))
    assert list(line(figure.axes[0], "Truth")[1]) == [11, 12]


def test_the_prior_drawn_is_the_prior(chain):
    axes = chain.plot("parameters", log=True).axes[0]
    x, height = axes.collections[0].get_paths()[0].vertices.T
    mean = np.average(x, weights=height)
    # LogNormal(log 0.5, 0.5), cut where the axis ends.
    from scipy.stats import truncnorm

    centre, spread = np.log10(0.5), 0.5 / np.log(10)
    exact = truncnorm((x.min() - centre) / spread, (x.max() - centre) / spread, centre, spread)
    assert mean == pytest.approx(exact.mean(), abs=4 * spread / np.sqrt(20_000) + np.ptp(x) / 140)


def test_scenarios_have_their_own_named_lines(flu):
    figure = epivane.simulate(flu, scenario=["_less $x$: beta = beta / 2"]).plot("compartments", show="I")
    assert [each.get_text().strip() for each in figure.legends[0].texts] == ["baseline", "_less $x$"]
    assert line(figure.axes[0], " _less $x$")[1].max() < line(figure.axes[0], "baseline")[1].max() / 2


def test_a_wild_tail_is_cut_off_and_says_how_far_it_goes():
    model = "population 1e9\ninfection: S -> I @ b * S * I / N\ninitial I = 10\nb ~ LogNormal(log(0.1), 0.6)\n"
    (axes,) = epivane.simulate(model, days=40).plot(show="I").axes
    assert axes.get_ylim()[1] < axes.dataLim.y1 and axes.texts[0].get_text().startswith("↑ reaches")


def test_a_fit_that_did_not_converge_says_so_in_every_plot(unconverged_file):
    with pytest.warns(epivane.EpivaneWarning):
        results = [epivane.forecast(unconverged_file, days=2), epivane.load(unconverged_file)]
    for figure in [each.plot() for each in results] + [epivane.plot(unconverged_file, "ranks")]:
        assert "did not converge" in words(figure) and "Made-up <data>." in words(figure)


@pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")
def test_comparison(flu):
    comparison = epivane.compare({"$a$": flu, "b": flu})
    assert [each.get_text() for each in comparison.plot().axes[0].get_yticklabels()] == ["$a$", "b"]
    assert comparison.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "signatures"),
    [
        ("fit school-flu.epi school-flu.csv --plot a.png --log", {"a.png": b"\x89PNG"}),
        ("summary flu.nc --plot rt=a.pdf --plot traces=b.svg", {"a.pdf": b"%PDF", "b.svg": b"<?xml"}),
        ("forecast flu.nc --days 3 --plot compartments=a.svg --show I", {"a.svg": b"<?xml"}),
        ("simulate school-flu.epi school-flu.csv --plot a.svg --json", {"a.svg": b"<?xml"}),
        ("compare flu.nc flu.nc --plot a.svg", {"a.svg": b"<?xml"}),
        ("plot flu.nc parameters --truth beta=1.7", {"plot.png": b"\x89PNG"}),
    ],
)
def test_commands(here, command, signatures):
    assert run(command.split()) == 0
    assert all((here / name).read_bytes().startswith(opening) for name, opening in signatures.items())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit school-flu.epi school-flu.csv --plot a.txt", "must end in .png"),
        ("fit school-flu.epi school-flu.csv --plot pars=a.png", "Did you mean 'pairs'?"),
        ("fit school-flu.epi school-flu.csv --plot nowhere/a.png", "does not exist"),
        ("fit school-flu.epi school-flu.csv --report a.csv", "must end in .html"),
        ("summary flu.nc --log", "Add --plot FILE"),
        ("summary flu.nc --plot a.png --plot rt=a.png", "one file twice"),
        ("forecast flu.nc --plot ranks=a.png", "no plot of the kind 'ranks'"),
        ("plot flu.nc --show inbed", "Did you mean 'in_bed'?"),
        ("plot flu.nc pairs --show beta", "needs two parameters"),
        ("plot flu.nc ranks --days 3", "doesn't apply"),
        ("report flu.nc --days -1", "Give a whole number"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(here, capsys, command, message):
    before = set(here.iterdir())
    assert run(command.split()) == 2
    assert message in capsys.readouterr().err
    assert set(here.iterdir()) == before
