"""epivane.fit"""

import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import Fit, Fits
from epivane.api.base import batch_warnings, warn
from epivane.api.keywords import BATCH_GROUPS, SAVE_JOB, runner_of, takes
from epivane.api.paths import fit_name_warnings
from epivane.api.report import ReportFile, ReportFlags
from epivane.api.report import report as write_report
from epivane.batch.options import PlaceOptions, RunnerOptions
from epivane.errors import EpivaneError, warning
from epivane.files import require_writable
from epivane.fitting.settings import ModelSource
from epivane.flags import File, Flag, flag_of, flags_of
from epivane.output.progress import progress_bar

if TYPE_CHECKING:
    from epivane.fitting.job import Job

Out = Annotated[File | None, Flag("Where to save it.", "FILE|FOLDER", writes=True)]


@takes(ReportFlags, *BATCH_GROUPS)
def fit(
    model: ModelSource,
    data: Any = None,
    *,
    out: Out = None,
    report: ReportFile = None,
    save_job: Annotated[bool, SAVE_JOB] = False,
    **options: Any,
) -> Fit | Fits:
    """Fit a model (a file, or its text) to data (paths, URLs or data frames), and save the result if `out` is given.

    A fit that did not converge is returned, with a warning. With `by`, the result maps each place to its fit, and `out`
    is a folder. Questions and scenarios are for the `report`, and for the job that `save_job` writes.
    """
    asked = ReportFlags.take(options)
    asked.queries()  # so that a mistake in one is reported before the fit
    if asked.given_flags and report is None and not save_job:
        fix = "Add --report FILE or --save-job, or give it to 'epivane forecast' afterwards."
        raise EpivaneError(f"{flag_of(next(iter(asked.given_flags)))} is for a page about the fit. {fix}")
    result = _fit_places(model, data, out, options) if "by" in options else _fit_one(model, data, out, options)
    if out is not None:
        save_or_rescue(result, out)
    if report is not None:
        write_report(result, report, **asked.given_flags)
    elif asked.given_flags:  # a job that can't be run is not saved
        write_report(result, **asked.given_flags)
    warn(batch_warnings(result._document) if isinstance(result, Fits) else fit_warnings(result))
    return result


def fit_warnings(result: Fit) -> list[str]:
    record = result._posterior.result.record
    doubts = [warning("not-converged", f"The fit did not converge: {problem}.") for problem in record["problems"]]
    return [*record["warnings"], *result._file_warnings, *doubts[:1]]


def save_or_rescue(result: Fit | Fits, out: File) -> None:
    """A result that can't be written where it was wanted, as on a disk that has filled, goes to a temporary folder."""
    try:
        result._write(out)
    except EpivaneError as error:
        with suppress(OSError, EpivaneError), ExitStack() as undo:
            folder = Path(tempfile.mkdtemp(prefix="epivane-"))
            undo.callback(shutil.rmtree, folder)
            result._write(rescued := folder / ("fit.nc" if isinstance(result, Fit) else "fits"))
            undo.pop_all()
            error = EpivaneError(f"{error} The result was saved in {rescued} instead: move it from there.")
        raise error from None


def _fit_one(model: ModelSource, data: Any, out: File | None, options: dict[str, Any]) -> Fit:
    from epivane.fitting.job_spec import JobSpec

    if stray := [name for name in flags_of(PlaceOptions) | flags_of(RunnerOptions) if name in options]:
        raise EpivaneError(f"{flag_of(stray[0])} is for the fits of many places, so it needs --by COLUMN.")
    return fit_of_job(JobSpec.of(model, data, options).job(), out)


def fit_of_job(job: "Job", out: File | None) -> Fit:
    """`out` is only checked, before the work."""
    from epivane.diagnostics.checks.collect import likely_mistakes
    from epivane.fitting.fit import Posterior, fit_job

    if out is not None:
        require_writable(out)
    warnings = [] if out is None else fit_name_warnings(out)
    with progress_bar() as progress:
        return Fit(Posterior(fit_job(job, progress, checks=likely_mistakes)), warnings)


def _fit_places(model: ModelSource, data: Any, out: File | None, options: dict[str, Any]) -> Fits:
    from epivane.batch.place_summary import fit_by_place
    from epivane.batch.places import require_folder

    if out is not None:
        require_folder(out)
    with runner_of(options) as runner:
        return Fits(*fit_by_place(model, data, options, runner))
