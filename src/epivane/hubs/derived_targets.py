"""Targets that follow from paths of a weekly count: its category of change, and the season's peak."""

import numpy as np

from epivane.hubs.settings import ChangeRule


def change_probabilities(change: np.ndarray, population: float, rule: ChangeRule, horizon: int) -> np.ndarray:
    """The share of the draws of a change in each of the rule's five categories."""
    rate = np.abs(change) * rule.per / population
    is_stable = (np.abs(change) < rule.stable_count) | (rate < rule.stable[str(horizon)])
    size = np.where(is_stable, 0, np.where(rate >= rule.large[str(horizon)], 2, 1))
    return np.bincount((2 + np.sign(change) * size).astype(int), minlength=5) / len(change)


def peak_week_probabilities(paths: np.ndarray) -> np.ndarray:
    """The chance that each row of `paths`, as (weeks, draws), is the highest. Weeks that tie share a draw equally."""
    is_highest = paths == paths.max(0)
    return (is_highest / is_highest.sum(0)).mean(1)
