"""Draws of all the parameters together, in NumPy with one batch dimension."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from epivane.compiler.graph import Graph
from epivane.compiler.values import Values
from epivane.distributions.parameter import Parameter
from epivane.native.backend import Backend

# Each parameter's draws by name: (blocks, if it is a process), the model's axes, then the draws.
Draws = Mapping[str, np.ndarray]
Key = tuple[int | str, ...]


def generator(*key: int | str) -> np.random.Generator:
    """Random numbers that depend on their purpose alone, and not on what else was drawn before."""
    words = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in key]
    return np.random.Generator(np.random.SFC64([len(words), *words]))


def prior_draws(
    graph: Graph, parameters: Sequence[Parameter], days: int, count: int, key: Key, given: Draws | None = None
) -> dict[str, np.ndarray]:
    """Parameters that are among the `given` draws keep those."""
    draws = dict(given or {})
    values = Values(graph, Backend(), by_node([x for x in parameters if x.names[0] in draws], draws))
    for parameter in (x for x in parameters if x.names[0] not in draws):
        shape = (parameter.length(days), *graph.shape(parameter.axes), count)
        with np.errstate(all="ignore"):
            value = parameter.draw(generator(*key, parameter.names[0]), shape, values.of(parameter.args))
        for name, node, part in zip(parameter.names, parameter.nodes, parameter.split(value), strict=True):
            draws[name] = values.known[node] = part
    return draws


def by_node(parameters: Sequence[Parameter], draws: Draws) -> dict[int, np.ndarray]:
    return {node: draws[name] for parameter in parameters for name, node in parameter.named_nodes().items()}


def take(draws: Draws, chosen: np.ndarray | slice) -> dict[str, np.ndarray]:
    return {name: value[..., chosen] for name, value in draws.items()}
