"""epivane.changes"""

from dataclasses import replace
from typing import Annotated, Any

from epivane.api.answers import FitSource, posterior_of
from epivane.api.base import Answer, warn
from epivane.api.keywords import takes
from epivane.flags import RUN_DAY_LIMITS, Flag
from epivane.forecasting.options import DecisionOptions, Inputs, QuestionOptions
from epivane.output.progress import progress_bar
from epivane.units import USUAL_DAYS, days_to_forecast


@takes(QuestionOptions)
def changes(
    old: FitSource,
    new: FitSource,
    *,
    days: Annotated[
        int, Flag("The questions' days, past each fit's own data.", "N", limits=RUN_DAY_LIMITS)
    ] = USUAL_DAYS,
    inputs: Inputs = None,
    **options: Any,
) -> Answer:
    """What changed between an earlier and a later fit: the rows, Rt, the last forecast and each question's answer.

    If rows were revised, the earlier model is fitted once more, to its own rows as they now stand. That shows how much
    of each change is due to the revisions.
    """
    from epivane.forecasting.input_files import input_series
    from epivane.output.text.changes import changes_blocks
    from epivane.routine.changes import changes_between

    queries, earlier, later = DecisionOptions(**options).queries(), posterior_of(old), posterior_of(new)
    future, days = (
        input_series(inputs, later.problem.model, later.job.tables),
        days_to_forecast(days, later.problem.model.unit),
    )
    with progress_bar() as progress:
        document = changes_between(earlier, later, days, replace(queries, progress=progress), future)
    warn(document["warnings"])
    return Answer(document, changes_blocks(document))
