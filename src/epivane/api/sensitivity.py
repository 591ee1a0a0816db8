"""epivane.sensitivity"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import FitSource, posterior_of
from epivane.api.base import Answer, Drawable, warn
from epivane.api.keywords import runner_of, takes
from epivane.api.plot import PlotFile
from epivane.batch.options import RunnerOptions
from epivane.flags import RUN_DAY_LIMITS, Flag, Texts
from epivane.forecasting.options import DecisionOptions, Inputs, QuestionOptions
from epivane.output.plots.request import SENSITIVITY_KINDS, PlotRequest
from epivane.units import USUAL_DAYS, days_to_forecast

if TYPE_CHECKING:
    from epivane.output.plots.chart import Chart

Vary = Annotated[
    Texts | Mapping[str, str],
    Flag("Try this, as --set takes it; join several with ';'. Repeatable.", "CHANGE", repeats=True),
]


class Sensitivity(Answer, Drawable):
    """The document of `sensitivity`, which can also draw itself as a forest plot."""

    _kinds = SENSITIVITY_KINDS

    def _chart(self, request: PlotRequest) -> "Chart":
        from epivane.output.plots.sensitivity import forest_chart

        request.refuse("days", "log", "truth")
        return forest_chart(self, request.show)


@takes(QuestionOptions, RunnerOptions)
def sensitivity(
    fit: FitSource,
    *,
    vary: Vary = None,
    days: Annotated[int, Flag("The questions' days, past the data.", "N", limits=RUN_DAY_LIMITS)] = USUAL_DAYS,
    inputs: Inputs = None,
    refit: Annotated[bool, Flag("Refit for every variation, even where reweighting is reliable.")] = False,
    plot: PlotFile = None,
    **options: Any,
) -> Sensitivity:
    """How each parameter and each answer moves under other priors and fixed values.

    With no `vary`, each prior is widened and each fixed value is moved, in turn.
    """
    from epivane.forecasting.input_files import input_series
    from epivane.output.text.sensitivity import sensitivity_blocks
    from epivane.publication.sensitivity import Reading, sensitivity_document
    from epivane.publication.variations import read_variations

    posterior, variations = posterior_of(fit), read_variations(vary)
    model = posterior.problem.model
    with runner_of(options) as runner:
        future = input_series(inputs, model, posterior.job.tables)
        reading = Reading(days_to_forecast(days, model.unit), DecisionOptions(**options).queries(), future)
        document = sensitivity_document(posterior, variations, reading, runner, refit)
    answer = Sensitivity(document, sensitivity_blocks(document))
    if plot is not None:
        answer.plot(out=plot)
    warn(answer["warnings"])
    return answer
