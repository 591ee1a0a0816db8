"""How many steps a day the ODE solver needs, by step doubling."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from epivane.compiler.draws import Draws, take
from epivane.compiler.problem import Problem
from epivane.engine.history import History
from epivane.engine.initial_state import full_start
from epivane.engine.paths import Paths, parameter_values, run
from epivane.engine.step import Stepper
from epivane.errors import ModelError, StiffModelError
from epivane.native.backend import NUMPY

TOLERANCE = 0.05  # on the log-likelihood
ORDINARY_STEPS = 64  # a day. More are taken only if most draws need them, since a wide prior has a few absurd ones.
INACCURATE_SHARE = 0.02  # of draws, which may stay so for the same reason
# The most steps times days, moves and groups: about a tenth of a second for one draw, or 15 ms for a gradient.
MAX_PATH_WORK, MAX_FIT_WORK = 20_000_000, 2_000_000
_STEP_COUNTS = sorted(factor * 2**power for power in range(14) for factor in (1, 3))
_CHECKED_DRAWS = (24, 100)  # the fewest and the most; between them, as many as have this many days and groups:
_CHECKED_CELLS = 150_000
_PATH_TOLERANCE = 1e-3  # relative to each value of each compartment and flow, or to a larger one next to it,
_NEGLIGIBLE = 1e-3  # or to this share of its own peak, where it is smaller
_STABLE_RATE = 2.5  # for one person and one step; Runge-Kutta's steps are unstable above 2.78


def max_steps(problem: Problem, days: int, work: int) -> int:
    moves = len(Stepper(problem, NUMPY).moves)
    return max(2 * ORDINARY_STEPS, problem.steps, work // max(1, days * moves * problem.groups))


def stable_steps(problem: Problem, draws: Draws, days: int, work: int) -> int:
    """The fewest steps that keep the fastest exit at t = 0 stable, in a typical draw. Raises if they are too many."""
    least = problem.steps
    if not problem.model.dynamics.is_differential or not problem.rates:
        return least
    values = parameter_values(problem, draws, 1)
    stepper = Stepper(problem, values.backend)
    with np.errstate(all="ignore"):
        count = max((x.shape[-1] for x in draws.values()), default=1)
        (state, first, _), history = full_start(stepper, values, (count,)), History(problem, (count,), 1)
        history.close(0, first, history.given(values, 0))
        state = [people + 1e-9 * sum(x.reshape(-1, count).mean(0) for x in state) for people in state]
        rates = stepper.rates(state, stepper.forcing(values, 1) | history.ahead(0), np.float64(0))[0]
        steady = [[i for i in moves if i not in stepper.delayed] for moves in stepper.exits]
        exits = [stepper.outflow(moves, rates) / people for people, moves in zip(state, steady, strict=True)]
    fastest = max(float(np.max(np.median(np.nan_to_num(np.atleast_1d(rate), posinf=0), axis=-1))) for rate in exits)
    if (steps := max(least, math.ceil(min(fastest, 1e12) / _STABLE_RATE))) > max_steps(problem, days, work):
        raise too_stiff(problem, days, work)
    return steps


def too_stiff(problem: Problem, days: int, work: int) -> ModelError:
    period, unit = problem.calendar.period, problem.model.unit
    return StiffModelError(
        f"{problem.model.file}: some rates are so fast that {max_steps(problem, days, work):,} solver steps a "
        f"{period}, the limit for this model over {days:,} {period}s, are too few. Check that rates are per {unit}, "
        "use fewer stages, or merge a compartment that people leave within minutes into the next."
    )


def enough_steps(log_density: Callable[[int], np.ndarray], least: int, most: int, tolerance: float) -> int | None:
    """The fewest steps at which doubling moves no draw's log density by more than `tolerance`; None if over `most`."""
    at = cache(log_density)
    for steps in (least, *(count for count in _STEP_COUNTS if least < count <= most)):
        with np.errstate(invalid="ignore"):
            if np.all((at(steps) == at(2 * steps)) | (np.abs(at(steps) - at(2 * steps)) <= tolerance)):
                return steps
    return None


def steps_for_paths(problem: Problem, draws: Draws, count: int, days: int, least: int = 1) -> int:
    """The steps a day at which doubling hardly changes the paths, for runs that have no likelihood to check."""
    if not problem.model.dynamics.is_differential:
        return problem.steps
    draws, count = _checked(draws, count, days * problem.groups)
    steps = max(least, stable_steps(problem, draws, days, MAX_PATH_WORK))
    coarse = run(problem, draws, count, days, steps)
    while True:
        share = _differing_share(coarse, fine := run(problem, draws, count, days, 2 * steps))
        if share <= (INACCURATE_SHARE if steps < ORDINARY_STEPS else 0.5):
            return steps
        if 2 * steps > max_steps(problem, days, MAX_PATH_WORK):
            raise too_stiff(problem, days, MAX_PATH_WORK)
        steps, coarse = 2 * steps, fine


def inaccurate_share(problem: Problem, draws: Draws, count: int, days: int, steps: int) -> float:
    """The share of draws whose paths these steps leave inaccurate, where `steps_for_paths` may have allowed that."""
    if steps < ORDINARY_STEPS or not problem.model.dynamics.is_differential:
        return 0.0
    draws, count = _checked(draws, count, days * problem.groups)
    return _differing_share(*(run(problem, draws, count, days, factor * steps) for factor in (1, 2)))


def _checked(draws: Draws, count: int, cells: int) -> tuple[Draws, int]:
    chosen = np.unique(np.linspace(0, count - 1, np.clip(_CHECKED_CELLS // cells, *_CHECKED_DRAWS)).astype(int))
    return take(draws, chosen), len(chosen)


def _differing_share(coarse: Paths, fine: Paths) -> float:
    differs = coarse.valid != fine.valid
    for rough, exact in zip(coarse.trajectory.series.values(), fine.trajectory.series.values(), strict=True):
        with np.errstate(invalid="ignore"):
            padded = np.abs(np.concatenate([exact[:1], exact, exact[-1:]]))
            size = np.maximum(padded[1:-1], np.maximum(padded[:-2], padded[2:]))
            is_wrong = np.abs(rough - exact) > _PATH_TOLERANCE * np.maximum(size, _NEGLIGIBLE * size.max(0))
        differs = differs | (fine.valid & is_wrong.reshape(-1, fine.count).any(0))
    return float(differs.mean())
