"""The parameters' values as a table, with a row for each point and a named column for each number."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from epivane.compiler.draws import Draws
from epivane.compiler.problem import Problem
from epivane.compiler.values import Values
from epivane.diagnostics.estimates import indexed
from epivane.distributions.parameter import Parameter, Process
from epivane.distributions.priors.walks import Walk
from epivane.distributions.priors.weekday import Weekday
from epivane.native.backend import NUMPY


@dataclass(frozen=True, eq=False)
class Columns:
    """They are named as `beta`, `beta[65+]` and, for a process, with the block's number first: `walk[3, 65+]`.

    A random walk's block 0 has no column, since its prior gives it.
    """

    problem: Problem

    def _blocks(self, parameter: Parameter) -> range | None:
        if isinstance(parameter, Walk):
            return range(not parameter.stationary, parameter.blocks(self.problem.days))
        return (
            range(7 if isinstance(parameter, Weekday) else parameter.count) if isinstance(parameter, Process) else None
        )

    def _parts(self) -> Iterator[tuple[Parameter, str, range | None]]:
        """In the order in which the priors need each other."""
        return ((p, name, self._blocks(p)) for p in self.problem.parameters for name in p.names)

    @cached_property
    def of(self) -> dict[str, list[str]]:
        """Each parameter's columns, in the model's order."""
        columns = {}
        for parameter, name, blocks in self._parts():
            axes = [
                *([] if blocks is None else [list(map(str, blocks))]),
                *(self.problem.labels[x] for x in parameter.axes),
            ]
            columns[name] = [indexed(name, labels) for labels in product(*axes)]
        return {name: columns[name] for prior in self.problem.model.priors for name in prior.names if name in columns}

    @property
    def names(self) -> list[str]:
        return [column for columns in self.of.values() for column in columns]

    def table(self, draws: Draws, count: int) -> np.ndarray:
        parts = {}
        for parameter, name, blocks in self._parts():
            value = draws[name] if blocks is None else draws[name][blocks.start :]
            shape = (1 if blocks is None else len(blocks), *self.problem.graph.shape(parameter.axes), count)
            parts[name] = np.broadcast_to(value, shape).reshape(prod(shape[:-1]), count)
        return np.concatenate([np.zeros((0, count)), *(parts[name] for name in self.of)]).T

    def draws(self, table: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([0, *map(len, self.of.values())])
        parts = {name: table.T[ends[i] : ends[i + 1]] for i, name in enumerate(self.of)}
        values, draws = Values(self.problem.graph, NUMPY), {}
        for parameter, name, blocks in self._parts():
            shape = (*([] if blocks is None else [len(blocks)]), *self.problem.graph.shape(parameter.axes), len(table))
            value = parts[name].reshape(shape)
            if isinstance(parameter, Walk):
                value = parameter.with_first_block(value, values.of(parameter.args))
            draws[name] = values.known[parameter.named_nodes()[name]] = value
        return draws
