"""What follows the editor and the sliders."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import epivane
from epivane.fitting.job_spec import JobSpec
from epivane.fitting.model_draws import build_problem
from epivane.forecasting.preview import Preview
from epivane.language.model import Model
from epivane.output.html.diagram import diagram_of
from epivane.output.html.page import parts_html
from epivane.workbench.flags import MODEL_FLAGS, among
from epivane.workbench.state import Inputs

Series = tuple[str, str]


@dataclass(frozen=True)
class ModelView:
    diagram: str
    scales: dict[str, list[str]]
    series: list[Series]
    shown: Series
    bands: dict[str, Any]
    curve: list[float | None]


def _preview(text: str, inputs: Inputs) -> tuple[Model, Preview]:
    changed = [os.path.getmtime(file) for file in inputs.checked().data if os.path.exists(file)]
    return _cached_preview(json.dumps([text, inputs.data, inputs.flags, changed]))


@lru_cache(maxsize=2)
def _cached_preview(key: str) -> tuple[Model, Preview]:
    text, data, flags, _ = json.loads(key)
    spec = JobSpec.of(f"{text}\n", data, among(flags, MODEL_FLAGS))  # with no line end, it could be a file's name
    problem = build_problem(spec.job(inputs_suffice=True))
    return problem.model, Preview(problem)


def model_view(text: str, inputs: Inputs, wanted: Series | None, positions: Mapping[str, int]) -> ModelView:
    model, preview = _preview(text, inputs)
    series = list(preview.series)
    shown = wanted if wanted in preview.series else series[0] if series else None
    if shown is None:
        raise epivane.EpivaneError("The model has no series to draw. Add a flow, or a line that begins 'observe'.")
    diagram = parts_html([diagram_of(model)] if model.transitions else [])
    return ModelView(diagram, preview.scales(), series, shown, preview.bands(*shown), preview.curve(*shown, positions))


def curve(text: str, inputs: Inputs, shown: Series, positions: Mapping[str, int]) -> list[float | None]:
    return _preview(text, inputs)[1].curve(*shown, positions)


def model_checks(text: str, inputs: Inputs) -> tuple[list[str], list[str]]:
    """The warnings and the notes."""
    answer = epivane.check(f"{text}\n", inputs.checked().data, **among(inputs.flags, MODEL_FLAGS))
    return answer["warnings"], answer["notes"]
