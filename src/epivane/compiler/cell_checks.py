"""Cells that their likelihood could never give, whatever the parameters."""

import numpy as np

from epivane.compiler.likelihoods import is_known
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.compiler.values import Values
from epivane.distributions.truncated import Truncated
from epivane.errors import ImpossibleValueError, listed
from epivane.native.backend import Backend


def refuse_impossible_cells(problem: Problem) -> None:
    for stream in problem.fitted:
        if stream.family.joint:
            _require_totals(problem, stream)
        elif isinstance(stream.family, Truncated):
            _require_within_bounds(problem, stream, stream.family)


def _at_rows(problem: Problem, stream: BoundStream, node: int) -> np.ndarray:
    """A known level for each of the stream's cells."""
    backend = Backend(batch=0)
    with np.errstate(all="ignore"):
        value = Values(problem.graph, backend, problem.leaves(problem.days, backend))[node]
    return np.broadcast_to(value[stream.rows.last + 1] if problem.is_series(node) else value, stream.lower.shape)


def _subject(problem: Problem, stream: BoundStream, cell: tuple[int, ...], axes: tuple[str, ...]) -> str:
    """The cell's place, and the stream's name with its labels on these axes."""
    assert stream.series is not None
    labels = [problem.labels[axis][i] for axis, i in zip(problem.labels, cell[1:], strict=True) if axis in axes]
    return f"{stream.series.place(cell[0])}: '{stream.name}'" + (f" for {', '.join(labels)}" if labels else "")


def _require_totals(problem: Problem, stream: BoundStream) -> None:
    n, totals = _at_rows(problem, stream, stream.args[0]), stream.lower.sum(stream.family.joint, keepdims=True)
    if (wrong := np.abs(n - totals) > 1e-6).any():
        cell, own = tuple(np.argwhere(wrong)[0]), stream.observation_axes(problem.graph)
        shared = listed([axis for axis in stream.axes if axis not in own])
        raise ImpossibleValueError(
            f"{_subject(problem, stream, cell, own)} adds up to {totals[cell]:.10g} over {shared}, but the n of "
            f"{stream.family} is {n[cell]:.10g}. Make n the total of these counts, leaving out any sample that has "
            "none of their labels."
        )


def _require_within_bounds(problem: Problem, stream: BoundStream, family: Truncated) -> None:
    for keyword, node in zip(family.bounds, stream.args[-len(family.bounds) :], strict=True):
        if not is_known(problem.graph, node):
            continue
        bound, is_lower = _at_rows(problem, stream, node), keyword == "lower"
        nearest = stream.upper if is_lower else stream.lower
        outside = (nearest < bound if is_lower else nearest > bound) | (nearest == bound) & (
            stream.lower < stream.upper
        )
        if outside.any():
            cell = tuple(np.argwhere(outside)[0])
            raise ImpossibleValueError(
                f"{_subject(problem, stream, cell, stream.axes)} is {nearest[cell]:g}, but its likelihood has "
                f"{keyword}={bound[cell]:g}, and gives only values {'above' if is_lower else 'below'} that. Correct "
                "the value or the bound. A value that is only known to lie past a limit needs no bound: write it as "
                f"{'<' if is_lower else '>'}{bound[cell]:g}."
            )
