"""The scores of many forecasts, and their means relative to the baseline's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epivane.batch.job_source import json_day
from epivane.diagnostics.estimates import json_float
from epivane.errors import EpivaneError, did_you_mean, listed, warning
from epivane.evaluate.scores import HUB_LEVELS, LOSSES, SCORES, draw_scores, quantile_scores
from epivane.forecasting.predictions import Entry, Outcomes, QuantileTable
from epivane.readers.parsing.text import label_key

BASELINE, ENSEMBLE = "baseline", "ensemble"


class ScoreKey(NamedTuple):
    """Which forecast a row of scores belongs to."""

    stream: str
    round: int
    place: str
    horizon: int
    date: int


@dataclass(eq=False)
class Scoreboard:
    """`excluded` holds the places that are not scored, each with a round or with None for all."""

    models: Sequence[str]
    excluded: Sequence[tuple[str, int | None]] = ()
    _rows: dict[str, dict[ScoreKey, np.ndarray]] = field(default_factory=dict)  # the outcome, the median, then SCORES

    def add(self, model: str, entries: list[Entry], forecasts: QuantileTable, outcomes: Outcomes) -> None:
        chosen = [i for i, entry in enumerate(entries) if entry.cell in outcomes and not self._is_excluded(entry)]
        if not chosen:
            return
        observed = np.array([outcomes[entries[i].cell] for i in chosen])
        quantiles = forecasts.quantiles[chosen]
        scores = quantile_scores(observed, quantiles) | draw_scores(observed, forecasts.grid[chosen])
        table = np.column_stack([observed, quantiles[:, HUB_LEVELS.index(0.5)], *(scores[name] for name in SCORES)])
        for entry, row in zip((entries[i] for i in chosen), table, strict=True):
            key = ScoreKey(entry.cell.stream, entry.reference, entry.location, entry.horizon, entry.cell.last)
            self._rows.setdefault(model, {})[key] = row

    def _is_excluded(self, entry: Entry) -> bool:
        return self.excludes([entry.location, entry.place, *(label for _, label in entry.cell.labels)], entry.reference)

    def excludes(self, names: Sequence[str], round_: int) -> bool:
        keys = set(map(label_key, names))
        return any(label_key(place) in keys and day in (None, round_) for place, day in self.excluded)

    def require_excluded(self, places: Sequence[str]) -> None:
        known = set(map(label_key, places))
        for place, _ in self.excluded:
            if label_key(place) not in known:
                choices = listed(list(filter(None, places))) or "none"
                hint = did_you_mean(place, places) or f" The places are: {choices}."
                raise EpivaneError(f"--exclude names '{place}', which is no place or label of these data.{hint}")

    def warnings(self) -> list[str]:
        if not any(self._rows.get(model) for model in self.models):
            cause = "No forecast could be scored: there is no later value for the same dates and places"
            return [warning("nothing-scored", f"{cause}. Give later data with --truth FILE.")]
        baseline = self._rows.get(BASELINE, {})
        lone = {key for model in self.models for key in self._rows.get(model, ()) if key not in baseline}
        message = f"{len(lone):,} forecasts had too little history for a baseline, and are left out of relative scores."
        return [warning("no-baseline", message)] if lone else []

    def document(self, dated: bool) -> dict[str, list[dict[str, Any]]]:
        groups: dict[str, Callable[[ScoreKey], dict[str, Any]]] = {
            "overall": lambda key: {},
            "by_horizon": lambda key: {"horizon": key.horizon},
            "by_place": lambda key: {"place": key.place},
            "by_round": lambda key: {"round": json_day(key.round, dated)},
        }
        means = {name: self._means(group) for name, group in groups.items()}
        return means | {"by_place": [row for row in means["by_place"] if row["place"]]}

    def _means(self, group: Callable[[ScoreKey], dict[str, Any]]) -> list[dict[str, Any]]:
        means = []
        for model in (*self.models, BASELINE):
            groups: dict[tuple[Any, ...], list[ScoreKey]] = {}
            for key in sorted(self._rows.get(model, ())):
                groups.setdefault((("stream", key.stream), *group(key).items()), []).append(key)
            means += [{"model": model, **dict(names), **self._mean(model, groups[names])} for names in sorted(groups)]
        return means

    def _mean(self, model: str, keys: list[ScoreKey]) -> dict[str, Any]:
        """A relative score is the model's total over the baseline's, on the forecasts that both made."""
        model_rows, baseline = self._rows[model], self._rows.get(BASELINE, {})
        means = np.mean([model_rows[key][2:] for key in keys], axis=0)
        both = [key for key in keys if key in baseline]
        totals = [sum((rows[key][2:] for key in both), np.zeros(len(SCORES))) for rows in (model_rows, baseline)]
        with np.errstate(all="ignore"):
            relative = {f"relative_{name}": json_float(x) for name, x in zip(LOSSES, np.divide(*totals), strict=False)}
        return {"forecasts": len(keys), **dict(zip(SCORES, map(json_float, means), strict=True)), **relative}

    def table(self, dated: bool) -> list[list[Any]]:
        """A header, and a row for each forecast of each model."""
        rows = [
            [model, key.stream, json_day(key.round, dated), key.place, key.horizon, json_day(key.date, dated)]
            + [float(f"{value:.9g}") for value in self._rows[model][key]]
            for model in (*self.models, BASELINE)
            for key in sorted(self._rows.get(model, ()))
        ]
        return [["model", *ScoreKey._fields, "observed", "median", *SCORES], *rows]
