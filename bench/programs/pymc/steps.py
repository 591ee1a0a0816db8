"""The pieces that the PyMC models share. States are scalars, which PyTensor fuses into one kernel for each step."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor


def rk4(slope: Callable[..., Sequence[Tensor]], x: Sequence[Tensor], h: float = 1.0) -> list[Tensor]:
    """The state one step of length h later."""
    k1 = slope(*x)
    k2 = slope(*(value + h / 2 * k for value, k in zip(x, k1, strict=True)))
    k3 = slope(*(value + h / 2 * k for value, k in zip(x, k2, strict=True)))
    k4 = slope(*(value + h * k for value, k in zip(x, k3, strict=True)))
    return [value + h / 6 * (a + 2 * (b + c) + d) for value, a, b, c, d in zip(x, k1, k2, k3, k4, strict=True)]


def lagged(x: Tensor, at: Tensor) -> Tensor:
    """Interpolate a series whose first value is at t = 1 and which is 0 until t = 0."""
    x = pt.concatenate([np.zeros(1), x])
    at = pt.maximum(at, 0)
    low = pt.floor(at).astype("int64")
    return x[low] + (at - low) * (x[low + 1] - x[low])


def counts(y: np.ndarray) -> Tensor:
    return pm.Data("counts", y.astype("int64"), shape=y.shape)
