"""Fit one model with PyMC and nutpie: fit.py MODULE SEED, in a folder that holds data.json and start_1.json.

The data enter through pm.Data, so that PyTensor's cache serves a refit on other values. nutpie takes one start for all
chains, and its low-rank metric is its counterpart of a dense one.
"""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import nutpie
import pymc as pm


def read(name: str) -> dict[str, np.ndarray]:
    return {key: np.asarray(value, float) for key, value in json.loads(Path(name).read_text()).items() if key != "T"}


def main(module: str, seed: int) -> None:
    start = read("start_1.json")
    with pm.Model() as model:
        importlib.import_module(module).model(**read("data.json"))
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    trace = nutpie.sample(
        compiled, draws=1000, chains=4, seed=seed, adaptation="low_rank", save_warmup=False, progress_bar=False
    )
    np.savez("draws.npz", **{name: trace["posterior"][name].values for name in start})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
