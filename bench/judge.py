"""Judge a run's draws: their least ESS, and whether they agree with the reference posterior."""

import json
import runpy

import numpy as np
from arviz_stats.base import array_stats

from bench.cases import Case
from bench.paths import REFERENCE

Draws = dict[str, np.ndarray]  # each with the axes (chain, draw, ...)


def least_ess(draws: Draws, parameters: list[str]) -> float:
    return min(float(np.min(array_stats.ess(draws[name], chain_axis=0, draw_axis=1))) for name in parameters)


def fault(case: Case, draws: Draws) -> str:
    """What the reference's own check.py finds wrong; empty if nothing."""
    derived = {name: draws[a] / draws[b] for name, (a, b) in case.ratios.items()}
    derived |= {name: draws[a] * draws[b] for name, (a, b) in case.products.items()}
    reference = json.loads((REFERENCE / "posteriors.json").read_text())[case.name]
    found = runpy.run_path(str(REFERENCE / "check.py"))["faults"](derived | draws, reference)
    return f"fails the check: {'; '.join(found)}" if found else ""
