"""Bayesian inference for compartmental epidemic models.

Only the names in `__all__` are public. Each is imported when first used, so that a command starts at once.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from epivane import startup as _startup  # noqa: F401

__version__ = "0.1.0"

# Each public name, and the module that holds it.
_PUBLIC = {
    "backtest": "api.backtesting",
    "calibrate": "api.calibrating",
    "check": "api.fitting",
    "compare": "api.comparing",
    "data": "api.data",
    "example": "api.examples",
    "fit": "api.fitting",
    "forecast": "api.forecasting",
    "load": "api.answers",
    "simulate": "api.simulating",
    "plot": "api.plotting",
    "report": "api.plotting",
    "summary": "api.fitting",
    "track": "api.tracking",
    "Fit": "api.answers",
    "DataError": "errors",
    "EpivaneError": "errors",
    "EpivaneWarning": "errors",
    "ModelError": "errors",
}
__all__ = list(_PUBLIC)


def _public(name: str) -> Any:
    return getattr(importlib.import_module(f"epivane.{_PUBLIC[name]}"), name)


class _Layer(ModuleType):
    """`epivane.data` and `epivane.report` name both a function and a layer, so calling the layer calls the function."""

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return _public(self.__name__.rpartition(".")[2])(*args, **keywords)


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'epivane' has no attribute '{name}'")
        return _public(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _PUBLIC and isinstance(value, ModuleType):
            value.__class__ = _Layer
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
