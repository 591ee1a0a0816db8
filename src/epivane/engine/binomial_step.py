"""One step of `binomial` dynamics, in which whole people move at random."""

from collections.abc import Callable, Mapping
from itertools import accumulate

import numpy as np

from epivane.engine.chance import Chance, Name
from epivane.engine.moves import State
from epivane.engine.step import Forcing, Step, Stepper
from epivane.native.backend import Array, first_traced

# Draws a move's count given the data. It takes the move, then the source's size and the probability of moving or,
# for a flow with no source, None and the mean.
Guide = Callable[[Name, Array, Array], Array]


def noise_values(
    stepper: Stepper, forcing: Forcing, dt: float, chance: Chance, batch: tuple[int, ...]
) -> dict[int, Array]:
    """Each GammaNoise's multiplier for one step: mean 1 and variance sd^2 / dt."""
    problem, drawn = stepper.problem, {}
    for name, sd in problem.noises.items():
        shape = dt / np.maximum(forcing[sd], 1e-6) ** 2
        drawn[problem.paths[name]] = chance.gamma(name, shape, (*problem.shape_of(name), *batch)) / shape
    return drawn


def exit_probabilities(people: Array, rates: list[Array], dt: float) -> list[Array]:
    """A multinomial as a sequence of binomials: each exit's probability for those who took no earlier exit."""
    total = sum(rates[1:], rates[0])
    leave = -np.expm1(total * (-dt / np.maximum(people, 1.0)))
    if len(rates) == 1:
        return [leave]
    probabilities, remaining, per_rate = [], 1.0, leave / np.where(total > 0, total, 1.0)
    for rate in rates:
        probabilities.append(np.clip(per_rate * rate / np.maximum(remaining, 1e-150), 0, 1))
        remaining = remaining - per_rate * rate
    return probabilities


def split(count: Array, rates: Array, chance: Chance, name: Name) -> Array:
    """Those who leave each group, shared at random among where they may go: along the axes that only `rates` has."""
    shape = np.broadcast_shapes(count.shape, np.shape(rates))
    dims = [dim for dim, size in enumerate(count.shape) if size < shape[dim]]
    if not dims:
        return count
    rates = np.moveaxis(np.broadcast_to(rates, shape), dims, range(len(dims)))
    each, parts = list(rates.reshape(-1, *count.shape)), []
    for i, (rate, later) in enumerate(zip(each[:-1], list(accumulate(each[::-1]))[::-1], strict=False)):
        parts.append(chance.binomial(f"where {name} {i}", count, rate / np.where(later > 0, later, 1.0)))
        count = count - parts[-1]
    return np.moveaxis(np.stack([*parts, count]).reshape(rates.shape), range(len(dims)), dims)


def random_step(
    stepper: Stepper,
    state: State,
    forcing: Forcing,
    t: Array,
    dt: float,
    chance: Chance,
    guides: Mapping[int, Guide] | None = None,
) -> Step:
    """Every slot must have its full shape. Guided moves are drawn first, so that the observed people are available."""
    guides = guides or {}
    rates, minimum = stepper.rates(state, forcing, t)
    if first_traced(minimum) is not None:  # whose least passes over NaN
        minimum = stepper.least([np.where(rate >= 0, 0.0, -1.0) for rate in rates])
    if first_traced(minimum) is not None or not np.all(minimum == 0):  # invalid draws must stay finite
        rates = [np.where(rate > 0, rate, 0.0) for rate in rates]
    moved: list[Array] = [0.0] * len(rates)
    for people, exits in zip(state, stepper.exits, strict=True):
        if not exits:
            continue
        exits = sorted(exits, key=lambda i: i not in guides)
        leaving = [stepper.leaving(stepper.moves[i], rates[i]) for i in exits]
        for i, rate, p in zip(exits, leaving, exit_probabilities(people, leaving, dt), strict=True):
            count = guides.get(i, chance.binomial)(name := stepper.name_of(stepper.moves[i]), people, p)
            moved[i] = count if rate is rates[i] else split(count, rates[i], chance, name)
            people = people - count if i != exits[-1] else people
    for i, move in enumerate(stepper.moves):
        if move.source is None:
            mean, name = dt * rates[i] + 0.0 * state[move.target or 0], stepper.name_of(move)
            moved[i] = guides[i](name, None, mean) if i in guides else chance.poisson(name, mean)
    return Step(stepper.after(state, moved), moved, minimum)
