"""Where the model doesn't describe the data, with the lines of model that would address it."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.diagnostics.estimates import elements
from epivane.diagnostics.findings import residual_tests
from epivane.diagnostics.findings.delay_conflict import delay_conflicts
from epivane.diagnostics.findings.finding import Concern, Finding, figure
from epivane.diagnostics.findings.remedies import Remedies
from epivane.diagnostics.findings.residuals import Residuals, residuals_of
from epivane.errors import listed
from epivane.fitting.model_draws import ModelDraws
from epivane.fitting.result_groups import weekday_names

_LEVEL = 0.01  # of each test, shared among the streams
# A long series shows up faults too small to matter, so each must also be at least this large.
_MIN_CORRELATION = 0.3  # between neighbouring residuals
_MIN_OUTSIDE = 0.12  # the share of cells outside their 95% intervals
_MIN_WEEKDAY_SHARE = 0.1  # of the residuals' variance
_MAX_SPREAD = 0.6  # the residuals' standard deviation, which should be 1
_MAX_COMPLETE = 0.85  # the last rows as a share of their prediction
_MAX_FALLS = 0.05  # the share of rows in which a running total may fall, to allow for corrections
_MIN_CLOSING_ZEROS = 2  # rows; a single zero is more often a row that is yet to be filled in
_FEW = 5  # in a row, from which a count can fall to zero by chance
_LONG_SILENCE = 21  # days; few reporting delays hold back every case for so long
_MAX_OUTLIER_SHARE = 0.05  # of the cells; more than this points to a wrong likelihood


def misfits(model_draws: ModelDraws) -> Iterator[Finding]:
    streams = list(residuals_of(model_draws))
    for residuals in streams:
        yield from _StreamCheck(model_draws.problem, residuals, _LEVEL / len(streams)).findings()
    yield from delay_conflicts(model_draws)


def _already_dropped(stream: BoundStream) -> int:
    """The rows that the fit's own --drop-last left out, since the flag that is advised will replace it."""
    notes = " ".join(stream.series.notes) if stream.series else ""
    return int(match[1].replace(",", "")) if (match := re.search(r"dropped the last ([\d,]+) row", notes)) else 0


class _StreamCheck:
    """Cells that one finding explains are hidden from the later tests, so that a fault is reported once."""

    def __init__(self, problem: Problem, residuals: Residuals, level: float) -> None:
        self.problem, self.residuals, self.level = problem, residuals, level
        self.name, self.scores = residuals.stream.name, residuals.scores.copy()
        self.remedies = Remedies(problem.model, self.name)

    def findings(self) -> Iterator[Finding]:
        if totals := self._running_totals():
            yield totals
            return
        tail, outliers = self._low_tail(), self._outliers()
        weekday = self._weekday()
        autocorrelation = self._autocorrelation()
        spread = None if autocorrelation or weekday else self._too_narrow()
        # Any of the others inflates a learned spread, which makes the remaining rows look underdispersed.
        spread = spread if spread or tail or outliers or autocorrelation or weekday else self._too_wide()
        yield from filter(None, (tail, autocorrelation, weekday, spread, outliers))

    def _finding(self, concern: Concern, message: str, fix: Sequence[str], **details: object) -> Finding:
        return Finding("misfit", concern, [self.name], message, fix, {"check": concern.name.lower(), **details})

    def _coverage(self) -> str:
        """A sentence on the intervals' coverage, if it is poor."""
        test = residual_tests.too_narrow(self.scores)
        if test.p_value < self.level and test.size > _MIN_OUTSIDE:
            return f" Only {1 - test.size:.0%} of the values lie within the range that should hold 95% of them."
        return ""

    def _correlation(self) -> float | None:
        """Between neighbouring residuals, if it is significant and large enough to matter."""
        test = residual_tests.autocorrelation(self.scores)
        return None if test.p_value >= self.level or test.size < _MIN_CORRELATION else test.size

    def _running_totals(self) -> Finding | None:
        changes = np.diff(self.residuals.observed, axis=0)
        rising = (changes < 0).sum() <= _MAX_FALLS * changes.size
        if not (rising and self.remedies.accumulates()) or (correlation := self._correlation()) is None:
            return None
        message = (
            f"The residuals of {self.name} are autocorrelated ({correlation:.2f} from one row to the next). Running "
            "totals are not independent: each repeats all the earlier events, so the fit counts them many times and "
            f"its intervals are too narrow. Model the new events, and read the totals with --cumulative {self.name}."
        )
        return self._finding(Concern.RUNNING_TOTALS, message, self.remedies.new_counts(), correlation=correlation)

    def _autocorrelation(self) -> Finding | None:
        if (correlation := self._correlation()) is None:
            return None
        message = (
            f"The residuals of {self.name} are autocorrelated ({correlation:.2f} from one row to the next): the data "
            f"run above or below the fit for stretches.{self._coverage()} The model misses a change over time, so its "
            "intervals and forecasts are too confident. Add that change if you know it, or else let the model drift."
        )
        return self._finding(Concern.AUTOCORRELATION, message, self.remedies.drift(), correlation=correlation)

    def _too_narrow(self) -> Finding | None:
        if coverage := self._coverage():
            message = (
                f"The values of {self.name} scatter more than the model allows.{coverage} This makes all the fit's "
                "intervals too narrow. Use a likelihood whose dispersion is estimated from the data."
            )
            share = 1 - residual_tests.too_narrow(self.scores).size
            return self._finding(Concern.TOO_NARROW, message, self.remedies.free_spread(), coverage=share)
        return None

    def _too_wide(self) -> Finding | None:
        test = residual_tests.too_wide(self.scores)
        if test.p_value >= self.level / 2 or test.size > _MAX_SPREAD:
            return None
        message = (
            f"The values of {self.name} scatter only {test.size:.0%} as much as the model expects, so its intervals "
            "are too wide. If the data were smoothed, fit the raw data; otherwise let the dispersion be smaller."
        )
        family = self.remedies.family
        fix = [] if family.discrete and not family.has_dispersion else self.remedies.free_spread()
        return self._finding(Concern.TOO_WIDE, message, fix)

    def _weekday(self) -> Finding | None:
        rows, signal_to_noise = self.residuals.rows, np.nan_to_num(self.residuals.signal_to_noise)
        if self.problem.model.unit != "day" or (rows.first != rows.last).any() or self.residuals.stream.family.is_joint:
            return None
        test = residual_tests.weekday(self.scores, rows.last, signal_to_noise)
        if test.p_value >= self.level or test.size < _MIN_WEEKDAY_SHARE:
            return None
        scores, weekdays = np.nan_to_num(self.scores - np.nanmean(self.scores)).mean(-1), rows.last % 7
        means = np.nan_to_num(
            np.bincount(weekdays, (scores * signal_to_noise).sum(1), 7)
            / np.bincount(weekdays, (signal_to_noise**2).sum(1), 7)
        )
        low, high = (weekday_names(self.problem)[day] for day in (means.argmin(), means.argmax()))
        self.scores -= (means[weekdays, None] * signal_to_noise)[..., None]
        message = (
            f"The values of {self.name} depend on the day of the week: lowest on {low} and highest on {high}. The "
            "model mistakes this for noise or real change, so the latest trend depends on the weekday of the last row."
        )
        return self._finding(Concern.WEEKDAY, message, self.remedies.weekday())

    def _low_tail(self) -> Finding | None:
        test, residuals = residual_tests.low_tail(self.scores), self.residuals
        if test.p_value >= self.level:
            return None
        present = ~np.isnan(residuals.observed)
        observed, expected = np.nansum(residuals.observed, 1), np.where(present, residuals.expected, 0).sum(1)
        count = int(test.size)
        share = observed[-count:].sum() / expected[-count:].sum()
        if not (0 <= share < _MAX_COMPLETE and observed[-1] < _MAX_COMPLETE * expected[-1]):
            return None
        if self._has_died_out(observed, expected):
            return None
        # The fit has bent towards these rows, so those just before them look more complete than they are.
        while 3 * count < len(observed) and count < test.size + 3 and observed[-count - 1] < expected[-count - 1]:
            count += 1
        self.scores[-count:] = np.nan
        first, days = residuals.rows.first[-count], residuals.rows.last[-1] - residuals.rows.first[-count] + 1
        dropped = int((residuals.stream.rows.first >= first).sum()) + _already_dropped(residuals.stream)
        flag = f"--drop-last {self.name}={dropped}" if len(self.problem.observed) > 1 else f"--drop-last {dropped}"
        rows = "row" if test.size == 1 else f"{int(test.size)} rows"
        message = (
            f"The last {rows} of {self.name} came to {share:.0%} of the fit's prediction. If the latest reports are "
            f"incomplete, the fit shows a decline that isn't real. Leave them out with {flag}"
        )
        fix = (
            self.remedies.completeness(days / self.problem.calendar.per_unit)
            if self.problem.graph[residuals.stream.args[0]].kind != "level"
            else []
        )
        message += ", or model the reporting delay, with its true mean and spread." if fix else "."
        return self._finding(Concern.LOW_TAIL, message, fix or [flag], drop_last=dropped)

    def _has_died_out(self, observed: np.ndarray, expected: np.ndarray) -> bool:
        """Whether the data close with an outbreak's zeros: they dwindled first, and late reports can't explain them."""
        nonzero, rows = np.flatnonzero(observed), self.residuals.rows
        if not len(nonzero):
            return True
        last = nonzero[-1]
        if len(observed) - 1 - last < _MIN_CLOSING_ZEROS or observed[last] > min(_FEW, observed.max() / 2):
            return False
        return bool(expected[-1] < expected.max() / 2 or rows.last[-1] - rows.last[last] >= _LONG_SILENCE)

    def _outliers(self) -> Finding | None:
        residuals, problem = self.residuals, self.problem
        mask = residual_tests.outliers(self.scores, self.level / 2)
        if not 0 < mask.sum() <= max(2, _MAX_OUTLIER_SHARE * mask.size):
            return None
        cells = sorted(zip(*np.nonzero(mask), strict=True), key=lambda cell: -abs(np.median(self.scores[cell])))
        self.scores[mask] = np.nan
        shape = (*problem.graph.shape(residuals.stream.axes), 1)
        names = [name for name, _ in elements(problem, self.name, residuals.stream.axes, np.zeros(shape))]
        descriptions = [
            f"{names[label]} on {problem.calendar.text(residuals.rows.last[row])} is "
            + ("censored" if np.isnan(value := residuals.observed[row, label]) else f"{value:,.10g}")
            + f" where about {figure(float(residuals.expected[row, label]))} is expected"
            for row, label in cells
        ]
        fix = self.remedies.heavy_tails()
        subject = "Some values are" if len(cells) > 1 else "One value is"
        message = (
            f"{subject} far from the fit: {listed(descriptions, 3)}. Outliers can distort every estimate. Check the "
            "data, and blank any value that is a backlog or a mistake"
        )
        message += ", or use a likelihood with heavier tails." if fix else "."
        rows = [
            {"stream": names[label], "date": problem.calendar.value(residuals.rows.last[row])} for row, label in cells
        ]
        return self._finding(Concern.OUTLIERS, message, fix, rows=rows)
