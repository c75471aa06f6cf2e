"""Surrogates learned from snapshots: Fourier neural operators, and their training."""

from extremax.fno._architecture import untrained
from extremax.fno._futures import anchored_gradients, forecast_errors
from extremax.fno._spectral import resample
from extremax.fno._surrogate import Surrogate
from extremax.fno._training import Recipe, Training, fit, start, train
from extremax.fno._windows import Windows, windows

__all__ = [
    "Recipe",
    "Surrogate",
    "Training",
    "Windows",
    "anchored_gradients",
    "fit",
    "forecast_errors",
    "resample",
    "start",
    "train",
    "untrained",
    "windows",
]
