"""SEIR by RK4 at one step a day, with a centred weekly walk."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from steps import Tensor, counts, rk4


def step(beta: Tensor, s: Tensor, e: Tensor, i: Tensor, sigma: Tensor, gamma: Tensor) -> list[Tensor]:
    return rk4(lambda s, e, i: (-beta * s * i, beta * s * i - sigma * e, sigma * e - gamma * i), (s, e, i))


def model(y: np.ndarray, delay_pmf: np.ndarray) -> None:
    beta0 = pm.LogNormal("beta0", np.log(0.4), 0.5)
    drift = pm.LogNormal("drift", np.log(0.1), 0.4)
    sigma = pm.LogNormal("sigma", np.log(1 / 3), 0.2)
    gamma = pm.LogNormal("gamma", np.log(0.2), 0.2)
    i0 = pm.LogNormal("I0", 4, 1)
    size = pm.LogNormal("size", 3, 1)
    walk = pt.concatenate([pt.log(beta0)[None], pm.Flat("log_beta", shape=(len(y) - 1) // 7)])
    pm.Potential("steps", pm.logp(pm.Normal.dist(0, drift), pt.diff(walk)))
    beta = 1e-6 * pt.exp(walk)[np.arange(len(y)) // 7]
    s, e, _ = pytensor.scan(
        step, sequences=[beta], outputs_info=[1e6 - 2 * i0, i0, i0], non_sequences=[sigma, gamma], return_updates=False
    )
    onset = -pt.diff(pt.concatenate([(1e6 - i0)[None], s + e]))
    reporting = sum(0.3 * weight * np.eye(len(y), k=-age) for age, weight in enumerate(delay_pmf))
    pm.NegativeBinomial("y", mu=pt.dot(reporting, onset) + 0.1, alpha=size, observed=counts(y))
