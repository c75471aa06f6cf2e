"""Surrogates learned from snapshots: Fourier neural operators, and their training."""

from extremax.fno._architecture import untrained
from extremax.fno._surrogate import Surrogate
from extremax.fno._training import Recipe, Training, fit, start, train
from extremax.fno._windows import Windows, forecast_errors, windows

__all__ = [
    "Recipe",
    "Surrogate",
    "Training",
    "Windows",
    "fit",
    "forecast_errors",
    "start",
    "train",
    "untrained",
    "windows",
]
