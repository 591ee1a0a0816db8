"""epivane.refit"""

from pathlib import Path
from typing import Annotated, Any

from epivane.api.answers import Fit, FitSource, posterior_of
from epivane.api.base import Answer, warn
from epivane.api.fit import fit_of_job, fit_warnings, save_or_rescue
from epivane.api.keywords import FIT_GROUPS, takes
from epivane.errors import EpivaneError
from epivane.flags import File, Flag, flag_of
from epivane.output.text.blocks import Lines


@takes(*FIT_GROUPS)
def refit(
    fit: FitSource,
    *,
    out: Annotated[File | None, Flag("Where to save the new fit.", "FILE", writes=True)] = None,
    write: Annotated[
        File | None, Flag("Fit nothing, and write the model and data that it holds here.", "FOLDER")
    ] = None,
    **options: Any,
) -> Fit | Answer:
    """Repeat a saved fit from its file alone, with any flag changed.

    With `write`, the answer has the `files`, and the `command` that fits them in their `folder`.
    """
    from epivane.publication.held_files import changed_job, write_held_files

    posterior = posterior_of(fit)
    if write is None:
        result = fit_of_job(changed_job(posterior, options), out)
        if out is not None:
            save_or_rescue(result, out)
        warn(fit_warnings(result))
        return result
    if stray := [*options, *["out"] * (out is not None)]:
        raise EpivaneError(f"--write gives the fit's files as they are, so it takes no {flag_of(stray[0])}.")
    written = write_held_files(posterior, Path(write))
    warn(written["warnings"])
    opening = f"{written['folder']} now holds {', '.join(written['files'])}. To fit them, run this there:"
    return Answer(written, [Lines([opening]), Lines([written["command"]], code=True)])
