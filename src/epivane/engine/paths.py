"""Running a model for many draws at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epivane.compiler.calendar import Rows
from epivane.compiler.draws import Draws, Key, by_node, generator
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.compiler.values import Values
from epivane.distributions.parameter import Process
from epivane.engine import observation
from epivane.engine.binomial_step import noise_values, random_step
from epivane.engine.chance import PairedChance, PairedGenerator
from epivane.engine.compiled_paths import compiled_steps, is_worth_compiling
from epivane.engine.events import open_day
from epivane.engine.gillespie import simulated_step
from epivane.engine.history import History
from epivane.engine.initial_state import full_start
from epivane.engine.moves import State
from epivane.engine.step import Stepper
from epivane.engine.time_grid import Grid, fixed_jumps, next_stop, time_grid, unknown_jumps
from epivane.native.backend import Array, Backend

_BATCH_CELLS = 8_000_000  # how many numbers of state one batch of draws may hold


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A daily series for each compartment, flow and noise, and the last state with its stages."""

    series: dict[str, np.ndarray]
    state: State

    def take(self, chosen: np.ndarray | slice) -> Trajectory:
        series = {name: x[..., chosen] for name, x in self.series.items()}
        return Trajectory(series, [x[..., chosen] for x in self.state])


@dataclass(frozen=True, eq=False)
class Paths:
    """A model's run. Arrays have the model's axes and then the draws; a series has `days + 1` times in front."""

    problem: Problem
    days: int
    count: int
    values: Values
    trajectory: Trajectory
    valid: np.ndarray  # no size or rate was negative or undefined
    overdrawn: np.ndarray  # an Euler step had to scale outflows down

    def node(self, node: int) -> np.ndarray:
        """A node's value at its full shape."""
        graph = self.problem.graph
        time = (self.days + 1,) if self.problem.is_series(node) else ()
        return np.broadcast_to(self.values[node], (*time, *graph.shape(graph[node].axes), self.count))

    def daily(self, name: str) -> np.ndarray:
        """Each day's count, or the level at its end."""
        return self.node(self.problem.paths[name])[1:]

    def arguments(self, stream: BoundStream, rows: Rows) -> list[np.ndarray]:
        return observation.row_values(self.problem, stream.args, self.values, rows)

    def _shape(self, stream: BoundStream, rows: Rows) -> tuple[int, ...]:
        return (len(rows), *self.problem.graph.shape(stream.axes), self.count)

    def expected(self, stream: BoundStream, rows: Rows) -> np.ndarray:
        """A stream without its observation noise."""
        with np.errstate(all="ignore"):
            mean = stream.family.mean(*self.arguments(stream, rows))
        return np.broadcast_to(mean, self._shape(stream, rows))

    def predicted(self, stream: BoundStream, rows: Rows, key: Key, paired: bool = True) -> np.ndarray:
        """A stream with its observation noise. That is `paired` between runs with one key, or else quicker to draw."""
        rng = generator(*key, "observe", stream.name)
        rng = PairedGenerator(rng.bit_generator) if paired else rng
        return observation.draw_cells(stream, rng, self._shape(stream, rows), self.arguments(stream, rows))

    def log_likelihood(self, stream: BoundStream) -> np.ndarray:
        """The log-likelihood of each cell of the stream's `observed_rows`, given the path."""
        b, rows = self.values.backend, stream.rows[stream.observed_rows]
        data = observation.cells(stream, stream.observed_rows, b)
        density = observation.log_likelihood(stream, data, self.arguments(stream, rows))
        return np.broadcast_to(density, self._shape(stream, rows))


def batches(problem: Problem, count: int, days: int) -> Iterator[slice]:
    """Slices of the draws whose runs fit in memory."""
    size = max(8, _BATCH_CELLS // ((days + 1) * problem.groups * max(1, len(series_shapes(problem)))))
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def parameter_values(
    problem: Problem, draws: Draws, days: int, key: Key = (), backend: Backend | None = None
) -> Values:
    """`Values` that hold the parameters, the clock and the inputs. Walks are extended at random to cover `days`."""
    backend = backend or Backend()
    values = Values(problem.graph, backend, by_node(problem.parameters, draws) | problem.leaves(days, backend))
    for parameter in problem.parameters:
        if isinstance(parameter, Process):
            node, rng = parameter.nodes[0], generator(*key, "walk", parameter.names[0])
            values.known[node] = parameter.extended(rng, values[node], values.of(parameter.args), days)
    return values


def run(
    problem: Problem,
    draws: Draws,
    count: int,
    days: int | None = None,
    steps: int | None = None,
    key: Key = (),
    history: Trajectory | None = None,
) -> Paths:
    """Run `count` draws for `days`, with `steps` a day, continuing `history` if it is given.

    Random numbers depend on the key, the day, the step and the flow, so runs with one key share them.
    """
    days, steps = problem.days if days is None else days, steps or problem.steps
    if count > 1 and not problem.parameters and not problem.model.dynamics.stochastic:  # every draw is the same
        single, same = run(problem, draws, 1, days, steps), np.zeros(count, int)
        trajectory = single.trajectory.take(same)
        return Paths(problem, days, count, single.values, trajectory, single.valid[same], single.overdrawn[same])
    values = parameter_values(problem, draws, days, key)
    stepper = Stepper(problem, values.backend)
    with np.errstate(all="ignore"):
        state, first_values, minimum = full_start(stepper, values, (count,))
        series = {name: np.zeros((days + 1, *shape, count)) for name, shape in series_shapes(problem).items()}
        for name, value in first_values.items():
            series[name][0] = value
        first = 0
        if history is not None:
            first, state = min(days, len(next(iter(history.series.values()))) - 1), history.state
            for name, x in series.items():
                x[: first + 1] = history.series[name][: first + 1]
        overdrawn = np.zeros(count, bool)
        if state and first < days:
            grid = time_grid(days, steps, fixed_jumps(problem, days))
            grid = Grid(*(column[grid.day >= first] for column in grid))
            if is_worth_compiling(stepper, values, grid, count):
                state, least, overdrawn = compiled_steps(stepper, state, values, grid, series)
            else:
                state, least, overdrawn = _steps(stepper, state, values, grid, key, series)
            minimum = np.minimum(minimum, least)
    values.known |= {problem.paths[name]: x for name, x in series.items()}
    valid = np.broadcast_to(minimum >= 0, count)
    for x in state:
        valid = valid & np.isfinite(x).reshape(-1, count).all(0)
    return Paths(problem, days, count, values, Trajectory(series, state), valid, overdrawn)


def series_shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shape, at one time and for one draw, of each series of a trajectory."""
    return {name: problem.shape_of(name) for name in (*problem.initial, *problem.counts, *problem.noises)}


def _steps(
    stepper: Stepper, state: State, values: Values, grid: Grid, key: Key, series: dict[str, np.ndarray]
) -> tuple[State, Array, Array]:
    """Step through a grid in NumPy, filling `series`. Returns the state, the least rate, and whether Euler overdrew."""
    problem, jumps = stepper.problem, unknown_jumps(stepper.problem, values)
    minimum, overdrawn = np.float64(0), np.zeros(state[0].shape[-1], bool)
    history, closed = History(problem, overdrawn.shape, int(grid.day[-1]) + 1), 0
    for day in range(int(grid.day[0]), history.days):
        while problem.recalled and closed <= day:
            history.close(closed, {name: series[name][closed] for name in history.reads}, history.given(values, closed))
            closed += 1
        forcing, today = (
            stepper.forcing(values, day + 1) | history.ahead(day),
            slice(*np.searchsorted(grid.day, [day, day + 1])),
        )
        chance = PairedChance(*key, day) if problem.model.dynamics.stochastic else None
        state, counts, least = open_day(stepper, state, forcing, np.float64(day), chance=chance)
        minimum = np.minimum(minimum, least)
        for name, people in counts.items():
            series[name][day + 1] = people
        for i, (t, end) in enumerate(zip(grid.start[today], grid.end[today], strict=True)):
            while np.any(t < end):
                stop = next_stop(t, end, jumps)
                if problem.model.dynamics.stochastic:
                    chance, dt = PairedChance(*key, day, i), 1 / (today.stop - today.start)
                    noise = noise_values(stepper, forcing, dt, chance, state[0].shape[-1:])
                    for name in problem.noises:
                        series[name][day + 1] += dt * noise[problem.paths[name]]
                    if problem.model.dynamics.by_events:
                        step = simulated_step(stepper, state, forcing | noise, t, chance)
                    else:
                        step = random_step(stepper, state, forcing | noise, t, dt, chance)
                else:
                    step = stepper.step(state, forcing, t, stop - t)
                state, t = step.state, stop
                minimum, overdrawn = np.minimum(minimum, step.minimum), overdrawn | step.overdrawn
                for name, people in stepper.flow_counts(step.moved).items():
                    series[name][day + 1] += people
        for name, size in stepper.sizes(state).items():
            series[name][day + 1] = np.maximum(size, 0)
    return state, minimum, overdrawn
