"""Where the dynamics get their random numbers. Each draw has a name, and the full shape of its first argument."""

import math
from typing import Any

import numpy as np

from epivane.compiler.draws import Key, generator
from epivane.native import random
from epivane.native.backend import Array
from epivane.native.expressions import Buffer, Shape
from epivane.native.tracing import Trace, Traced

Name = str


class Chance:
    def uniforms(self, name: Name, shape: Shape) -> Array:
        raise NotImplementedError

    def binomial(self, name: Name, n: Array, p: Array) -> Array:
        return random.binomial(self.uniforms(name, n.shape), n, p)

    def poisson(self, name: Name, mean: Array) -> Array:
        return random.poisson(self.uniforms(name, mean.shape), mean)

    def gamma(self, name: Name, shape: Array, size: Shape) -> Array:
        """With a scale of 1."""
        return random.gamma([self.uniforms(f"{name} {i}", size) for i in range(3)], shape)


class PairedChance(Chance):
    """The uniforms depend only on the key and the name, so scenarios stay paired."""

    def __init__(self, *key: int | str) -> None:
        self.key: Key = key

    def uniforms(self, name: Name, shape: Shape) -> np.ndarray:
        return np.maximum(generator(*self.key, name).random(shape), 2.0**-53)


class PairedGenerator(np.random.Generator):
    """Draws by inversion, with a fixed number of uniforms each, so that scenarios share their observation noise."""

    def _uniforms(self, size: Shape) -> np.ndarray:
        return np.maximum(self.random(size), 2.0**-53)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        with np.errstate(all="ignore"):
            return random.poisson(self._uniforms(size), np.asarray(lam, float))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        with np.errstate(all="ignore"):
            return random.binomial(self._uniforms(size), np.asarray(n, float), np.asarray(p, float))

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:  # type: ignore[override]
        with np.errstate(all="ignore"):
            return random.gamma([self._uniforms(size) for _ in range(3)], np.asarray(shape, float))

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        from scipy.special import betaincinv

        return betaincinv(a, b, self._uniforms(size))

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return self.standard_normal(size) / np.sqrt(2 * self.standard_gamma(df / 2, size) / df)


class TracedChance(Chance):
    """For machine code. Before each run, `buffer` must be filled with uniforms."""

    def __init__(self, trace: Trace) -> None:
        self.trace, self.buffer = trace, Buffer(0)

    def uniforms(self, name: Name, shape: Shape) -> Array:
        table, first = self.trace.table, self.buffer.size
        self.buffer.size += math.prod(shape)
        return Traced.of_memory(self.trace, self.buffer, table.literal(first), shape, table.strides(shape))
