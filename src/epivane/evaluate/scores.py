"""Proper scores of forecasts, as the forecast hubs compute them (Bracher et al. 2021; Bosse et al. 2023)."""

import numpy as np

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_PARTS = ("dispersion", "overprediction", "underprediction")
LOSSES = tuple(name + scale for scale in ("", "_log") for name in ("wis", *_PARTS, "crps"))  # lower is better
SCORES = (*LOSSES, "bias", "coverage_50", "coverage_95")


def logged(x: np.ndarray) -> np.ndarray:
    return np.log1p(np.maximum(x, 0))


def weighted_interval_score(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Twice the mean quantile loss. `quantiles` is (forecasts, levels)."""
    from scoringrules import crps_quantile

    return crps_quantile(observed, quantiles, levels, backend="numpy")


def quantile_scores(observed: np.ndarray, quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """The weighted interval score with its parts, and coverage. `quantiles` is (forecasts, HUB_LEVELS)."""
    scores: dict[str, np.ndarray] = {}
    levels, at = np.array(HUB_LEVELS), HUB_LEVELS.index
    for scale, y, q in (("", observed, quantiles), ("_log", logged(observed), logged(quantiles))):
        median = q[:, at(0.5)]
        wis, spread = (weighted_interval_score(target, q, levels) for target in (y, median))
        parts = spread, (wis - spread) * (y < median), (wis - spread) * (y > median)
        scores |= {name + scale: value for name, value in zip(("wis", *_PARTS), (wis, *parts), strict=True)}
    for name, low, high in (("coverage_50", 0.25, 0.75), ("coverage_95", 0.025, 0.975)):
        scores[name] = 1.0 * ((quantiles[:, at(low)] <= observed) & (observed <= quantiles[:, at(high)]))
    return scores


def draw_scores(observed: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    """CRPS, and bias: P(too high) minus P(too low). `draws` is (forecasts, draws)."""
    from scoringrules import crps_ensemble

    scales = (("crps", observed, draws), ("crps_log", logged(observed), logged(draws)))
    scores = {name: crps_ensemble(y, x, estimator="pwm", backend="numpy") for name, y, x in scales}
    return scores | {"bias": np.sign(draws - observed[:, None]).mean(1)}
