"""Relative skill among models that did not all make the same forecasts (Cramer et al. 2022)."""

import numpy as np


def pairwise_relative(scores: np.ndarray) -> np.ndarray:
    """For `scores` as (models, forecasts), with NaN where a model made none.

    A model's skill is the geometric mean of its ratios of mean scores to each model's, its own included. Each ratio
    is on the forecasts that both made, and a pair with none in common is left out.
    """
    totals = np.nan_to_num(scores) @ ~np.isnan(scores).T
    with np.errstate(all="ignore"):
        logs = np.log(totals / totals.T)
        return np.exp(np.where(np.isfinite(logs), logs, 0).sum(1) / np.isfinite(logs).sum(1))
