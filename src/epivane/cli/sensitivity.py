"""epivane sensitivity"""

from pathlib import Path
from typing import Any

import epivane
from epivane.cli.arguments import fit_argument
from epivane.cli.flags import command_of
from epivane.cli.output import finish, json_option, show, tell
from epivane.cli.plot_flags import Plots
from epivane.output.plots.request import SENSITIVITY_KINDS


@command_of(epivane.sensitivity, SENSITIVITY_KINDS, omit=["plot"], drawn=["show"])
@fit_argument
@json_option
def sensitivity(fit: Path, options: dict[str, Any], plots: Plots, as_json: bool) -> None:
    """Show how the estimates and answers move under other priors and fixed values."""
    answer = epivane.sensitivity(fit, **options)
    with plots.drawn_first(answer):
        tell(answer["notes"], answer["warnings"])
        show(answer, as_json)
    finish(answer["converged"])
