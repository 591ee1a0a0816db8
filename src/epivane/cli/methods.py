"""epivane methods"""

from pathlib import Path
from typing import Any

import epivane
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import emit, file_notes, finish, tell, telling_warnings


@command_of(epivane.methods)
@fit_argument
def methods(fit: Path, options: dict[str, Any]) -> None:
    """Write a methods section about a fit, in Markdown or LaTeX."""
    fitted = epivane.load(fit)
    with telling_warnings():
        text = epivane.methods(fitted, **options)
    emit("" if "out" in options else text)
    tell(file_notes(options, out="methods are"))
    finish(fitted.converged)
