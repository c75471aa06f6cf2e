"""The quantity of a user's snapshots: its recorded values, and a function to differentiate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from extremax.pipeline.problem import Function
from extremax.pipeline.runs import constants
from extremax.runtime.ensemble import map_states
from extremax.surrogates._readout import (
    LARGEST_FULL_QUADRATIC,
    Entry,
    Readout,
    Reduction,
    StoredQuantity,
    quadratic_terms,
)

BUILT_IN = ("mean-square", "max")
_READOUT_SAMPLES, _EXACT_SAMPLES = 2000, 800


@dataclass(frozen=True)
class Measured:
    """The quantity at every snapshot, and as a function of the state if that is known."""

    values: np.ndarray
    function: Function | None


def measure(
    quantity: object,
    snapshots: np.ndarray,
    lengths: Sequence[int],
    valid: np.ndarray | None,
    is_complex: bool,
    weights: np.ndarray | None = None,
) -> Measured:
    """`quantity` is a built-in's name, a function of a state, or a series for each trajectory."""
    if isinstance(quantity, str):
        if (kind := quantity.replace("_", "-")) not in BUILT_IN:
            raise ValueError(
                f"quantity must be {' or '.join(map(repr, BUILT_IN))}, a function of a state, or "
                f"the series of its values, but is {quantity!r}."
            )
        areas = None if weights is None else jnp.asarray(weights, snapshots.dtype)
        quantity = Reduction(jnp.asarray(valid), kind, is_complex, areas)
    found = (
        _call(cast(Function, quantity), snapshots)
        if callable(quantity)
        else _look_up(quantity, lengths)
    )
    if len(bad := np.flatnonzero(~np.isfinite(found.values))):
        raise ValueError(
            f"The quantity is NaN or infinite at {len(bad):,} snapshots, the first at index "
            f"{bad[0]}. If it overflows, rescale the data or use float64."
        )
    return Measured(found.values, found.function or _as_entry(snapshots, found.values))


def _as_entry(snapshots: np.ndarray, values: np.ndarray) -> Entry | None:
    flat, values = snapshots.reshape(len(snapshots), -1), values.astype(snapshots.dtype)
    same = (i for i in np.flatnonzero(flat[0] == values[0]) if np.array_equal(flat[:, i], values))
    return next((Entry(int(index)) for index in same), None)


def _call(function: Function, snapshots: np.ndarray) -> Measured:
    first = np.asarray(function(jnp.asarray(snapshots[0])))
    if first.shape or first.dtype.kind not in "fiu":
        raise ValueError(
            f"quantity must return one real number, but returns {first.dtype} of shape "
            f"{first.shape} for a state of shape {snapshots.shape[1:]}."
        )
    try:
        jax.eval_shape(jax.grad(function), snapshots[0])
    except (TypeError, IndexError):
        # JAX's errors for NumPy calls and Python branches are of these kinds.
        return Measured(np.array([function(state) for state in snapshots], float), None)
    return Measured(map_states(function, snapshots), function)


def _look_up(series: object, lengths: Sequence[int]) -> Measured:
    several = isinstance(series, list | tuple) and any(np.ndim(run) for run in series)
    runs = [np.asarray(run, float) for run in (cast(list, series) if several else [series])]
    if [run.shape for run in runs] != [(n,) for n in lengths]:
        raise ValueError(
            "As series, quantity must hold one value for each snapshot of each trajectory, of "
            f"lengths {list(lengths)}, but has shapes {[run.shape for run in runs]}."
        )
    return Measured(np.concatenate(runs), None)


def fit_readout(snapshots: np.ndarray, values: np.ndarray) -> tuple[Readout, float]:
    """Ridge regression of a series on the state, and the share of its variance that it explains.

    The share is measured on the last fifth of the snapshots, which also chooses the penalty.
    """
    stride = -(-len(snapshots) // _READOUT_SAMPLES)
    x, y = snapshots[::stride].reshape(-1, snapshots[0].size).astype(float), values[::stride]
    small = x.shape[1] <= LARGEST_FULL_QUADRATIC
    scale = np.sqrt(np.mean(x**2, axis=0 if small else None))
    scale, split = np.where(scale > 0, scale, 1), len(x) * 4 // 5
    terms = quadratic_terms(x / scale)
    centre, level = terms[:split].mean(0), y[:split].mean()
    terms, y = terms - centre, y - level
    gram = terms @ terms[:split].T
    spectrum, vectors = np.linalg.eigh(gram[:split])
    penalties = (spectrum[-1] or 1) * np.logspace(-10, 0, 11)
    duals = vectors @ ((y[:split] @ vectors)[:, None] / (spectrum[:, None] + penalties))
    misses = np.mean((gram[split:] @ duals - y[split:, None]) ** 2, axis=0)
    weights = terms[:split].T @ duals[:, misses.argmin()]
    explained = 1 - misses.min() / (np.mean(y[split:] ** 2) or np.nan)
    fields = (scale, weights, level - centre @ weights)
    readout = Readout(*(jnp.asarray(field, snapshots.dtype) for field in fields))
    return readout, float(np.clip(np.nan_to_num(explained), 0, 1))


def storable(
    function: Function | None, snapshots: np.ndarray, values: np.ndarray
) -> StoredQuantity | None:
    """The quantity in a form that a checkpoint can hold: a built-in, an entry or a quadratic."""
    if isinstance(function, Entry | Reduction):
        return function
    if values.ndim > 1:
        return None
    if entry := _as_entry(snapshots, values):
        return entry
    if snapshots[0].size > LARGEST_FULL_QUADRATIC:
        return None
    some = slice(None, None, -(-len(values) // _EXACT_SAMPLES))
    readout = fit_readout(snapshots[some], values[some])[0]
    terms = quadratic_terms(snapshots.reshape(len(values), -1) / np.asarray(readout.scale, float))
    misses = terms @ np.asarray(readout.weights) + np.asarray(readout.offset) - values
    return readout if np.abs(misses).max() < constants.EXACT_READOUT * values.std() else None
