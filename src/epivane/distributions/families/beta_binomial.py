"""A binomial whose probability is drawn from a Beta with a = p * concentration and b = (1 - p) * concentration."""

import math
from collections.abc import Sequence

import numpy as np

from epivane.distributions.families.binomial import Binomial
from epivane.distributions.signature import NON_NEGATIVE, POSITIVE, PROBABILITY, Signature
from epivane.native.backend import Array, first_traced
from epivane.native.special import log_gamma, log_rising


def log_weighted_count(weight: Array, count: Array) -> Array:
    """`log_rising`, where a weight of 0 allows only a count of 0."""
    term = log_rising(np.where(weight > 0, weight, 1.0), count)
    return np.where(weight > 0, term, np.where(count > 0, -math.inf, 0.0))


class BetaBinomial(Binomial):
    signature = Signature("count", {"n": NON_NEGATIVE, "p": PROBABILITY, "concentration": POSITIVE})
    placeholder_args = (1.0, 0.5, 1.0)
    has_dispersion = True
    max_summed_count = 1024

    def kernel(self, x: Array, *args: Array) -> Array:
        n, p, concentration = args
        failures = np.round(n) - x
        total = log_rising(np.maximum(failures, 0) + 1, x) - log_rising(concentration, np.round(n))
        for weight, count in ((p * concentration, x), ((1 - p) * concentration, np.maximum(failures, 0))):
            total = total + log_weighted_count(weight, count)
        return np.where(failures < 0, -math.inf, total)

    def mass(self, lower: Array, upper: Array, args: Sequence[Array]) -> Array:
        """There is no closed form, so this sums over counts, and takes an open end from the complement."""
        rank = max(np.ndim(each) for each in (lower, upper, *args))
        summed = self.max_summed_count
        if first_traced(*args) is None:
            summed = int(max(np.max(np.where(np.isfinite(end), end, 0)) for end in (lower, upper)))
        counts = np.arange(summed + 1.0).reshape((-1,) + (1,) * rank)
        chances = np.exp(self.kernel(counts, *args) - log_gamma(counts + 1))
        inside = np.where((counts > lower) & (counts <= upper), chances, 0.0).sum(0)
        complement = 1 - np.where(counts <= lower, chances, 0.0).sum(0)
        return np.where(upper < math.inf, inside, np.where(complement > 1e-9, complement, inside))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *args: Array) -> Array:
        n, p, concentration = args
        inner = np.clip(p, 1e-12, 1 - 1e-12)
        drawn = rng.beta(inner * concentration, (1 - inner) * concentration, shape)
        return super().draw(rng, shape, n, np.where(inner == p, drawn, p))
