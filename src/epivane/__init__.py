"""Bayesian inference for compartmental epidemic models."""

from epivane import startup as _startup  # noqa: F401

__version__ = "0.1.0"
