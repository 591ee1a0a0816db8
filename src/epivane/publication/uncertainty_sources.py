"""Which unknowns an answer's uncertainty comes from, by regressions of its ranks on their draws.

Each unknown explains a share of the variance `alone`. Since unknowns are correlated, `together` adds them one at a
time, always the one that explains most of what is left. The `future` is what differs between two runs of one draw.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from epivane.fitting.model_draws import ModelDraws

_MAX_TOGETHER, _LEAST_GAIN = 5, 0.02
_DRAWS_PER_TERM = 4  # in a regression; an unknown with more values is reduced to its principal components
_DEGREE = 4  # of the curve through the ranks of one number


def _ranks(x: np.ndarray) -> np.ndarray:
    """From -1 to 1, so that a few extreme draws, or a day that never comes, don't decide the shares."""
    from scipy.stats import rankdata

    return 2 * rankdata(x, axis=-1) / (x.shape[-1] + 1) - 1


def uncertainty_sources(model_draws: ModelDraws, answer: np.ndarray, again: np.ndarray) -> Mapping[str, object] | None:
    """`again` is the answer from the same draws with another random future. None if the answer is certain."""
    defined = ~np.isnan(answer) & ~np.isnan(again)
    if defined.sum() < _DRAWS_PER_TERM * _DEGREE * _MAX_TOGETHER or len(np.unique(answer[defined])) == 1:
        return None
    first, second = _ranks(np.concatenate([answer[defined], again[defined]])).reshape(2, -1)
    terms = {name: _terms(x[..., defined].reshape(-1, len(first))) for name, x in model_draws.draws.items()}
    alone = {name: _explained(first, [own]) for name, own in terms.items()}
    future, together = float(min(1, np.mean((first - second) ** 2) / (2 * first.var()))), dict[str, float]()
    while len(together) < min(_MAX_TOGETHER, len(terms)):
        chosen, so_far = [terms[name] for name in together], max(together.values(), default=0)
        with_each = {name: _explained(first, [*chosen, own]) for name, own in terms.items() if name not in together}
        if with_each[best := max(with_each, key=with_each.__getitem__)] < so_far + _LEAST_GAIN:
            break
        together[best] = with_each[best]
    return {"alone": dict(sorted(alone.items(), key=lambda item: -item[1])), "together": together, "future": future}


def _terms(values: np.ndarray) -> np.ndarray:
    """The columns that stand for one unknown in a regression, from its (values, draws)."""
    values = values[np.ptp(values, axis=1) > 0]
    if len(values) < 2:
        return np.polynomial.legendre.legvander(_ranks(values).T, _DEGREE)[..., 1:].reshape(values.shape[1], -1)
    vectors, sizes, _ = np.linalg.svd((values - values.mean(1, keepdims=True)).T, full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]][:, : len(vectors) // (_DRAWS_PER_TERM * _MAX_TOGETHER)]


def _explained(answer: np.ndarray, terms: Sequence[np.ndarray]) -> float:
    """The adjusted R-squared."""
    design = np.column_stack([np.ones(len(answer)), *terms])
    residuals = answer - design @ np.linalg.lstsq(design, answer, rcond=None)[0]
    return float(max(0, 1 - residuals @ residuals / (len(answer) - design.shape[1]) / answer.var(ddof=1)))
