"""What a stream's whole history says of its seasons and its noise, for a fit that takes only the latest rows.

Counts have a row for each week and a column for each label, with NaN where they are not known. Growth is the weekly
change in their logarithm. Every estimate leans on a stated guess, which is all that it has when the history is short.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epivane.units import DAYS_IN

YEAR = DAYS_IN["year"]
_SMOOTHING_DAYS = 35  # the standard deviation of the kernel that averages over the time of year
_SEASON_HALF_LIFE = 3 * YEAR
_PRIOR_YEARS = 0.7  # of having no season, against which earlier years are weighed until they show how alike they are
_INDEPENDENT_WEEKS = 8  # growth is so persistent that this many weeks count as one
_LOCAL_VARIANCE = 0.1  # of a label's growth around that of all, which bounds the weight of large labels
_HOLIDAY_SD = 0.3  # of the prior of a holiday's effect, whose mean is 0
_GROWTH_MEMORY, _GROWTH_STEP = 0.7, 0.1  # of the autoregression against which a holiday must stand out
_GROWTH_WEEKS, _GUESS_WEEKS = 104, 10  # from which the spread of growth is learned; and those that its guess equals
_NOISE_HALF_LIFE = 26  # weeks
_NOISE_GUESS_WEEKS, _LABEL_GUESS_WEEKS = 20, 4  # that the guess equals: for all labels together, and for each
_FEWEST_LABELS = 5  # with fewer, taking out their common growth would take out much of their noise
_LEAST_NOISE, _WILD = 0.1, 9  # a variance is at least this share of its guess, and one week adds at most this multiple


def days_from(days: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    """The days since the nearest anniversary of the other day; negative before it."""
    return (days - other + YEAR / 2) % YEAR - YEAR / 2


@dataclass(frozen=True, eq=False)
class History:
    """`days` are the middles of the weeks. The newest week is provisional, so it says nothing of growth."""

    days: np.ndarray
    counts: np.ndarray

    @cached_property
    def _local_growth(self) -> np.ndarray:
        return np.diff(np.log(self.counts[:-1] + 0.5), axis=0)

    @cached_property
    def _growth(self) -> np.ndarray:
        """Of all labels, into each week but the first and the newest."""
        variance = 1 / (self.counts[:-1] + 0.5)
        weights = np.nan_to_num(1 / (variance[1:] + variance[:-1] + _LOCAL_VARIANCE))
        total = weights.sum(1)
        return (weights * np.nan_to_num(self._local_growth)).sum(1) / np.where(total > 0, total, np.nan)

    @cached_property
    def _known_growth(self) -> tuple[np.ndarray, np.ndarray]:
        """Its days, and its values."""
        is_known = ~np.isnan(self._growth)
        return self.days[1:-1][is_known], self._growth[is_known]

    def _weights(self, days: np.ndarray, past: np.ndarray) -> np.ndarray:
        """For each day, the weights of past weeks at that time of other years. Last year's sum to one."""
        apart = np.abs(days[:, None] - past)
        kernel = np.exp(-0.5 * (days_from(days[:, None], past) / _SMOOTHING_DAYS) ** 2)
        fading = 0.5 ** (np.maximum(self.days[-1] - past - YEAR, 0) / _SEASON_HALF_LIFE)
        return kernel * 7 / (_SMOOTHING_DAYS * np.sqrt(2 * np.pi)) * fading * (apart > YEAR / 2)

    @cached_property
    def _prior_years(self) -> float:
        """Fewer where each year's growth was well foretold by the other years'."""
        days, growth = self._known_growth
        weights, trials = self._weights(days, days), _PRIOR_YEARS * 2.0 ** np.arange(-3, 4)
        years = weights.sum(1, keepdims=True)
        errors = (growth[:, None] - (weights @ growth)[:, None] / (years + trials))[years[:, 0] > 0.3]
        evidence = -0.5 * len(errors) / _INDEPENDENT_WEEKS * np.log((errors**2).sum(0) + 1e-9)
        evidence -= 0.5 * np.log(trials / _PRIOR_YEARS) ** 2
        return float(np.exp(np.average(np.log(trials), weights=np.exp(evidence - evidence.max()))))

    def usual_growth(self, days: np.ndarray) -> np.ndarray:
        """At the time of year of these days. It is 0 where no other year has been seen."""
        past, growth = self._known_growth
        weights = self._weights(days, past)
        return weights @ growth / (weights.sum(1) + self._prior_years)

    def usual_rate(self, days: np.ndarray, people: np.ndarray) -> np.ndarray:
        """The weekly count for each person at that time of year. It is the mean where no other year has been seen."""
        covered = ~np.isnan(self.counts) @ people
        past, rates = self.days[covered > 0], np.nansum(self.counts, 1)[covered > 0] / covered[covered > 0]
        weights, fading = self._weights(days, past), 0.5 ** ((self.days[-1] - past) / _SEASON_HALF_LIFE)
        mean = np.average(rates, weights=fading) if len(past) else 0
        return (weights @ rates + self._prior_years * mean) / (weights.sum(1) + self._prior_years)

    def holiday_effect(self, days: np.ndarray, holiday: float, width: float) -> np.ndarray:
        """A bell curve around each anniversary, in logs, with the height that generalised least squares gives it."""

        def bell(days: np.ndarray) -> np.ndarray:
            return np.exp(-0.5 * (days_from(days, holiday) / width) ** 2)

        x, y = (z[1:] - _GROWTH_MEMORY * z[:-1] for z in (np.diff(bell(self.days[:-1])), self._growth))
        x, y = x[~np.isnan(y)], y[~np.isnan(y)]
        return x @ y / (x @ x + (_GROWTH_STEP / _HOLIDAY_SD) ** 2) * bell(days)

    def growth_sd(self, guess: float) -> float:
        """The root mean square of growth's departures from the usual."""
        days, growth = (x[-_GROWTH_WEEKS:] for x in self._known_growth)
        departures = growth - self.usual_growth(days)
        return float(np.sqrt((departures @ departures + _GUESS_WEEKS * guess**2) / (len(days) + _GUESS_WEEKS)))

    def noise_sd(self, guess: np.ndarray) -> np.ndarray:
        """Each label's relative scatter beyond that of counting, from the changes in its own part of growth."""
        in_common = self._growth[:, None] * (self.counts.shape[1] >= _FEWEST_LABELS)
        squares = np.diff(self._local_growth - in_common, axis=0) ** 2 / 6
        counting = 1 / ((self.counts[:-3] + self.counts[1:-2] + self.counts[2:-1]) / 3 + 0.5)
        expected, age = guess**2 + counting, np.arange(len(squares))[::-1, None]
        ratios = np.nan_to_num((np.minimum(squares, _WILD * expected) - counting) / guess**2)
        weights = np.nan_to_num((guess**2 / expected) ** 2 * 0.5 ** (age / _NOISE_HALF_LIFE))
        shared = ((weights * ratios).sum() + _NOISE_GUESS_WEEKS) / (weights.sum() + _NOISE_GUESS_WEEKS)
        own = ((weights * ratios).sum(0) + _LABEL_GUESS_WEEKS * shared) / (weights.sum(0) + _LABEL_GUESS_WEEKS)
        return guess * np.sqrt(np.maximum(own, _LEAST_NOISE))
