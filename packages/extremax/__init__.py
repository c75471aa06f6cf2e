"""Explain, forecast and suppress extreme events in chaotic systems, in JAX."""

import gc
import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from extremax import cobras, control, events, fno, options, solvers, surrogates, svm_jax
    from extremax.api.rare import sample_events
    from extremax.api.snapshots import analyze_snapshots
    from extremax.api.systems import analyze
    from extremax.readers.snapshots import read
    from extremax.store.checkpoint import load, save
    from extremax.store.exporting import export

__version__ = "0.1.0"

__all__ = [
    "analyze",
    "analyze_snapshots",
    "cobras",
    "control",
    "events",
    "export",
    "fno",
    "load",
    "options",
    "read",
    "sample_events",
    "save",
    "solvers",
    "surrogates",
    "svm_jax",
]

# Names load on first use, so that a Bazel target needs only its own deps and `--help` is instant.
_FUNCTIONS = {
    "analyze": "api.systems",
    "analyze_snapshots": "api.snapshots",
    "export": "store.exporting",
    "load": "store.checkpoint",
    "read": "readers.snapshots",
    "sample_events": "api.rare",
    "save": "store.checkpoint",
}


def _imported(module: str) -> ModuleType:
    """Imports make many objects and free few, so the search for garbage waits until they end."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(f"extremax.{module}")
    finally:
        if was_enabled:
            gc.enable()


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        return getattr(_imported(_FUNCTIONS[name]), name)
    if name in __all__:
        return _imported(name)
    raise AttributeError(f"module 'extremax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
