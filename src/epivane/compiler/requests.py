"""What a model asks of the data files."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from epivane.compiler.labels import known_labels
from epivane.errors import ModelError
from epivane.language.delays import LEARNED, REVISIONS, fixed_arguments, learned_in
from epivane.language.expressions import children
from epivane.language.kinds import Kinds
from epivane.language.model import Model
from epivane.language.statements import Stream
from epivane.readers.series import Request, Table
from epivane.units import DAYS_IN


def stream_kind(model: Model, stream: Stream) -> Literal["count", "level"]:
    kinds = Kinds(model)
    return "level" if all(kinds.of(arg) == "level" for arg in children(stream.likelihood)) else "count"


def requests(model: Model, tables: Mapping[str, Table]) -> list[Request]:
    """A request for each stream and input."""
    labels = known_labels(model, tables, {})
    for declared in model.inputs:
        if any(stream.name == declared.name for stream in model.streams):
            hint = f"Rename it; --column NAME={declared.name} then reads the same column."
            raise ModelError(declared.place.point(f"A stream is also called '{declared.name}'. {hint}"))
    streams = [
        Request(
            x.name,
            stream_kind(model, x),
            x.axes,
            labels,
            needs_now=model.uses(x.likelihood, "reported_by_now") and not _longest(model, x, REVISIONS),
            max_delay=_longest(model, x, LEARNED),
            revised_days=_longest(model, x, REVISIONS),
        )
        for x in model.streams
    ]
    inputs = [Request(x.name, "input", x.axes, labels, spread=x.fill == "spread") for x in model.inputs]
    return [replace(request, unit=model.unit) for request in streams + inputs]


def _longest(model: Model, stream: Stream, kind: str) -> int:
    """The `max`, in days, of what the stream's reports are to teach."""
    priors = (prior for prior in learned_in(model, stream.likelihood) if prior.distribution.function == kind)
    delays = (fixed_arguments(model, prior)["max"] for prior in priors)
    return math.ceil(max(delays, default=0) * DAYS_IN[model.unit])
