"""A model's density, gradient and simulations as functions of plain arrays."""

from functools import cached_property
from typing import Any

import numpy as np

from epivane.compiler.draws import Key, generator
from epivane.compiler.problem import Problem
from epivane.diagnostics.columns import Columns
from epivane.engine.density import Density
from epivane.engine.parameter_space import ParameterSpace
from epivane.engine.particle.filter import run_filter
from epivane.engine.paths import Paths
from epivane.errors import EpivaneError, listed
from epivane.fitting.model_draws import ModelDraws
from epivane.fitting.solver_steps import steps_for_paths
from epivane.flags import flags_of
from epivane.likelihood.evaluation import needs_particles
from epivane.likelihood.options import FilterOptions
from epivane.samplers.evaluation import Densities
from epivane.samplers.gradients import Gradients

_CHECKED_DRAWS = 100  # from the priors, which the solver's steps must suit
_DIFFERENCE = 1e-5  # in a coordinate, for the slope of the smooth map from coordinates to values


class BoundModel:
    """Each method takes one vector with a value for each of `names`, or an array whose last dimension is that.

    With `unconstrained=True` they take coordinates instead, which may be any real numbers, and the prior's density
    includes the Jacobian. There are `size` of those.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._columns = problem, Columns(problem)
        self._spaces = {
            False: ParameterSpace.with_prior(problem, "values"),
            True: ParameterSpace(problem, problem.days),
        }
        self._compiled: dict[tuple[type, bool], Any] = {}
        self.names, self.size = self._columns.names, self._spaces[True].structure.size

    def __repr__(self) -> str:
        return f"<{self._problem.model.file} with its data, and the parameters {listed(self.names)}>"

    def draw(self, count: int, seed: int | None = None) -> np.ndarray:
        """Values from the priors, as rows."""
        return self.constrain(self._spaces[True].from_prior(count, np.random.default_rng(seed)))

    def constrain(self, coordinates: Any) -> np.ndarray:
        """The values that these coordinates stand for."""
        rows, shape = self._rows(coordinates, True)
        return self._values(rows, True).reshape(*shape, len(self.names))

    def unconstrain(self, values: Any) -> np.ndarray:
        """The coordinates; NaN for values that the priors rule out."""
        rows, shape = self._rows(values, False)
        return self._coordinates(rows, True).reshape(*shape, self.size)

    def log_prior(self, values: Any, unconstrained: bool = False) -> Any:
        """The log of the priors' density."""
        points, shape = self._points(values, unconstrained)
        return self._spaces[unconstrained].restore(points)[1].reshape(shape)[()]

    def log_likelihood(
        self, values: Any, unconstrained: bool = False, particles: int = 1000, seed: int | None = None
    ) -> Any:
        """It is -inf outside the priors' range.

        For a stochastic model it is the log of an unbiased estimate, which is new at each call unless `seed` is given.
        """
        points, shape = self._points(values, unconstrained)
        found, is_inside = np.full(len(points), -np.inf), np.isfinite(points).all(1)
        if is_inside.any() and needs_particles(self._problem):
            particles = flags_of(FilterOptions)["particles"].checked("particles", particles)
            draws, rng = self._spaces[unconstrained].restore(points[is_inside])[0], np.random.default_rng(seed)
            found[is_inside] = run_filter(
                self._problem, draws, int(is_inside.sum()), particles, rng, paths=False
            ).log_likelihood
        elif is_inside.any():
            found[is_inside] = self._exact(Densities, unconstrained)(points[is_inside])[1]
        return found.reshape(shape)[()]

    def log_density(
        self, values: Any, unconstrained: bool = False, particles: int = 1000, seed: int | None = None
    ) -> Any:
        """The log prior plus the log-likelihood."""
        return self.log_prior(values, unconstrained) + self.log_likelihood(values, unconstrained, particles, seed)

    def gradient(self, values: Any, unconstrained: bool = False) -> np.ndarray:
        """Of `log_density`; NaN where that is -inf. For shares, it lies in the plane in which they sum to one."""
        if needs_particles(self._problem):
            raise EpivaneError("This model's likelihood is estimated by particles, so it has no gradient.")
        points, shape = self._points(values, unconstrained)
        density, gradient = self._exact(Gradients, unconstrained)(np.nan_to_num(points))
        is_finite = np.isfinite(density) & np.isfinite(points).all(1)
        if not unconstrained:
            moves = np.multiply.outer([_DIFFERENCE, -_DIFFERENCE], np.eye(self.size))[:, None]
            ends = self._values((np.nan_to_num(points)[:, None] + moves).reshape(-1, self.size), False)
            slopes = np.subtract(*ends.reshape(2, len(points), self.size, -1)) / (2 * _DIFFERENCE)
            lengths = np.linalg.norm(slopes := np.nan_to_num(slopes), axis=2, keepdims=True) + 1e-300
            gradient = (np.linalg.pinv(slopes / lengths) @ (gradient[..., None] / lengths))[..., 0]
        return np.where(is_finite[:, None], gradient, np.nan).reshape(*shape, -1)

    def simulate(self, values: Any, unconstrained: bool = False, seed: int | None = None) -> dict[str, np.ndarray]:
        """One run for each vector: each stream's rows, with their noise, and each day of every other series.

        An array has the vectors' dimensions, then the rows or days, then its own axes. An invalid run is NaN.
        """
        problem, (rows, shape) = self._problem, self._rows(values, unconstrained)
        draws = self._spaces[True].restore(rows)[0] if unconstrained else self._columns.draws(rows)
        key = (int(np.random.default_rng(seed).integers(2**62)),)

        def read(paths: Paths, key: Key) -> dict[str, np.ndarray]:
            series = {name: paths.daily(name) for name, node in problem.paths.items() if problem.is_series(node)}
            series |= {stream.name: paths.predicted(stream, stream.rows, key) for stream in problem.streams}
            return {name: np.where(paths.valid, x, np.nan) for name, x in series.items()}

        found = ModelDraws(problem, draws, len(rows), self._steps, key).collect(read)
        return {
            name: np.moveaxis(x, -1, 0).reshape(*shape, len(x), *(size for size in x.shape[1:-1] if size > 1))
            for name, x in found.items()
        }

    @cached_property
    def _steps(self) -> int:
        """They never change, so that the density is smooth."""
        space = self._spaces[True]
        draws = space.restore(space.from_prior(_CHECKED_DRAWS, generator("steps")))[0]
        return steps_for_paths(self._problem, draws, _CHECKED_DRAWS, self._problem.days)

    def _exact(self, kind: type, unconstrained: bool) -> Any:
        if (kind, unconstrained) not in self._compiled:
            self._compiled[kind, unconstrained] = kind(
                Density(self._problem, self._steps).target(self._spaces[unconstrained])
            )
        return self._compiled[kind, unconstrained]

    def _rows(self, values: Any, unconstrained: bool) -> tuple[np.ndarray, tuple[int, ...]]:
        width = self.size if unconstrained else len(self.names)
        if hasattr(values, "keys"):  # a mapping or a frame, whose order may be another
            if unconstrained or (missing := [name for name in self.names if name not in values]):
                raise EpivaneError(
                    "Give coordinates as an array." if unconstrained else f"There is no value for {listed(missing)}."
                )
            values = np.stack(np.broadcast_arrays(*(values[name] for name in self.names)), -1)
        if (array := np.asarray(values, float)).shape[-1:] != (width,):
            cause = f"The array's shape is {array.shape}, and its last dimension must be {width}"
            raise EpivaneError(f"{cause}: the parameters are {listed(self.names)}.")
        return array.reshape(int(np.prod(array.shape[:-1])), width), array.shape[:-1]

    def _points(self, values: Any, unconstrained: bool) -> tuple[np.ndarray, tuple[int, ...]]:
        rows, shape = self._rows(values, unconstrained)
        return rows if unconstrained else self._coordinates(rows, False), shape

    def _values(self, points: np.ndarray, space: bool) -> np.ndarray:
        return self._columns.table(self._spaces[space].restore(points)[0], len(points))

    def _coordinates(self, rows: np.ndarray, space: bool) -> np.ndarray:
        points = self._spaces[space].points(self._columns.draws(rows), len(rows))
        return np.where(
            np.isclose(self._values(points, space), rows, 1e-7, 1e-13).all(1, keepdims=True), points, np.nan
        )
