"""SIR by RK4 at two steps a day."""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import sample
from steps import rk4


def model(y: Array) -> None:
    beta = sample("beta", dist.TruncatedNormal(2, 1, low=0))
    gamma = sample("gamma", dist.TruncatedNormal(0.4, 0.5, low=0))
    dispersion = sample("dispersion", dist.Exponential(5))

    def slope(x: Array) -> Array:
        infection = beta * x[0] * x[1] / 763
        return jnp.stack([-infection, infection - gamma * x[1]])

    def step(x: Array, _: None) -> tuple[Array, Array]:
        x += rk4(slope, x, 0.5)
        return x, x[1]

    _, in_bed = lax.scan(step, jnp.array([762.0, 1.0]), length=2 * len(y))
    sample("y", dist.NegativeBinomial2(in_bed[1::2], 1 / dispersion), obs=y)
