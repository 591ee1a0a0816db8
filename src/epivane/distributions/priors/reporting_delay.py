"""A reporting delay that is learned from the data's own report dates."""

from collections.abc import Sequence

import numpy as np

from epivane.distributions.parameter import Coefficients
from epivane.distributions.signature import POSITIVE, Signature
from epivane.native.backend import Array

_SCALE_ERROR = 0.25  # of the log of the errors' own size, which makes their tails heavy


class StandardisedErrors(Coefficients):
    """The errors of something that was learned before the fit, each a standard Normal."""

    @property
    def recentres(self) -> bool:
        return False

    def spread(self, args: Sequence[Array]) -> Array:
        return 1.0


class ReportingDelay(StandardisedErrors):
    """Its values are the standardised errors of what was learned: one for each wait, and last that of their size."""

    signature = Signature("reporting", {"max": POSITIVE})

    @staticmethod
    def shares(errors: Array, rise: Array, most_withdrawn: Array, root: Array) -> Array:
        """For each wait, the share that has been reported. `root` has the errors first."""
        size = np.exp(_SCALE_ERROR * (errors[len(errors) - 1] - _SCALE_ERROR))  # its mean square is one
        return np.exp(most_withdrawn - rise * np.exp(size * (root * errors[:-1][:, None]).sum(0)))
