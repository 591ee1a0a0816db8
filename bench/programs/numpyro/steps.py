"""The ODE step that the NumPyro models share."""

from collections.abc import Callable

from jax import Array


def rk4(slope: Callable[[Array], Array], x: Array, h: float = 1.0) -> Array:
    """The change in x over one step of length h."""
    k1 = slope(x)
    k2 = slope(x + h / 2 * k1)
    k3 = slope(x + h / 2 * k2)
    return h / 6 * (k1 + 2 * (k2 + k3) + slope(x + h * k3))
