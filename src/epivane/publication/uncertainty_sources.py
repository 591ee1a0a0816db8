"""Which unknowns an answer's uncertainty comes from: the share of its variance that each explains alone."""

from collections.abc import Mapping

import numpy as np

from epivane.fitting.model_draws import ModelDraws

_DRAWS_PER_TERM = 10  # in a regression; an unknown with more values is reduced to its principal components
_DEGREE = 4  # of the curve through the ranks of one number


def _ranks(x: np.ndarray) -> np.ndarray:
    """From -1 to 1, so that a few extreme draws, or a day that never comes, don't decide the shares."""
    from scipy.stats import rankdata

    return 2 * rankdata(x, axis=-1) / (x.shape[-1] + 1) - 1


def uncertainty_sources(model_draws: ModelDraws, answer: np.ndarray, again: np.ndarray) -> Mapping[str, object] | None:
    """`again` is the answer from the same draws with another random future. None if the answer is certain."""
    defined = ~np.isnan(answer) & ~np.isnan(again)
    if defined.sum() < _DRAWS_PER_TERM * _DEGREE or len(np.unique(answer[defined])) == 1:
        return None
    first, second = _ranks(np.concatenate([answer[defined], again[defined]])).reshape(2, -1)
    unknowns = {
        name: _explained(first, x[..., defined].reshape(-1, len(first))) for name, x in model_draws.draws.items()
    }
    future = float(min(1, np.mean((first - second) ** 2) / (2 * first.var())))
    return {"unknowns": dict(sorted(unknowns.items(), key=lambda item: -item[1])), "future": future}


def _explained(answer: np.ndarray, values: np.ndarray) -> float:
    """The adjusted R-squared of a regression on one unknown's values."""
    ranks = _ranks(values[np.ptp(values, axis=1) > 0])
    if len(ranks) == 1:
        terms = np.polynomial.legendre.legvander(ranks[0], _DEGREE)[:, 1:]
    elif len(ranks):
        centred = values - values.mean(1, keepdims=True)
        vectors, sizes, _ = np.linalg.svd(centred.T, full_matrices=False)
        terms = vectors[:, sizes > 1e-9 * sizes[0]][:, : len(answer) // _DRAWS_PER_TERM]
    else:
        return 0.0
    design = np.column_stack([np.ones(len(answer)), terms])
    residuals = answer - design @ np.linalg.lstsq(design, answer, rcond=None)[0]
    return float(max(0, 1 - residuals @ residuals / (len(answer) - design.shape[1]) / answer.var(ddof=1)))
