"""epivane.backtest"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.base import Answer, batch_warnings, warn
from epivane.api.keywords import BATCH_GROUPS, runner_of, takes
from epivane.api.paths import require_own_table
from epivane.errors import EpivaneError
from epivane.evaluate.options import BacktestOptions
from epivane.files import write_bytes
from epivane.fitting.settings import ModelSource
from epivane.flags import File, Flag, several, sources_of
from epivane.hubs.options import HubOptions

if TYPE_CHECKING:
    from epivane.evaluate.backtest import Backtest
    from epivane.hubs.submission import Submission


class Scores(Answer):
    """A backtest's JSON document, with every forecast and score as a data frame."""

    def __init__(self, document: dict[str, Any], run: "Backtest", submission: "Submission") -> None:
        from epivane.output.text.backtest import backtest_blocks

        super().__init__(document, backtest_blocks(document))
        self._board, self._submission = run.scoreboard, submission

    @property
    def scores(self) -> Any:
        """A row for each forecast of each model, and of the baseline."""
        header, *rows = self._board.table(self._submission.dated)
        return _frame(header, rows)

    @property
    def forecasts(self) -> Any:
        """Every round's forecasts in hubverse format: the ensemble's, if there are several models."""
        frame = _frame(**vars(self._submission.table()))
        return frame.astype({"horizon": int}, errors="ignore") if "horizon" in frame else frame


def _frame(header: list[str], rows: list[list[Any]]) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=header)


def _write_scores(path: File, run: "Backtest") -> None:
    from epivane.hubs.output_files import format_of
    from epivane.readers.csv_output import rows_text

    header, *rows = run.scoreboard.table(run.plan.dated)
    is_parquet = format_of(path) == "parquet"
    write_bytes(path, _frame(header, rows).to_parquet() if is_parquet else rows_text([header, *rows]).encode())


_OUT = "Write the forecasts here, in hubverse format. With {round} in the name, each round gets a file."


@takes(BacktestOptions, HubOptions, *BATCH_GROUPS)
def backtest(
    model: ModelSource | Iterable[ModelSource],
    data: Any = None,
    *,
    out: Annotated[File | None, Flag(_OUT, "FILE", writes=True, check_name=require_own_table)] = None,
    scores: Annotated[
        File | None,
        Flag("Write the scores of each forecast here, as CSV.", "FILE", writes=True, check_name=require_own_table),
    ] = None,
    hub: Annotated[
        File | None, Flag("A clone of a hub: use its rules and data, and rank among its teams.", "CLONE")
    ] = None,
    **options: Any,
) -> Scores:
    """Forecast from past dates with only what was known then, and score the forecasts beside a flat baseline.

    Several models are each scored, and combined into an ensemble.
    """
    from epivane.evaluate.backtest_plan import plan_backtest
    from epivane.hubs.clone import Clone
    from epivane.hubs.clone_inputs import clone_inputs
    from epivane.hubs.hubverse import Hub
    from epivane.hubs.ranking import hub_ranking
    from epivane.hubs.submission import Submission
    from epivane.hubs.submission_files import round_files, write_submission

    clone, models, notes = None if hub is None else Clone.at(hub), several(model), list[str]()
    flags = HubOptions.take(options)
    rules = Hub.of(replace(flags, tasks=flags.tasks or clone.tasks) if clone else flags)
    if clone:
        rules, data, options, notes = clone_inputs(clone, rules, models, sources_of(data), options)
    elif not sources_of(data):
        raise EpivaneError("Give a model and the data to fit it to, or a clone of a hub with --hub.")
    with runner_of(options) as runner:
        run = plan_backtest(models, data, BacktestOptions.take(options), options, rules.calendar)
        run.writer = submission = Submission(rules, run.plan.streams, run.plan.dated)
        for day in run.plan.rounds:
            submission.reach(day, day, True)
        for path in round_files(out, run.plan.rounds, run.plan.dated, rules.rules) if out is not None else ():
            require_own_table(path)
        run.run(runner)
    document = run.document()
    document["notes"] += [*notes, *submission.notes]
    document["warnings"] += submission.warnings if out is not None or rules.rules else []
    if scores is not None:
        _write_scores(scores, run)
    if clone:
        document["ranking"], warnings = hub_ranking(clone, submission, run)
        document["warnings"] += warnings
    if out is not None:
        write_submission(submission, out)
    answer = Scores(document, run, submission)
    warn(batch_warnings(answer))
    return answer
