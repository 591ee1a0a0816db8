"""Tests for patterns in residuals of shape (rows, labels, draws), which have NaN where a cell is missing.

Each is made under every draw, and the median p-value is used. If the model is right, that falls below a level with at
most twice that chance, and in practice far less often.
"""

from typing import NamedTuple

import numpy as np

from epivane.distributions.families.binomial import Binomial
from epivane.distributions.families.student_t import StudentT
from epivane.native.special import betainc, gammainc, ndtr, ndtri

_NOMINAL = 0.05  # the share of cells outside their 95% intervals
_MIN_AUTOCOVARIANCE = 0.2  # runs that are small beside the model's noise don't make it overconfident
_MIN_WEEKDAY_ROWS = 14  # each weekday must be seen about twice
# Times what the model's own noise would put down to weekdays. Less is only a draw's error, seen in very smooth data.
_MIN_WEEKDAY_EXCESS = 2
_MAX_SQUARE = 25  # caps a residual at five standard deviations, so that one outlier is not taken for overdispersion
_TAILS = (1, 2, 3, 5, 7, 10)  # how many last rows may be incomplete


class Pattern(NamedTuple):
    p_value: float = 1.0
    size: float = 0.0  # of the effect, which each test defines


def _counts(scores: np.ndarray) -> np.ndarray:
    return np.maximum((~np.isnan(scores)).sum((0, 1)), 1)


def _median_over_draws(p_value: np.ndarray, size: np.ndarray) -> Pattern:
    return Pattern(float(np.median(np.nan_to_num(p_value, nan=1.0))), float(np.median(np.nan_to_num(size))))


def robust_spread(scores: np.ndarray) -> float:
    """The residuals' spread without their extremes, or 1 if it is less."""
    sizes = np.abs(scores[~np.isnan(scores)])
    return max(1.0, float(np.quantile(sizes, 0.8) / ndtri(0.9))) if sizes.size else 1.0


def _by_row(scores: np.ndarray) -> np.ndarray:
    """One standard Normal for each row, from all its labels: (rows, draws)."""
    return np.nansum(scores, 1) / np.sqrt((~np.isnan(scores)).sum(1))


def too_narrow(scores: np.ndarray) -> Pattern:
    """The size is the share of cells outside their 95% intervals."""
    count, outside = _counts(scores), (np.abs(scores) > ndtri(1 - _NOMINAL / 2)).sum((0, 1))
    by_count = np.where(outside > 0, Binomial().survival(np.maximum(outside - 1, 0), count, _NOMINAL), 1.0)
    by_size = gammainc(count / 2, np.nansum(np.minimum(scores**2, _MAX_SQUARE), (0, 1)) / 2, upper=True)  # chi-squared
    return _median_over_draws(2 * np.minimum(by_count, by_size), outside / count)


def too_wide(scores: np.ndarray) -> Pattern:
    """The size is the residuals' spread."""
    count, squares = _counts(scores), np.nansum(scores**2, (0, 1))
    return _median_over_draws(gammainc(count / 2, squares / 2), np.sqrt(squares / count))


def autocorrelation(scores: np.ndarray) -> Pattern:
    """Between neighbouring rows, about zero rather than their mean, so that a steady bias counts."""
    limit = 3 * robust_spread(scores)
    earlier, later = np.clip(scores[:-1], -limit, limit), np.clip(scores[1:], -limit, limit)
    products = earlier * later
    count, squares = _counts(products), np.nansum((earlier**2 + later**2) / 2, (0, 1))
    correlation = np.nansum(products, (0, 1)) / squares
    p_value = StudentT().cdf(-correlation * np.sqrt(count / (1 - correlation**2)), count, 0.0, 1.0)
    return _median_over_draws(np.where(correlation * squares / count > _MIN_AUTOCOVARIANCE, p_value, 1.0), correlation)


def weekday(scores: np.ndarray, days: np.ndarray, signal_to_noise: np.ndarray) -> Pattern:
    """F tests, for a weekly wave and for seven free effects, after any slow drift is taken out.

    A weekday multiplies a count, so it moves a residual in proportion to the cell's signal-to-noise ratio.
    The size is the share of the remaining variance that the weekdays explain.
    """
    limit = 4 * robust_spread(scores)
    weights = np.where(np.isnan(scores).any(-1), 0, np.nan_to_num(signal_to_noise, posinf=0))
    strength = np.linalg.norm(weights, axis=1)
    if (kept := strength > 0).sum() < _MIN_WEEKDAY_ROWS:
        return Pattern()
    rows = np.einsum("rl,rld->rd", weights, np.nan_to_num(np.clip(scores, -limit, limit)))[kept] / strength[kept, None]
    days, strength = days[kept], strength[kept, None] / strength.max()
    knots = np.linspace(days[0], days[-1], 2 + min((days[-1] - days[0]) // 21, len(days) // 7, 100))
    drift = np.maximum(1 - np.abs(days[:, None] - knots) / (knots[1] - knots[0]), 0)

    def unexplained(design: np.ndarray) -> tuple[np.ndarray, int]:
        coefficients, _, rank, _ = np.linalg.lstsq(design, rows, rcond=1e-9)
        return ((rows - design @ coefficients) ** 2).sum(0), int(rank)

    (before, used), angle, patterns = unexplained(drift), 2 * np.pi * days / 7, []
    contrasts = (days[:, None] % 7 == np.arange(6)) - 1 / 7
    for effects in (np.column_stack([np.sin(angle), np.cos(angle)]), contrasts):
        after, rank = unexplained(np.column_stack([drift, strength * effects]))
        effect_df, residual_df = rank - used, len(days) - rank
        if effect_df > 0 and residual_df > 2:
            p_value = betainc(residual_df / 2, effect_df / 2, np.minimum(after / before, 1))  # of the F test
            is_large = before - after > _MIN_WEEKDAY_EXCESS * effect_df
            patterns.append(_median_over_draws(np.where(is_large, 2 * p_value, 1.0), 1 - after / before))
    return min(patterns, default=Pattern())


def outliers(scores: np.ndarray, level: float) -> np.ndarray:
    """The cells, as a mask of (rows, labels), that stand out even from residuals as wide as the others."""
    typical = np.abs(np.median(scores, -1)) / robust_spread(scores)
    return typical > -ndtri(level / 2 / _counts(scores).max())


def low_tail(scores: np.ndarray) -> Pattern:
    """The size is how many of the last rows lie far too low, judged by the spread of the rows before them."""
    rows, patterns = _by_row(scores), []
    for count in (length for length in _TAILS if 3 * length <= len(rows)):
        low = np.nansum(rows[-count:], 0) / np.sqrt(count) / robust_spread(rows[:-count])
        patterns.append(Pattern(3 * float(np.median(ndtr(low))), count))  # the tails overlap: about three tests
    return min(patterns, default=Pattern())
