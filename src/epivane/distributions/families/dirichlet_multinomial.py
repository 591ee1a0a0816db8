"""A multinomial whose shares are drawn, for each row, from a Dirichlet with the weights p * concentration."""

import numpy as np

from epivane.distributions.families.beta_binomial import BetaBinomial, log_weighted_count
from epivane.distributions.families.multinomial import Multinomial
from epivane.distributions.signature import NON_NEGATIVE, POSITIVE, Signature
from epivane.native.backend import Array
from epivane.native.special import log_gamma, log_rising


class DirichletMultinomial(Multinomial):
    signature = Signature("count", {"n": NON_NEGATIVE, "p": NON_NEGATIVE, "concentration": POSITIVE})
    placeholder_args = (1.0, 0.5, 1.0)
    has_dispersion = True
    of_one_cell = BetaBinomial()

    def kernel(self, x: Array, *args: Array) -> Array:
        n, p, concentration = args
        of_whole = log_gamma(n + 1) - log_rising(concentration, n)
        return log_weighted_count(p * concentration, x) + x / np.maximum(n, 1) * of_whole
