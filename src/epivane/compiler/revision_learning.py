"""How far the newest rows of a release will be revised, learned from earlier releases and pooled over labels."""

import numpy as np

_LEFT, _SPREAD_LEFT = 0.45, 0.55  # of a row's revision and of its spread, after each further release, by the prior
_HALF_LIFE = 12  # releases
_PRECISE = 10  # the count at which a row has half the weight of a very large one
_LARGEST, _LARGEST_ERROR = 0.3, 1.0  # in logs; a larger change, as when a hospital's report is missing, counts as this
_PRIOR_ROWS, _SHARED_ROWS = 20, 4  # that the prior equals for all labels together; and that all labels equal for each


def learned_revisions(reports: np.ndarray, first: float, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """For each wait and label, the log growth that is still to come, and the scale of its error.

    `reports[i, w]` is the row with `i` rows after it, as it stood when it had `w`; NaN where that isn't known. The
    prior is that a first report holds the share `first` of the final count, give or take `sd` in logs.
    """
    steps = np.arange(reports.shape[1] - 1)[:, None]
    with np.errstate(invalid="ignore"):
        changes = np.diff(np.log(reports + 0.5), axis=1)
    age, size = np.arange(len(reports))[:, None, None] - steps - 1, np.abs(reports[:, 1:])
    weights = np.where(np.isnan(changes), 0, 0.5 ** (age / _HALF_LIFE) * size / (size + _PRECISE))
    changes = np.nan_to_num(changes)

    def pooled(values: np.ndarray, prior: np.ndarray) -> np.ndarray:
        total, rows = (weights * values).sum(0), weights.sum(0)
        shared = (total.sum(1, keepdims=True) + _PRIOR_ROWS * prior) / (rows.sum(1, keepdims=True) + _PRIOR_ROWS)
        return (total + _SHARED_ROWS * shared) / (rows + _SHARED_ROWS)

    growth = pooled(np.clip(changes, -_LARGEST, _LARGEST), -np.log(first) * _by_step(_LEFT**steps))
    error = pooled(
        np.minimum(np.abs(changes - growth), _LARGEST_ERROR), sd * np.sqrt(_by_step(_SPREAD_LEFT ** (2 * steps)))
    )
    return _to_come(growth), np.sqrt(_to_come(error**2))


def _by_step(to_come: np.ndarray) -> np.ndarray:
    return -np.diff(to_come, axis=0, append=0)


def _to_come(by_step: np.ndarray) -> np.ndarray:
    """With a last row of zeros, for the rows that are final."""
    return np.pad(by_step[::-1].cumsum(0)[::-1], ((0, 1), (0, 0)))
