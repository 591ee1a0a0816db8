"""The methods section and figures for a paper."""

import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import epivane

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")]


def test_methods_come_from_the_record(flu):
    text, summary = epivane.methods(flu), epivane.summary(flu)
    sampler = summary["sampler"]
    assert f"1,000 draws from each of 4 chains, after {sampler['warmup']:.0f} iterations" in text
    assert (
        f"was {sampler['r_hat']:.3f}, and the smallest effective sample sizes were {sampler['ess_bulk']:,.0f}" in text
    )
    assert f"| {summary['parameters']['beta']['median']:.2f}" in text
    assert r"\frac{\beta \cdot S \cdot I}{N}" in text
    assert "The No-U-Turn sampler" in text and "Haario" not in text
    other = epivane.methods(epivane.refit(flu, sampler="metropolis", draws=20, warmup=200, thin=1))
    assert "Haario H" in other and "No-U-Turn" not in other
    assert other.index("did not converge") < other.index("## Model")


def test_names_stay_text_in_latex_and_markdown(hostile, compiled):
    latex, markdown = epivane.methods(hostile, "methods.tex"), epivane.methods(hostile)
    compiled("methods.tex")
    assert not re.search(r"\\input|\\write18|(?<!\\)%(?! )", latex)
    assert r"a\_b\%" in latex and "U+4E2D" in latex
    assert r"\<b\>" in markdown and not re.search(r"(?<!\\)\\input", markdown)


def misplaced_text(figure):
    """The labels that are cut off or that overlap another."""
    figure.draw_without_rendering()
    ticks = {
        id(label)
        for axes in figure.axes
        for axis in (axes.xaxis, axes.yaxis)
        for tick in axis.majorTicks + axis.minorTicks
        for label in (tick.label1, tick.label2)
    }
    drawn = {
        id(tick.label1) for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) for tick in axis._update_ticks()
    }
    texts = [x for x in figure.findobj(Text) if x.get_visible() and x.get_text() and id(x) not in ticks - drawn]
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts]
    outside = [text for text, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())]
    return outside + [(a, b) for i, (a, first) in enumerate(boxes) for b, second in boxes[:i] if first.overlaps(second)]


@pytest.mark.parametrize("kind", ["streams", "compartments", "rt", "parameters", "ranks"])
@pytest.mark.parametrize("no_title", [False, True])
def test_a_figure_one_column_wide(flu, kind, no_title):
    figure = epivane.plot(flu, kind, size=3.35, dpi=200, no_title=no_title, out="figure.png")
    assert Image.open("figure.png").width == 670
    assert misplaced_text(figure) == []


def test_own_axes(flu):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    right.set_title("$x^2$")
    assert epivane.plot({"a": flu, "b": flu}, "rt", ax=left, xlabel="Date") is figure
    assert (left.get_xlabel(), [x.get_text() for x in left.get_legend().texts]) == ("Date", ["a", "b"])
    assert right.title.get_parse_math() and not right.lines
    with pytest.raises(epivane.EpivaneError, match="3 panels, and ax has 1"):
        epivane.plot(flu, "compartments", ax=right)
    with pytest.raises(epivane.EpivaneError, match="Give 1.5 to 40 inches"):
        epivane.plot(flu, size="85")


def test_from_south_africa_s_data_to_a_paper(shared, compiled):
    assert epivane.example("south-africa-paper", data=shared / "data", folder="paper")["converged"]
    assert pd.read_csv("paper/comparison.csv").name.tolist() == ["two-changes.nc", "one-change.nc", "no-change.nc"]
    assert pd.read_csv("paper/sensitivity.csv").groupby("name").size()["Next two weeks"] == 4
    assert b"/MediaBox [ 0 0 241.2 " in Path("paper/figure.pdf").read_bytes()
    assert misplaced_text(epivane.plot(sorted(Path("paper").glob("*.nc")), size=3.35, no_title=True)) == []
    compiled("paper/methods.tex")
