"""epivane track"""

from typing import Any

from epivane.api.drawing import TRACK_KINDS
from epivane.cli.fitting import FIT_FLAGS, DataFiles, ModelFile
from epivane.cli.flags import Flag, panel, with_flags
from epivane.cli.many import AHEAD_FLAGS, PLACE_FLAGS, RUNNER_FLAGS, conclude, quietly
from epivane.cli.output import AsJson
from epivane.cli.plots import TRUTH_FLAG, Plots, plot_flags

_FLAGS = (
    Flag("report", str, "Also write a report, as .html.", "FILE"),
    *panel(
        "Refits",
        Flag("every", int, "Days between fits. Default: 7.", "DAYS"),
        Flag("first", str, "The first fit's last row. Default: the tenth, or the first window's.", "DATE"),
        Flag("window", int, "Fit only the latest days. Default: all so far.", "DAYS"),
        Flag("carry", list[str], "With --window, make these parameters' posterior the next prior.", "NAME,..."),
        *AHEAD_FLAGS,
    ),
)
_PLOT_FLAGS = tuple(each for each in plot_flags(TRACK_KINDS) if each.keyword != TRUTH_FLAG.keyword)


@with_flags(options=_FLAGS + PLACE_FLAGS + RUNNER_FLAGS + FIT_FLAGS, drawing=_PLOT_FLAGS)
def track(
    model: ModelFile, files: DataFiles, options: dict[str, Any], drawing: dict[str, Any], as_json: AsJson = False
) -> None:
    """Refit as the data arrive, and show how the parameters, Rt and the peak moved."""
    from epivane.api.tracking import track as run

    plots = Plots(drawing, TRACK_KINDS)
    with quietly():
        answer = run(model, files, **options)
    plots.draw(answer)
    conclude(answer, as_json, [f"The report is in {options.get('report')}."] * ("report" in options))
