"""A backtest's ensemble, with weights that use only what was known on the date of each round."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epivane.batch.job_source import json_day
from epivane.evaluate.round_draws import combined, shared_cells
from epivane.evaluate.stacking import stacking_weights
from epivane.forecasting.ensembles import parse_weights, require_method
from epivane.forecasting.predictions import Cell, Prediction


@dataclass(eq=False)
class BacktestEnsemble:
    """Stacking uses the log scores of earlier rounds' forecasts, against each value as it was first published.

    As a prior, each model also gets one pseudo-observation that only it predicts, so the weights start equal and a few
    values can't rule a model out. Rounds must be combined in date order.
    """

    models: Sequence[str]
    weights: Any
    method: str
    _past: list[tuple[int, np.ndarray]] = field(default_factory=list)  # publication day, and log scores
    _by_round: dict[int, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_method(self.method)
        asked = isinstance(self.weights, str) and self.weights == "stacking"
        self.stacks = asked and len(self.models) > 1
        self._given = parse_weights("equal" if asked else self.weights, len(self.models))

    def combine(
        self, day: int, members: Mapping[str, Prediction], published: Mapping[Cell, tuple[int, float]]
    ) -> Prediction:
        """The ensemble, on the cells that all members forecast. A missing model's weight is shared among the others."""
        parts = list(members.values())
        weights = self._weights(day)[[self.models.index(name) for name in members]]
        weights = weights / weights.sum() if weights.sum() > 0 else parse_weights("equal", len(parts))
        if self.stacks and len(parts) == len(self.models):
            cells = [cell for cell in shared_cells(parts) if cell in published]
            scored = zip(cells, np.column_stack([part.only(cells).log_scores for part in parts]), strict=True)
            self._past += [(published[cell][0], row) for cell, row in scored if not np.isnan(row).all()]
        return combined(parts, weights, self.method)

    def _weights(self, day: int) -> np.ndarray:
        if self.stacks and day not in self._by_round:
            prior = np.where(np.eye(len(self.models), dtype=bool), 0, -np.inf)
            known = [row for published_on, row in self._past if published_on <= day]
            self._by_round[day] = stacking_weights(np.vstack([*known, prior]).T)
        return self._by_round.get(day, self._given)

    def document(self, dated: bool) -> list[dict[str, Any]]:
        return [
            {"round": json_day(day, dated), "weights": dict(zip(self.models, weights.tolist(), strict=True))}
            for day, weights in sorted(self._by_round.items())
        ]
