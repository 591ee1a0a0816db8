"""Findings and warnings in words for a reader who is not a modeller, and which of them undermine a fit's headlines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epivane.compiler.problem import Problem
from epivane.errors import listed, warning_code
from epivane.language.titles import Titles

# With any of these, the trend, the peak or the forecast may be wrong altogether, so none of them is stated.
_UNDERMINING = {
    "low_tail": "The latest reports of {} are unexpectedly low. If incomplete, they make the trend look better.",
    "values-never-fall": "The data may be running totals, but each was read as that period's new cases.",
    "only-figures": "No series of data was fitted, only the single figures in the model file.",
    "no-cases": "The data hold no case at all, so the estimates come from the model's assumptions alone.",
    "more-cases-than-people": "The data hold more cases than the model's population can give.",
    "days-without-reports": "Days without a report seem to have been read as days without cases.",
    "blanks-before-totals": "Reports that cover several days seem to have been read as single days' counts.",
    "zeros-between-totals": "Weekly or monthly totals seem to have been read as single days' counts.",
    "stray-date": "A few cases are dated far from all the others, perhaps by mistake, and stretch the fit.",
    "part-starts-late": "One part of a sum joins late, and its whole history may have been read as new cases.",
    "now-before-blank-rows": "The day on which the data were published is unclear, and late reports depend on it.",
    "now-from-last-case": "The day on which the data were published was guessed, and late reports depend on it.",
    "now-after-last-report": "The file's reports end well before the day of publication, so recent rows look too low.",
    "day-month-swapped": "A spreadsheet seems to have swapped the day and the month of some dates.",
    "outgrown-delay": "A delay proved longer than this fit allowed for, so the timing of infections is wrong.",
    "outdated-stages": "This fit was made by an older version, which infected too few people in this kind of model.",
}
# By a finding's `check` or `kind`, or by a warning's code. A finding's names go between the braces.
_PLAIN = _UNDERMINING | {
    "multimodal": "Several quite different explanations fit the data, so a single range can mislead.",
    "running_totals": "The values of {} are running totals, which makes the ranges too narrow.",
    "autocorrelation": "The model stays too high or too low for {} at times, so ranges are probably too narrow.",
    "too_narrow": "The reports of {} vary more than the model allows, so the ranges are too narrow.",
    "reporting_delay": "A change in the latest reports of {} was put down to late reporting, which may hide the trend.",
    "prior_conflict": "The data contradict what was assumed beforehand about {}.",
    "prior_driven": "Estimates of {} depend more on the model's assumptions than on the data.",
    "not_identified": "The data can't tell some parameters apart, so their estimates depend on assumptions.",
    "weekday": "The reports of {} vary by day of the week, and the model mistakes this for real change.",
    "outliers": "A few reports of {} lie far from the rest, and may distort the estimates.",
    "too_wide": "The reports of {} vary less than the model expects, so the ranges may be too wide.",
    "reports-past-max-delay": "Many reports come later than was allowed for, so the latest figures will seem too low.",
    "short-report-history": "The reporting delay was learned from few days, so the ranges may be too narrow.",
    "invalid-draws": "Some possible futures could not be computed and are left out, which may bias the forecast.",
    "undefined-stream": "Some forecast values could not be computed and are left out, which may bias the rest.",
    "new-flow-not-counted": "A scenario leaves some of its cases out of the count, so it may look better than it is.",
    "new-compartment-lacks-flow": "In a scenario, some people stop dying, ageing or moving as the others do.",
    "fast-rates": "Some changes are too fast to be computed accurately, so the numbers may be off.",
}
# Warnings that a reader needs to know of, but not to tell apart.
_PLAIN |= {
    code: words
    for words, codes in {
        "The model is computed in steps that are too long for it, so the numbers may be off.": (
            "overdrawn-compartment long-steps"
        ),
        "Some dates in the data may have been read wrongly, which would shift the results in time.": (
            "date-cells-differ date-columns-differ date-inside-week possible-utc-midnights row-out-of-order "
            "times-read-as-days"
        ),
        "Some rows or values of the data were left out.": (
            "repeated-rows rows-left-out sum-with-blank sum-lacks-row short-rows row-at-start all-values-blank"
        ),
        "Some values in the data are impossible: a count is negative, or a running total falls.": (
            "negative-count running-total-falls"
        ),
        "The data may include rows that were not meant, or count some people twice.": (
            "total-among-parts where-excludes-nothing label-spellings"
        ),
        "Some values may be taken to cover a longer or shorter period than they do.": (
            "sample-read-as-total long-first-row input-period-differs total-given-daily rate-for-count periods-differ "
            "unequal-months"
        ),
        "The model's start or one of its dates may not be what was meant.": (
            "shifted-times start-long-before-data start-too-late spreadsheet-date starts-differ"
        ),
        "The model's rates look wrongly written, so it may spread much faster or slower than was meant.": (
            "divided-by-own-group repeated-flow rates-not-daily huge-r0 rate-never-vanishes"
        ),
        "The model's count of the population looks wrong, which changes how fast infection spreads.": (
            "n-counts-others n-counts-dead people-not-conserved"
        ),
        "Some or all people can never be infected in this model, which may be a mistake.": (
            "unreachable-group nobody-infected"
        ),
        "The model cuts a delay short, so the timing of infections may be off.": ("delay-cut-short fitted-delay-cut"),
        "The data favour values far from what was assumed beforehand, so one of the two may be wrong.": (
            "remote-mode remote-mode-excluded"
        ),
        "The model is meant to start at a steady state, but has none for some values.": "no-steady-state",
        "An assumption of the model allows values that are impossible.": "prior-out-of-range",
        "It is unclear who counts as infected in this model, so it has no single Rt.": "unclear-infections",
        "The latest data could not be downloaded, so an older copy was used.": "stale-download",
    }.items()
    for code in codes.split()
}


def _topic(finding: Mapping[str, Any]) -> str:
    return finding.get("check", finding["kind"])


def plain_finding(finding: Mapping[str, Any], titled: Callable[[str], str] = str) -> str:
    template = _PLAIN.get(_topic(finding))
    named = finding.get("rests_on") or finding["names"]
    names = dict.fromkeys("the peak" if name.startswith("peak(") else titled(name) for name in named)
    return template.format(listed(list(names), 4)) if template else finding["message"]


def plain_warning(text: str) -> str:
    """A warning that has no plainer words keeps its own, without the code."""
    code = warning_code(text)
    return _PLAIN.get(code or "", text.replace(f" [{code}]", ""))


def undermines(warning: str) -> bool:
    return warning_code(warning) in _UNDERMINING


def doubts(
    problem: Problem, findings: Sequence[Mapping[str, Any]], warnings: Sequence[str], now: Mapping[str, Any]
) -> list[dict[str, str]]:
    """What undermines the headlines: each `cause` is a warning's code or a finding's check, with a plain `message`."""
    causes = {warning_code(text) or "": plain_warning(text) for text in warnings if undermines(text)}
    if "values-never-fall" in causes and _grows_either_way(problem, now):
        del causes["values-never-fall"]
    titled = Titles.of(problem.model).words
    causes |= {_topic(x): plain_finding(x, titled) for x in findings if _topic(x) in _UNDERMINING}
    return [{"cause": cause, "message": message} for cause, message in causes.items()]


def _grows_either_way(problem: Problem, now: Mapping[str, Any]) -> bool:
    """Whether the fit shows growth that running totals would show too. Real counts never fall in an early outbreak."""
    for stream in (stream for stream in problem.observed if stream.is_count):
        totals = stream.values.reshape(len(stream.rows), -1).sum(1)
        steps = np.diff(totals[~np.isnan(totals)])
        if len(steps) < 4 or steps[-(part := len(steps) // 3) :].sum() <= steps[-2 * part : -part].sum():
            return False
    rts = [rt["lower"] or 0 for name, rt in now.items() if name.partition("[")[0] == "Rt"]
    return min(rts, default=0) > 1
