"""SIR in daily Euler steps with two change points. Day 0 is 18 February 2020."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from steps import Tensor, counts, lagged

LEAD = 16
N = 59e6


def step(rate: Tensor, s: Tensor, i: Tensor, mu: Tensor) -> list[Tensor]:
    infected = pt.minimum(rate * s * i / N, s)
    return [s - infected, i + infected - mu * i, infected]


def model(y: np.ndarray) -> None:
    lambda0 = pm.LogNormal("lambda0", np.log(0.4), 0.5)
    lambda1 = pm.LogNormal("lambda1", np.log(0.4), 0.7)
    lambda2 = pm.LogNormal("lambda2", np.log(0.4), 0.7)
    t1 = pm.Normal("t1", 29, 1)
    t2 = pm.Normal("t2", 39, 1)
    length1 = pm.LogNormal("length1", np.log(3), 0.3)
    length2 = pm.LogNormal("length2", np.log(3), 0.3)
    mu = pm.LogNormal("mu", np.log(0.125), 0.2)
    delay = pm.LogNormal("delay", np.log(8), 0.2)
    i0 = pm.HalfCauchy("I0", 20)
    noise = pm.HalfCauchy("noise", 10)
    t = np.arange(LEAD + len(y))
    rates = lambda0 + (lambda1 - lambda0) * pt.clip((t - t1) / length1, 0, 1)
    rates += (lambda2 - lambda1) * pt.clip((t - t2) / length2, 0, 1)
    *_, infection = pytensor.scan(
        step,
        sequences=[rates],
        outputs_info=[N - i0, i0, None],
        non_sequences=[pt.minimum(mu, 1)],
        return_updates=False,
    )
    reported = lagged(infection, t[LEAD:] + 1 - delay)
    pm.StudentT("y", nu=4, mu=reported, sigma=noise * pt.sqrt(reported + 1), observed=counts(y))
