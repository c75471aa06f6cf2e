"""The Fourier neural operator. The package `surrogates` builds and trains it.

Most names of `surrogates` are also found here: `fno.fit` is `surrogates.fit`.
"""

from collections.abc import Callable

from jaxtyping import PyTree

import extremax
from extremax.fno._spectral import resample

# pyright: reportUnsupportedDunderAll=false
__all__ = [
    "Delays",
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
    "resample",
    "start",
    "train",
    "untrained",
    "windows",
]


def __getattr__(name: str) -> Callable[..., PyTree]:
    # Loaded on first use, since that package imports this one.
    if name in __all__:
        return getattr(extremax.__getattr__("surrogates"), name)
    raise AttributeError(f"module 'extremax.fno' has no attribute {name!r}")
