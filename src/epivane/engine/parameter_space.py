"""The parameters as one unconstrained vector."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from epivane.compiler.draws import Draws, by_node, prior_draws
from epivane.compiler.problem import Problem
from epivane.compiler.values import Values
from epivane.distributions.parameter import Centring, Parameter, Process
from epivane.native.backend import Array, Backend
from epivane.target import BlockStructure, Target

_COUPLING = ("mix", "total", "pick", "swap", "next", "allocate")
# What a density holds besides the likelihood: the prior of the coordinates, which a sampler needs; that of the values,
# which has the posterior's mode; the same with walks and pooled parameters standardised, since their mode would
# otherwise have no spread; or nothing.
PriorTerm = Literal["coordinates", "values", "standardised", "none"]
_DENSE_UP_TO = 40  # coordinates; beyond this, independent groups get their own blocks of the metric


def coupled_axes(problem: Problem, roots: Sequence[int]) -> set[str]:
    """The axes along which the roots mix the values of different labels."""
    graph, axes = problem.graph, list(problem.labels)
    coupled = set()
    for node in (graph[index] for index in graph.dependencies(roots)):
        if node.operation in _COUPLING and graph[node.args[node.operation in ("mix", "allocate")]].depends_on:
            coupled |= {axes[position] for position in np.array(node.setting, int, ndmin=1)}
    return coupled


def running_roots(problem: Problem) -> list[int]:
    """The nodes that the likelihood reads after t = 0."""
    return [*problem.driving, *problem.noises.values(), *(arg for stream in problem.fitted for arg in stream.args)]


def likelihood_roots(problem: Problem) -> list[int]:
    priors = (arg for parameter in problem.parameters for arg in parameter.args)
    return [*problem.initial.values(), *priors, *running_roots(problem)]


class Block(NamedTuple):
    """Where one prior's coordinates lie: among the shared ones, or in rows of the (local, groups) part."""

    shape: tuple[int, ...]
    start: int
    group_dim: int | None

    @property
    def rows(self) -> int:
        return int(np.prod(self.shape)) // (1 if self.group_dim is None else self.shape[self.group_dim])


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The coordinates for a run of `days`. Points are rows; a missing centring is the non-centred one."""

    problem: Problem
    days: int
    centrings: tuple[Centring, ...] = ()
    prior: PriorTerm = "coordinates"

    @classmethod
    def with_prior(cls, problem: Problem, prior: PriorTerm) -> ParameterSpace:
        """Where no spread is to have a say, the coordinates are centred."""
        space = cls(problem, problem.days, prior=prior)
        centred = tuple(Centring(np.ones(block.shape), np.zeros(block.shape)) for block in space.blocks)
        return replace(space, centrings=centred) if prior in ("values", "none") else space

    @cached_property
    def _group_axis(self) -> str | None:
        problem, graph = self.problem, self.problem.graph
        sizes = [(p.axes, p.length(problem.days) * np.prod(graph.shape(p.axes))) for p in problem.parameters]
        uncoupled = [axis for axis in problem.labels if axis not in coupled_axes(problem, likelihood_roots(problem))]
        counts = {axis: sum(size for axes, size in sizes if axis in axes) for axis in uncoupled}
        best = max(counts, key=lambda axis: (counts[axis], len(problem.labels[axis])), default=None)
        return best if best and counts[best] > _DENSE_UP_TO and len(problem.labels[best]) > 2 else None

    @cached_property
    def blocks(self) -> list[Block]:
        graph, blocks, used = self.problem.graph, [], {False: 0, True: 0}
        for parameter in self.problem.parameters:
            local = self._group_axis in parameter.axes
            dim = 1 + list(graph.labels).index(self._group_axis or "") if local else None
            blocks.append(Block((parameter.length(self.days), *graph.shape(parameter.axes)), used[local], dim))
            used[local] += blocks[-1].rows
        return blocks

    @cached_property
    def structure(self) -> BlockStructure:
        shared = sum(block.rows for block in self.blocks if block.group_dim is None)
        local = sum(block.rows for block in self.blocks) - shared
        return BlockStructure(shared, local, len(self.problem.labels[self._group_axis]) if self._group_axis else 0)

    def target(self, cost: float, build: Callable[[ParameterSpace], Target]) -> Target:
        """A target in these coordinates, still without its density. `build` makes the whole one for other centrings."""
        return Target(
            structure=self.structure,
            draw=self.from_prior,
            restore=lambda points: self.restore(points)[0],
            cost=cost,
            alternatives=lambda points: [(build(space), moved) for space, moved in self.recentred(points)],
        )

    def centring(self, i: int) -> Centring:
        return self.centrings[i] if self.centrings else Centring(*np.zeros((2, *self.blocks[i].shape)))

    def unpack(self, x: Array) -> Iterator[Array]:
        """Each prior's coordinates. `x` has the vector first and then the batch."""
        structure, batch = self.structure, x.shape[1:]
        for block in self.blocks:
            if block.group_dim is None:
                yield x[block.start : block.start + block.rows].reshape((*block.shape, *batch))
            else:
                first = structure.shared + block.start * structure.groups
                others = np.delete(block.shape, block.group_dim)
                part = x[first : first + block.rows * structure.groups].reshape((*others, structure.groups, *batch))
                yield np.moveaxis(part, len(others), block.group_dim)

    def pack(self, parts: Sequence[np.ndarray], count: int) -> np.ndarray:
        """The inverse of `unpack`, for one batch dimension; gives points as rows."""
        shared, local = [np.zeros((0, count))], []
        for block, part in zip(self.blocks, parts, strict=True):
            part = np.broadcast_to(part, (*block.shape, count))
            if block.group_dim is None:
                shared.append(part.reshape(-1, count))
            else:
                local.append(np.moveaxis(part, block.group_dim, -2).reshape(-1, count))
        return np.ascontiguousarray(np.concatenate(shared + local).T)

    def constrain(self, values: Values, x: Array, centrings: Sequence[Centring]) -> list[Array]:
        """Store the parameters at `x` in `values`, and return each prior's log density for each coordinate."""
        densities, parts = [], self.unpack(x)
        for parameter, u, centring in zip(self.problem.parameters, parts, centrings, strict=True):
            value, density = parameter.forward(u, values.of(parameter.args), centring)
            if self.prior == "none":
                density = 0.0
            elif self.prior == "values" and isinstance(parameter, Process):
                pass  # its centred coordinates are its values
            elif self.prior == "values" or (self.prior == "standardised" and not parameter.recentres):
                whole = parameter.log_prior(value, values.of(parameter.args))  # shares have one for all coordinates
                density = np.broadcast_to(whole / len(u), u.shape)
            values.known |= dict(zip(parameter.nodes, parameter.split(value), strict=True))
            densities.append(density)
        return densities

    def _batched_centrings(self) -> list[Centring]:
        return [Centring(*(part[..., None] for part in self.centring(i))) for i in range(len(self.blocks))]

    def restore(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each parameter's draws, and each point's log prior."""
        values = Values(self.problem.graph, Backend())
        with np.errstate(all="ignore"):
            densities = self.constrain(values, points.T, self._batched_centrings())
            log_prior = np.nan_to_num(self.pack(densities, len(points)).sum(1), nan=-np.inf, neginf=-np.inf)
        named = (pair for parameter in self.problem.parameters for pair in parameter.named_nodes().items())
        return {name: values[node] for name, node in named}, log_prior

    def _with_arguments(self, draws: Draws) -> Iterator[tuple[Parameter, np.ndarray, list[Array]]]:
        values = Values(self.problem.graph, Backend(), by_node(self.problem.parameters, draws))
        for parameter in self.problem.parameters:
            yield parameter, parameter.join([draws[name] for name in parameter.names]), values.of(parameter.args)

    def points(self, draws: Draws, count: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            pairs = zip(self._with_arguments(draws), self._batched_centrings(), strict=True)
            parts = [parameter.coordinates(value, args, centring) for (parameter, value, args), centring in pairs]
        return self.pack(parts, count)

    def from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        problem = self.problem
        draws = prior_draws(problem.graph, problem.parameters, self.days, count, (int(rng.integers(2**62)),))
        return self.points(draws, count)

    def changed_by(self, point: np.ndarray, roots: Iterable[int]) -> np.ndarray:
        """For each coordinate, whether it changes any parameter that these nodes read."""
        read, draws = (
            self.problem.graph.dependencies(roots),
            self.restore(point + np.eye(len(point) + 1, len(point)))[0],
        )
        named = (pair for parameter in self.problem.parameters for pair in parameter.named_nodes().items())
        rows = [draws[name].reshape(-1, len(point) + 1) for name, node in named if node in read]
        return np.any([np.zeros(len(point), bool), *((x[:, :-1] != x[:, -1:]).any(0) for x in rows)], 0)

    def recentred(self, points: np.ndarray) -> list[tuple[ParameterSpace, np.ndarray]]:
        """Spaces whose centring may suit these posterior draws, the most promising first.

        In a Normal model an element's best centring is one minus the ratio of its posterior variance to its prior's.
        The data determine sums of a walk's steps better than single steps, so stronger centrings are offered too.
        """
        if not any(parameter.recentres for parameter in self.problem.parameters):
            return []
        draws = self.restore(points)[0]
        options: list[list[Centring]] = [[], [], [], []]
        for i, (parameter, value, args) in enumerate(self._with_arguments(draws)):
            if not parameter.recentres:
                for option in options:
                    option.append(self.centring(i))
                continue
            with np.errstate(all="ignore"):
                free, centre, spread = np.broadcast_arrays(*parameter.standard(value, args))
                ratio = np.clip(np.nan_to_num(_variance_ratio(free, centre, spread), nan=1.0), 0, 1)
            constant = spread.mean(-1) < 1e-9
            walks_centred = 1 - (np.zeros_like(ratio) if isinstance(parameter, Process) else ratio)
            halfway = (1 - ratio + self.centring(i).amount) / 2
            for option, amount in zip(options, (1 - ratio, 1 - ratio**3, walks_centred, halfway), strict=True):
                amount = np.where(constant, 0.0, amount)
                offset = np.nan_to_num((free - (1 - amount[..., None]) * centre).mean(-1))
                option.append(Centring(amount, np.where(constant, 0.0, offset)))
        spaces = [replace(self, centrings=tuple(option)) for option in options]
        return [(space, space.points(draws, len(points))) for space in spaces]


def _variance_ratio(free: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The variance of an element, given its prior's centre and spread, over that spread squared."""
    residual = free - free.mean(-1, keepdims=True)
    for regressor in (centre, np.log(spread)):
        regressor = regressor - regressor.mean(-1, keepdims=True)
        size = (regressor * regressor).mean(-1, keepdims=True)
        overlap = (residual * regressor).mean(-1, keepdims=True)
        residual = residual - regressor * overlap / np.where(size > 1e-20, size, np.inf)
    return (residual * residual).mean(-1) / (spread * spread).mean(-1)
