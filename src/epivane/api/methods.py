"""epivane.methods"""

from pathlib import Path
from typing import Annotated

from epivane.api.answers import FitSource, convergence_warnings, load_fit
from epivane.api.base import warn
from epivane.api.keywords import takes
from epivane.errors import EpivaneError
from epivane.files import keeping_edits, write_text
from epivane.flags import File, Flag

_FORMATS = {".md": "markdown", ".tex": "latex"}


@takes()
def methods(
    fit: FitSource,
    out: Annotated[File | None, Flag("Write it here, as .md or .tex.", "FILE", writes=True)] = None,
    *,
    format: Annotated[
        str | None, Flag("{choices}. Default: as --out ends, or markdown.", "NAME", choices=tuple(_FORMATS.values()))
    ] = None,
) -> str:
    """A methods section about a fit: its model, data, priors, posteriors and inference, with references."""
    from epivane.output.methods.latex import as_latex
    from epivane.output.methods.markdown import as_markdown
    from epivane.output.methods.section import methods_parts

    if format is None and out is not None and (format := _FORMATS.get(Path(out).suffix.lower())) is None:
        raise EpivaneError(f"Can't tell what to write to {out}. End it in .md or .tex, or give --format.")
    fitted = load_fit(fit)
    text = (as_latex if format == "latex" else as_markdown)(methods_parts(fitted._posterior, fitted.summary()))
    if out is not None:
        with keeping_edits(Path(out)) as kept:  # a methods section is made to be edited
            warn(kept)
            write_text(out, text)
    warn(convergence_warnings(fitted))
    return text
