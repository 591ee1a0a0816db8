"""What a run is given: the data, a changed copy of it to warm caches with, and the peers' starting points."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from bench.cases import Case

CHAINS = range(1, 5)


def write_changed(data: Path, to: Path) -> None:
    """The same rows with every count a tenth lower."""
    header, *rows = data.read_text().split()
    cells = (row.split(",") for row in rows)
    to.write_text("\n".join([header, *(f"{day},{round(0.9 * int(count))}" for day, count in cells)]) + "\n")


def peer_data(case: Case, data: Path) -> dict[str, Any]:
    y = [int(row.split(",")[1]) for row in data.read_text().split()[1:]]
    return {"T": len(y), "y": y} | ({"delay_pmf": _delay_pmf()} if case.name == "seir-walk" else {})


def starts(case: Case, seed: int) -> list[dict[str, Any]]:
    """One start for each chain, scattered by 1% around a point in the bulk of the posterior."""
    centre = json.loads(case.start.read_text())
    random = np.random.default_rng(seed)
    return [
        {name: (np.asarray(value) * random.normal(1, 0.01, np.shape(value))).tolist() for name, value in centre.items()}
        for _ in CHAINS
    ]


def write_json(case: Case, data: Path, seed: int, folder: Path) -> None:
    (folder / "data.json").write_text(json.dumps(peer_data(case, data)))
    for chain, start in zip(CHAINS, starts(case, seed), strict=True):
        (folder / f"start_{chain}.json").write_text(json.dumps(start))


def _delay_pmf() -> list[float]:
    """Gamma(mean=6, sd=3), doubly interval-censored, on 0 to 30 days: second differences of its integrated CDF."""
    shape, scale, x = 4, 1.5, np.arange(-1, 32)
    integral = x * stats.gamma.cdf(x, shape, scale=scale) - shape * scale * stats.gamma.cdf(x, shape + 1, scale=scale)
    weights = np.diff(integral, 2)
    return (weights / weights.sum()).tolist()
