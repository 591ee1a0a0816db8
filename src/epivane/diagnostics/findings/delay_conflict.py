"""Fits that overrule what was learned about a stream's late reports, in order to keep its last rows on their curve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epivane.compiler.draws import generator
from epivane.diagnostics.estimates import LEVELS, quantiles
from epivane.diagnostics.findings.finding import Concern, Finding
from epivane.diagnostics.late_reports import eventual_rows
from epivane.distributions.priors.reporting_delay import ReportingDelay
from epivane.fitting.model_draws import ModelDraws

_WORTH_SAYING = 0.2  # the least difference in the rows' totals, on logs
_ROWS = 7  # the latest, which are judged together


def delay_conflicts(model_draws: ModelDraws) -> Iterator[Finding]:
    """Where the share that earlier reports suggest for the latest rows lies outside the fit's 95% interval for it."""
    problem = model_draws.problem
    names = [parameter.names[0] for parameter in problem.parameters if isinstance(parameter, ReportingDelay)]
    if not names:
        return
    errors = {name: generator("conflict", name).standard_normal(model_draws.draws[name].shape) for name in names}
    fitted, learned = eventual_rows(model_draws), eventual_rows(replace(model_draws, draws=model_draws.draws | errors))
    for stream in (stream for stream in problem.observed if stream.name in fitted):
        rows = stream.observed_rows[-_ROWS:]
        after, before = (np.log(shares[stream.name][1][rows]).mean(0) for shares in (fitted, learned))
        (taken, low, high), usual = quantiles(after, list(LEVELS.values())), np.median(before)
        if not low <= usual <= high and abs(taken - usual) > _WORTH_SAYING:
            cause, effect = ("dip", "high") if taken < usual else ("rise", "low")
            message = (
                f"The fit takes the last {len(rows)} rows of {stream.name} to be {np.exp(taken):.0%} complete, where "
                f"earlier reports suggest {np.exp(usual):.0%}. Unless reporting has changed, a real {cause}, as around "
                f"a holiday, was put down to the delay. The recent rows, Rt and the forecast are then too {effect}. "
                "A model whose rows may scatter more widely about its curve is less prone to this."
            )
            yield Finding("misfit", Concern.DELAY, [stream.name], message, details={"check": "reporting_delay"})
