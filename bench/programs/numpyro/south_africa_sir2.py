"""SIR in daily Euler steps with two change points. Day 0 is 18 February 2020."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import sample

LEAD = 16
N = 59e6


def model(y: Array) -> None:
    lambda0 = sample("lambda0", dist.LogNormal(np.log(0.4), 0.5))
    lambda1 = sample("lambda1", dist.LogNormal(np.log(0.4), 0.7))
    lambda2 = sample("lambda2", dist.LogNormal(np.log(0.4), 0.7))
    t1 = sample("t1", dist.Normal(29, 1))
    t2 = sample("t2", dist.Normal(39, 1))
    length1 = sample("length1", dist.LogNormal(np.log(3), 0.3))
    length2 = sample("length2", dist.LogNormal(np.log(3), 0.3))
    mu = sample("mu", dist.LogNormal(np.log(0.125), 0.2))
    delay = sample("delay", dist.LogNormal(np.log(8), 0.2))
    i0 = sample("I0", dist.HalfCauchy(20))
    noise = sample("noise", dist.HalfCauchy(10))

    def step(x: Array, rate: Array) -> tuple[Array, Array]:
        infected = jnp.minimum(rate * x[0] * x[1] / N, x[0])
        return x + jnp.stack([-infected, infected - jnp.minimum(mu, 1) * x[1]]), infected

    t = np.arange(LEAD + len(y))
    rates = lambda0 + (lambda1 - lambda0) * jnp.clip((t - t1) / length1, 0, 1)
    rates += (lambda2 - lambda1) * jnp.clip((t - t2) / length2, 0, 1)
    infection = jnp.pad(lax.scan(step, jnp.stack([N - i0, i0]), rates)[1], (1, 0))
    at = jnp.maximum(t[LEAD:] + 1 - delay, 0)
    low = at.astype(int)
    reported = infection[low] + (at - low) * (infection[low + 1] - infection[low])
    sample("y", dist.StudentT(4, reported, noise * jnp.sqrt(reported + 1)), obs=y)
