"""Fit one model with NumPyro: fit.py MODULE SEED, in a folder that holds data.json and start_1.json to start_4.json.

A whole chain is one compiled function with the data as an argument. That spares NumPyro's many small compilations,
and lets JAX's persistent cache serve a refit on other values.
"""

import importlib
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_value

Arrays = dict[str, jax.Array]


def read(name: str) -> dict[str, np.ndarray]:
    return {key: np.asarray(value, float) for key, value in json.loads(Path(name).read_text()).items() if key != "T"}


def main(module: str, seed: int) -> None:
    os.environ["XLA_FLAGS"] = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    model = importlib.import_module(module).model

    def chain(number: jax.Array, start: Arrays, data: Arrays) -> Arrays:
        kernel = NUTS(model, dense_mass=True, init_strategy=init_to_value(values=start))
        mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        mcmc.run(jax.random.key(number), **data)
        return mcmc.get_samples()

    data = read("data.json")
    jobs = [(np.int64(4 * seed + k), read(f"start_{k}.json"), data) for k in range(1, 5)]
    compiled = jax.jit(chain).lower(*jobs[0]).compile()
    with ThreadPoolExecutor(os.process_cpu_count()) as pool:
        chains = list(pool.map(lambda job: jax.device_get(compiled(*job)), jobs))
    np.savez("draws.npz", **{name: np.stack([draws[name] for draws in chains]) for name in chains[0]})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
