"""Each order of magnitude between the ends has the same weight. The ends are values, and not logarithms."""

import math

import numpy as np

from epivane.distributions.family import Family
from epivane.distributions.signature import POSITIVE, Signature
from epivane.native.backend import Array


class LogUniform(Family):
    signature = Signature("continuous", {"low": POSITIVE, "high": POSITIVE})
    placeholder_args = (0.1, 1.0)
    support = (0.0, math.inf)
    arguments_are_support = True

    def valid(self, *args: Array) -> Array:
        return super().valid(*args) & (args[0] < args[1])

    def kernel(self, x: Array, *args: Array) -> Array:
        return np.where((x >= args[0]) & (x <= args[1]), -np.log(x), -math.inf)

    def normaliser(self, *args: Array) -> Array:
        return -np.log(np.log(args[1] / args[0]))

    def cdf(self, x: Array, *args: Array) -> Array:
        return np.clip(np.log(x / args[0]) / np.log(args[1] / args[0]), 0, 1)

    def quantile(self, p: Array, *args: Array) -> Array:
        return args[0] * (args[1] / args[0]) ** p

    def mean(self, *args: Array) -> Array:
        return (args[1] - args[0]) / np.log(args[1] / args[0])
