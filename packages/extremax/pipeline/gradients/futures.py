"""Gradient samples and forecast errors along recorded trajectories, in resumable chunks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax.pipeline.gradients.source import Samples, gather_rows
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import thin
from extremax.runtime.ensemble import key_data, map_members
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store.stages import Stage

_CHUNKS = 8
_CHUNK_BYTES = 2**27
_GROUP_VALUES = 2**13
_LARGEST_GROUP = 32


@dataclass(frozen=True)
class Futures:
    """Chosen snapshots, each with the `steps` that followed it. Groups are computed together.

    Attributes:
        snapshots: Trajectories end to end.
        groups: Rows of `snapshots`, `(groups, size)`.
        keys: One for each group, so that every system is given the same ξ at the same state.
        steps: The length of a future.
    """

    snapshots: np.ndarray
    groups: np.ndarray
    keys: np.ndarray
    steps: int

    def take(self, at: int | np.ndarray) -> np.ndarray:
        """The futures of some groups, `(groups, size, 1 + steps, *state shape)`."""
        return self.snapshots[self.groups[at][..., None] + np.arange(self.steps + 1)]


def choose_futures(
    snapshots: np.ndarray, rows: np.ndarray, steps: int, budget: int, key: PRNGKeyArray
) -> Futures:
    """At most `budget` of `rows`."""
    thin_key, key = jax.random.split(key)
    available = min(len(rows), budget)
    size = max(min(_GROUP_VALUES // snapshots[0].size, _LARGEST_GROUP, available // _CHUNKS), 1)
    groups = rows[thin(len(rows), available // size * size, thin_key)].reshape(-1, size)
    return Futures(snapshots, groups, key_data(key, len(groups)), steps)


def futures_of(runs: Runs, steps: int, budget: int, key: PRNGKeyArray) -> Futures:
    """Snapshots of simulated runs, each with the `steps` snapshots after it."""
    rows = np.flatnonzero(runs.usable(steps * runs.stride))
    return choose_futures(runs.states.reshape(-1, *runs.states.shape[2:]), rows, steps, budget, key)


def _over_groups(
    work: Workspace,
    stage: Stage,
    futures: Futures,
    function: Callable[..., jax.Array],
    *shared: object,
) -> np.ndarray:
    """`function((futures, key), *shared)` of every group, `(groups, size, ...)`."""
    total = len(futures.groups)
    most = max(_CHUNK_BYTES // futures.take(0).nbytes, 1)
    size, found = min(math.ceil(total / _CHUNKS), most), None

    def compute(index: int) -> Arrays:
        at = np.minimum(np.arange(index * size, (index + 1) * size), total - 1)
        members = (futures.take(at), futures.keys[at])
        return {"values": map_members(function, members, *shared, batch=1)[: total - index * size]}

    for index, chunk in enumerate(work.chunks(stage, math.ceil(total / size), compute)):
        values = chunk["values"]
        found = work.array((total, *values.shape[1:]), values.dtype) if found is None else found
        found[index * size : (index + 1) * size] = values
    return np.asanyarray(found)


def _gradients(group: tuple[jax.Array, jax.Array], system: System, quantity: Function) -> jax.Array:
    key = jax.random.wrap_key_data(group[1])
    return surrogates.anchored_gradients(system, quantity, group[0], key=key)


def _errors(group: tuple[jax.Array, jax.Array], system: System, scale: jax.Array) -> jax.Array:
    return surrogates.forecast_errors(system, group[0], scale=scale)


def anchored_gradients(
    work: Workspace, stage: Stage, futures: Futures, system: System, quantity: Function
) -> np.ndarray:
    """One gradient at each chosen snapshot, `(groups, size, *state shape)`, finite or not."""
    return _over_groups(work, stage, futures, _gradients, system, quantity)


def forecast_errors(
    work: Workspace, stage: Stage, futures: Futures, system: System, scale: np.ndarray
) -> np.ndarray:
    """The error of a free forecast from each chosen snapshot, `(samples, steps)`."""
    return _over_groups(work, stage, futures, _errors, system, scale).reshape(-1, futures.steps)


def as_samples(work: Workspace, futures: Futures, gradients: np.ndarray) -> Samples:
    """Pair the finite ones among `gradients` with their states."""
    rows, gradients = futures.groups.ravel(), gradients.reshape(-1, *gradients.shape[2:])
    kept = np.array([np.isfinite(gradient).all() for gradient in gradients])
    if not kept.any():
        raise ValueError(
            "Every gradient is NaN or infinite. Shorten the horizon; a norm or a root at zero "
            "has no gradient."
        )
    if not kept.all():
        gradients = gather_rows(work, gradients, np.flatnonzero(kept))
    return Samples(gather_rows(work, futures.snapshots, rows[kept]), gradients, int(np.sum(~kept)))
