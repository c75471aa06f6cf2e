"""Dynamics fitted to snapshots: their training, filters, delay coordinates and forecasts."""

from extremax.surrogates._architecture import untrained
from extremax.surrogates._delays import Delays, choose_delays
from extremax.surrogates._driven import DrivenSurrogate
from extremax.surrogates._field import fit_field
from extremax.surrogates._filter import EnsembleFilter, fit_filter
from extremax.surrogates._forecaster import Forecaster
from extremax.surrogates._futures import anchored_gradients, forecast_errors
from extremax.surrogates._surrogate import Surrogate
from extremax.surrogates._training import Recipe, Training, fit, start, train
from extremax.surrogates._windows import Windows, windows

__all__ = [
    "Delays",
    "DrivenSurrogate",
    "EnsembleFilter",
    "Forecaster",
    "Recipe",
    "Surrogate",
    "Training",
    "Windows",
    "anchored_gradients",
    "choose_delays",
    "fit",
    "fit_field",
    "fit_filter",
    "forecast_errors",
    "start",
    "train",
    "untrained",
    "windows",
]
