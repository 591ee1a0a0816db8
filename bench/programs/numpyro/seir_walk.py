"""SEIR by RK4 at one step a day, with a centred weekly walk."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from numpyro import sample
from steps import rk4


def model(y: Array, delay_pmf: Array) -> None:
    beta0 = sample("beta0", dist.LogNormal(np.log(0.4), 0.5))
    drift = sample("drift", dist.LogNormal(np.log(0.1), 0.4))
    sigma = sample("sigma", dist.LogNormal(np.log(1 / 3), 0.2))
    gamma = sample("gamma", dist.LogNormal(np.log(0.2), 0.2))
    i0 = sample("I0", dist.LogNormal(4, 1))
    size = sample("size", dist.LogNormal(3, 1))
    later = sample("log_beta", dist.ImproperUniform(dist.constraints.real, (), ((len(y) - 1) // 7,)))
    walk = jnp.append(jnp.log(beta0), later)
    sample("steps", dist.Normal(0, drift), obs=jnp.diff(walk))

    def step(x: Array, beta: Array) -> tuple[Array, Array]:
        def slope(x: Array) -> Array:
            infection, onset = beta * x[0] * x[2] * 1e-6, sigma * x[1]
            return jnp.stack([-infection, infection - onset, onset - gamma * x[2]])

        change = rk4(slope, x)
        return x + change, -change[0] - change[1]

    _, onset = lax.scan(step, jnp.stack([1e6 - 2 * i0, i0, i0]), jnp.repeat(jnp.exp(walk), 7)[: len(y)])
    age = np.subtract.outer(np.arange(len(y)), np.arange(len(y)))
    reporting = jnp.append(0.3 * delay_pmf, 0)[np.where((age >= 0) & (age < len(delay_pmf)), age, -1)]
    sample("y", dist.NegativeBinomial2(reporting @ onset + 0.1, size), obs=y)
