"""What each operation of the graph computes, on NumPy's arrays or traced ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epivane.compiler.renewal import renewal
from epivane.distributions.family import Family
from epivane.distributions.priors.reporting_delay import ReportingDelay
from epivane.distributions.priors.revisions import Revisions
from epivane.language.functions import ELEMENTWISE
from epivane.native import special
from epivane.native.backend import Array, Backend, contract, convolve, linear_recurrence, rows_at, shift

Operation = Callable[..., Array]  # of the backend, the node's setting, and its arguments' values


def _elementwise(evaluate: Callable[..., Array]) -> Operation:
    return lambda b, _, *args: evaluate(*args)


def _ramp(b: Backend, _: None, since: Array, length: Array) -> Array:
    slope = np.where(length > 0, length, 1.0)
    sudden = np.where(length < 0, math.nan, 1.0 * (since >= 0))
    return np.where(length > 0, np.clip(since / slope, 0, 1), sudden)


def _lag(b: Backend, _: None, x: Array, days: Array) -> Array:
    return np.where(days >= 0, shift(x, days), math.nan)


def _delay_cdf(b: Backend, setting: tuple[Family, bool, float], days: Array, *args: Array) -> Array:
    """The probability that a uniform time in a day, plus a delay, falls by the end of `days` days later.

    That is the mean of the delay's distribution function F over a day, and F integrates to x F(x) - E[D; D <= x].
    A truncated delay has its two ends as its last arguments. The setting ends with the days in the delay's own unit.
    """
    family, truncated, per_unit = setting
    lower, upper = (np.maximum(args[-2], 0.0), args[-1]) if truncated else (0.0, math.inf)
    args = args[:-2] if truncated else args

    def cdf_and_partial_mean(x: Array) -> tuple[Array, Array]:
        x = np.maximum(x, 1e-100)  # at exactly 0 the gradient is undefined
        return family.cdf(x, *args), family.partial_mean(x, *args)

    start = cdf_and_partial_mean(lower) if truncated or family.support[0] < 0 else (0.0, 0.0)

    def integral(x: Array) -> Array:
        return in_units(x) if per_unit == 1 else per_unit * in_units(x / per_unit)

    def in_units(x: Array) -> Array:
        cdf, partial_mean = cdf_and_partial_mean(np.clip(x, lower, upper))
        return np.where(x > 0, x * (cdf - start[0]) - (partial_mean - start[1]), 0.0)

    mass = family.mass(lower, upper, args) if truncated else 1 - start[0]
    return np.where(family.valid(*args), np.clip((integral(days + 1) - integral(days)) / mass, 0, 1), math.nan)


def _weights(b: Backend, skips_today: bool, cdf: Array) -> Array:
    weights = special.positive_part(cdf[1:] - cdf[:-1])
    if skips_today:
        weights = weights * (np.arange(len(weights)) > 0).reshape((-1,) + (1,) * (weights.ndim - 1))
    return weights / weights.sum(0)


def _discrete_cdf(b: Backend, delays: tuple[int, ...], days: Array, *chances: Array) -> Array:
    """The chances are scaled to sum to one."""
    chances = tuple(np.where(chance >= 0, chance, math.nan) for chance in chances)
    within = sum(chance * np.clip(days + 1 - delay, 0, 1) for delay, chance in zip(delays, chances, strict=True))
    return within / sum(chances)


def _in_a_row(b: Backend, _: None, first: Array, second: Array) -> Array:
    """Both are distribution functions from day -1 on."""
    return convolve(first, special.positive_part(second[1:] - second[:-1]))


def _renewal(b: Backend, keywords: tuple[str, ...], rt: Array, weights: Array, *others: Array) -> Array:
    return renewal(rt, weights, **dict(zip(keywords, others, strict=True)))


def _held(b: Backend, setting: tuple[Callable[..., Array], float], blocks: Array, day: Array) -> Array:
    by_day, every = setting
    return by_day(blocks, np.maximum(np.arange(len(day)) - 1, 0), every)


def _mix(b: Backend, setting: tuple[int, int], matrix: Array, x: Array) -> Array:
    person, summed = (position - b.batch for position in setting)
    return contract(matrix, np.swapaxes(x, person, summed), summed)


def switch_terms(on: Array, off: Array) -> tuple[Array, Array]:
    """A switch is `keep` times what it was, plus `add`: while both conditions hold, it is off."""
    allowed = 1.0 * (off == 0)
    add = allowed * (on != 0)
    return allowed - add, add


def _allocate(b: Backend, positions: tuple[int, ...], doses: Array, people: Array, priority: Array) -> Array:
    """The share of each group that gets a dose, once those with a lower number for their priority have theirs."""
    shape = np.broadcast_shapes(np.shape(people), np.shape(priority))
    dims = [len(shape) + position - b.batch for position in positions]
    flat = [1 if dim in dims else size for dim, size in enumerate(shape)]

    def listed(x: Array) -> Array:
        """Every group's value, along a new first dimension."""
        return np.moveaxis(np.broadcast_to(x, shape), dims, range(len(dims))).reshape(-1, *flat)

    others, ranks = listed(people), listed(priority)
    before, equal = (np.where(test, others, 0.0).sum(0) for test in (ranks < priority, ranks == priority))
    left = special.positive_part(doses - before)
    return np.where(doses >= 0, np.where(left < equal, left / np.where(left < equal, equal, 1.0), 1.0), math.nan)


def _log_normaliser(b: Backend, setting: tuple[Family, bool], *args: Array) -> Array:
    family, truncated = setting
    family_args = args[:-2] if truncated else args
    total = family.normaliser(*family_args)
    if truncated:
        mass = family.mass(args[-2], args[-1], family_args)
        total = np.where(mass > 0, total - np.log(mass), -math.inf)
    return np.where(family.valid(*family_args), total, -math.inf)


def _pick(b: Backend, position: int, x: Array, chosen: Array) -> Array:
    return np.where(chosen > 0, x, 0.0).sum(position - b.batch, keepdims=True)


def _total(b: Backend, positions: Any, x: Array) -> Array:
    return x.sum(tuple(position - b.batch for position in positions), keepdims=True)


OPERATIONS: dict[str, Operation] = {
    **{name: _elementwise(evaluate) for name, evaluate in ELEMENTWISE.items()},
    "square": lambda b, _, x: x * x,
    "inverse": _elementwise(special.inverse),
    "log1p": lambda b, _, x: np.log1p(x),
    "choose": lambda b, _, test, yes, no: np.where(test > 0, yes, no),
    "unit": lambda b, _, x: np.clip(x, 0, 1),
    "ramp": _ramp,
    "lag": _lag,
    "delayed": lambda b, _, x, weights: convolve(x, weights),
    "cumulative": lambda b, _, x: linear_recurrence(1.0, x),
    "switch": lambda b, _, on, off: linear_recurrence(*switch_terms(on, off)),
    "delay_cdf": _delay_cdf,
    "discrete_cdf": _discrete_cdf,
    "fixed_cdf": lambda b, _, days, delay: np.where(delay >= 0, np.clip(days + 1 - delay, 0, 1), math.nan),
    "in_a_row": _in_a_row,
    "learned_shares": lambda b, _, *args: ReportingDelay.shares(*args),
    "revised_shares": lambda b, _, *args: Revisions.shares(*args),
    "row_at": lambda b, _, table, positions: rows_at(table, positions),
    "weights": _weights,
    "renewal": _renewal,
    "held": _held,
    "log_normaliser": _log_normaliser,
    "total": _total,
    "pick": _pick,
    "mix": _mix,
    "allocate": _allocate,
    "next": lambda b, position, x: np.roll(x, 1, position - b.batch),
    "swap": lambda b, setting, x: np.swapaxes(x, setting[0] - b.batch, setting[1] - b.batch),
}
