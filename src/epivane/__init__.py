"""Bayesian inference for compartmental epidemic models.

Only the names in `__all__` are public. Each is imported when first used, so that a command starts at once.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Each is the function of that name in epivane.api.NAME, and the command in epivane.cli.NAME.
_COMMANDS = [
    "example",
    "new",
    "rt",
    "nowcast",
    "check",
    "data",
    "fit",
    "summary",
    "simulate",
    "forecast",
    "compare",
    "loglik",
    "optimize",
    "profile",
    "track",
    "backtest",
    "hub",
    "calibrate",
    "plot",
    "report",
    "changes",
    "run",
    "sensitivity",
    "export",
    "methods",
    "refit",
    "explain",
]
_FITTING_COMMANDS = ["fit", "forecast", "rt", "nowcast", "track", "backtest", "optimize", "profile"]  # a job may hold
# Each public name, and the module that holds it.
_PUBLIC = (
    {name: f"api.{name}" for name in _COMMANDS} | dict.fromkeys(["load", "Fit"], "api.answers") | {"bind": "api.bind"}
)
_PUBLIC |= dict.fromkeys(["DataError", "EpivaneError", "EpivaneWarning", "ModelError"], "errors")
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'epivane' has no attribute '{name}'")
    return getattr(importlib.import_module(f"epivane.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
