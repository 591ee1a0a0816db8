"""A stream and its series become rows and cells that its likelihood can take."""

from dataclasses import dataclass

import numpy as np

from epivane.compiler.calendar import Rows
from epivane.compiler.graph import Graph
from epivane.compiler.labels import arranged
from epivane.compiler.likelihoods import lower_likelihood
from epivane.compiler.lowering import Lowering
from epivane.compiler.scope import Scope
from epivane.distributions.family import Family
from epivane.errors import ImpossibleValueError, ModelError, listed
from epivane.language.functions import LOOKING_BACK
from epivane.language.likelihoods import core
from epivane.language.statements import Stream
from epivane.readers.cleaning.cells import with_note
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series, day_text


@dataclass(frozen=True, eq=False)
class BoundStream:
    """`lower` and `upper` have rows, then the model's axes. A stream without data has a blank row for every day."""

    name: str
    family: Family
    args: tuple[int, ...]
    axes: tuple[str, ...]
    is_count: bool
    rows: Rows
    lower: np.ndarray
    upper: np.ndarray
    series: Series | None

    @property
    def is_observed(self) -> np.ndarray:
        """The cells that hold a value, plain or censored."""
        return ~np.isnan(self.lower)

    @property
    def observed_rows(self) -> np.ndarray:
        return np.flatnonzero(self.is_observed.any(tuple(range(1, self.lower.ndim))))

    @property
    def values(self) -> np.ndarray:
        """The plain values, with NaN for missing and censored cells."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    def observation_axes(self, graph: Graph) -> tuple[str, ...]:
        """The axes whose labels have separate observations: all but those that a multinomial spans."""
        return tuple(axis for axis in self.axes if graph.position(axis) not in self.family.joint)

    @property
    def has_observation(self) -> np.ndarray:
        """`is_observed`, with length 1 along the axes that one observation spans."""
        return np.asarray(self.is_observed.any(self.family.joint, keepdims=True))


def stream_arguments(lowering: Lowering, stream: Stream, series: Series | None) -> tuple[int, ...]:
    return _likelihood(lowering, stream, series)[1]


def _likelihood(lowering: Lowering, stream: Stream, series: Series | None) -> tuple[Family, tuple[int, ...]]:
    end = None if series is None or series.file_end is None else lowering.calendar.periods_to(series.file_end)
    return lower_likelihood(lowering, stream, Scope(file_end=end))


def bind_stream(lowering: Lowering, stream: Stream, series: Series | None) -> BoundStream:
    graph, decided = lowering.graph, lowering.decided
    (family, args), axes = _likelihood(lowering, stream, series), graph.ordered(stream.axes)
    is_count = any(graph[arg].kind != "level" for arg in args)
    if series is None:
        blank = np.full((decided.days, *graph.shape(axes)), np.nan)
        return BoundStream(stream.name, family, args, axes, is_count, Rows.daily(0, decided.days), blank, blank, None)
    if set(series.axes) != set(axes):
        raise ImpossibleValueError(
            f"{series.source}: '{stream.name}' needs a value for each {listed(axes) or 'row alone'}."
        )
    lower, upper = (arranged(cells, series.axes, graph.labels) for cells in _cells(stream, family, series))
    if (partial := ~np.isnan(lower) & np.isnan(lower).any(family.joint, keepdims=True)).any():
        lower, upper = np.where(partial, np.nan, lower), np.where(partial, np.nan, upper)
        series = with_note(series, _left_out(series, family, partial))
    rows = lowering.calendar.rows(series.first, series.last)
    rows = rows if is_count else Rows(rows.last, rows.last)
    bound = BoundStream(stream.name, family, args, axes, is_count, rows, lower, upper, series)
    if np.any((rows.last > rows.first)[bound.observed_rows]):
        _require_summable(lowering, stream, bound)
    return bound


def _left_out(series: Series, family: Family, partial: np.ndarray) -> str:
    observations = np.argwhere(partial.any(family.joint, keepdims=True))
    first = day_text(series.dates[observations[0][0]], series.dated)
    return f"left out {plural(len(observations), 'row')} with a missing cell, first {first}: {family} needs them all"


def _cells(stream: Stream, family: Family, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's two ends, as whole numbers under a count likelihood."""
    name, lower, upper = core(stream.likelihood).function, series.lower, series.upper
    shown = "an exact count" if stream.is_exact else name

    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            cell = tuple(np.argwhere(wrong)[0])
            value = f"{lower[cell]:g}" if lower[cell] == upper[cell] else f"{lower[cell]:g} to {upper[cell]:g}"
            raise ImpossibleValueError(f"{series.place(cell[0])}: '{stream.name}' is {value}, {cause}")

    low, high = family.support
    if not family.discrete:
        allowed = "between 0 and 1" if high == 1 else "above 0"
        cause = f"but {name} gives only values {allowed}. Write a bound such as <0.5 there, or use Normal or StudentT."
        if (above := series.values[series.values > low]).size:
            flag = f"--detection-limit {stream.name}={above.min():.10g}"
            fix = f"For samples under a limit, give that limit, as in {flag} (the least value here)."
            refuse((upper <= low) & (lower == upper), f"{cause} {fix}")
        refuse((upper <= low) | (lower >= high), cause)
        return lower, upper
    refuse(upper < 0, f"but {shown} can't be negative. Correct it, or leave it out with --negative missing.")
    cause = f"which is not a count, as {shown} needs. For rates, use Normal, LogNormal, Gamma or StudentT."
    plain = lower == upper
    refuse(plain & (np.abs(series.values - np.round(series.values)) > 1e-6), cause)
    ends = (
        np.where(plain, np.round(lower), np.maximum(np.ceil(lower), 0)),
        np.where(plain, np.round(upper), np.floor(upper)),
    )
    refuse(ends[0] > ends[1], "which holds no whole number. Correct the range.")
    if family.is_joint:
        fix = "Merge rare labels, or use Binomial or BetaBinomial for each label, which take ranges."
        refuse(ends[0] < ends[1], f"but {name} needs every count of a row exactly. {fix}")
    if (limit := family.max_summed_count) is not None:
        far = (ends[0] < ends[1]) & (np.where(np.isfinite(upper), upper, lower) > limit)
        refuse(far, f"but a range under {name} must end by {limit}. Use Binomial or NegativeBinomial.")
    return ends


def _require_summable(lowering: Lowering, stream: Stream, bound: BoundStream) -> None:
    """Refuse what has no meaning for rows of several days."""
    graph = lowering.graph
    if stream.is_exact:
        message = (
            f"'{stream.name}' has rows of several days, and a count without error needs daily rows. Give it some "
            f"noise: 'observe {stream.name} ~ Poisson(...)'."
        )
        raise ModelError(stream.place.point(message))
    for node in (graph[position] for position in graph.dependencies(bound.args)):
        if node.operation in LOOKING_BACK and node.kind == "derived":
            message = (
                f"'{stream.name}' has rows of several days, so what {node.operation}() takes must be a count or a "
                f"level. Move constants and functions outside it, as in {node.operation}(onset, ...) + 0.1."
            )
            raise ModelError(stream.place.point(message))
