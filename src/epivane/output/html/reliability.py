"""Whether to trust a fit, for a reader who is not a modeller. The full findings follow under Diagnostics."""

import numpy as np

from epivane.diagnostics.cautions import plain_finding, plain_warning
from epivane.diagnostics.estimates import quantiles
from epivane.output.html.page import Notice
from epivane.output.plots.plot_data import PlotData
from epivane.output.text.blocks import Document

_MAX_FINDINGS = 4  # more would push the rest of the opening out of view; warnings are all shown


def not_converged_notice(summary: Document, warnings: list[str]) -> Notice:
    lines = ["The computation did not settle on an answer, so any number below may be wrong.", summary["verdict"]]
    cautions = list(dict.fromkeys(map(plain_warning, warnings)))
    return Notice("The fit did not converge. Do not base a decision on this report.", lines, "bad", cautions)


def reliability_notice(plot_data: PlotData, summary: Document, warnings: list[str]) -> Notice:
    """How far to trust a fit that converged."""
    inside, count = _coverage(plot_data)
    words = plot_data.titles.words
    findings = list(dict.fromkeys(plain_finding(finding, words) for finding in summary["findings"]))
    if len(findings) > _MAX_FINDINGS:
        findings[_MAX_FINDINGS - 1 :] = [f"See Diagnostics for {len(findings) - _MAX_FINDINGS + 1} more cautions."]
    stated = [doubt["message"] for doubt in summary["doubts"]]  # in place of the headlines
    cautions = [text for text in dict.fromkeys([*map(plain_warning, warnings), *findings]) if text not in stated]
    outside = [name for name, figure in summary["figures"].items() if figure["outside"]]
    cautions += [
        f"The figure given for {words(name)} lies outside the model's 95% interval for it." for name in outside
    ]
    # Three binomial standard deviations more than the one in twenty that should lie outside.
    poor_coverage = count - inside > 0.05 * count + 3 * np.sqrt(0.0475 * count) + 0.5
    checks = "The computation passed its checks."
    if count:
        checks += f" {inside:,} of the {count:,} data points lie within the model's 95% band"
        checks += ", which is too few: the model misses something in the data." if poor_coverage else "."
        if plot_data.problem.model.dynamics.stochastic and not poor_coverage:
            checks += " That says little here, because this model's random events are fitted to the same points."
    limits = "The ranges assume that the model itself is right."
    if plot_data.is_forecast:
        limits += " The forecast ignores any control measure, variant or change in testing that is not in the model."
    if summary["doubts"]:
        return Notice("Can it be trusted? Not until the doubt above is settled.", [checks, limits], "bad", cautions)
    if cautions or poor_coverage:
        return Notice("Can it be trusted? With caution.", [checks, limits], points=cautions)
    return Notice("Can it be trusted? As far as the model's assumptions hold.", [checks, limits], "good")


def _coverage(plot_data: PlotData) -> tuple[int, int]:
    """How many data points lie in their 95% predictive interval, and of how many. Exact streams are left out."""
    inside = count = 0
    exact = {stream.name for stream in plot_data.problem.model.streams if stream.is_exact}
    for stream in plot_data.problem.observed:
        if stream.name not in exact and (series := plot_data.timeline(("stream", stream.name)).past):
            lower, upper = quantiles(series.draws, [0.025, 0.975])
            values = stream.values[: len(lower)]
            inside += int(((lower <= values) & (values <= upper)).sum())
            count += int((~np.isnan(values)).sum())
    return inside, count
