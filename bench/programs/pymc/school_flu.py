"""SIR by RK4 at two steps a day."""

import numpy as np
import pymc as pm
import pytensor
from steps import Tensor, counts, rk4


def step(s: Tensor, i: Tensor, beta: Tensor, gamma: Tensor) -> list[Tensor]:
    return rk4(lambda s, i: (-beta * s * i, beta * s * i - gamma * i), (s, i), 0.5)


def model(y: np.ndarray) -> None:
    beta = pm.TruncatedNormal("beta", 2, 1, lower=0)
    gamma = pm.TruncatedNormal("gamma", 0.4, 0.5, lower=0)
    dispersion = pm.Exponential("dispersion", 5)
    _, in_bed = pytensor.scan(
        step,
        outputs_info=[np.float64(762), np.float64(1)],
        non_sequences=[beta / 763, gamma],
        n_steps=2 * len(y),
        return_updates=False,
    )
    pm.NegativeBinomial("y", mu=in_bed[1::2], alpha=1 / dispersion, observed=counts(y))
