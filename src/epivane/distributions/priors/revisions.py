"""Revisions of the newest rows, which are learned from earlier releases where there are any."""

import numpy as np

from epivane.distributions.priors.reporting_delay import StandardisedErrors
from epivane.distributions.signature import NON_NEGATIVE, POSITIVE, Signature
from epivane.native.backend import Array

_FURTHEST = 5.0  # of a standardised error, so that no share overflows


class Revisions(StandardisedErrors):
    """Its values are the standardised errors of what was learned, for the newest rows."""

    signature = Signature("reporting", {"max": POSITIVE, "first": POSITIVE, "sd": NON_NEGATIVE})
    uncertain_rows = 2  # older ones change too little to be worth an unknown each

    @staticmethod
    def shares(errors: Array, to_come: Array, scales: Array) -> Array:
        """For each wait, the share that has been reported. `scales` has the errors first.

        The sinh of a standard Normal has about the tails of Student's t with 3 degrees of freedom.
        """
        rising = np.exp(np.clip(errors, -_FURTHEST, _FURTHEST))
        return np.exp(-to_come - (scales * ((rising - 1 / rising) / 2)[:, None]).sum(0))
