"""Gradient samples from the snapshots of an ensemble, within a budget."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras
from extremax._batching import default_batch
from extremax.control._advance import Ensemble
from extremax.pipeline.gradients.source import Gradients, Samples, gather_rows
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import as_starts
from extremax.pipeline.sampling import generator_of, thin
from extremax.pipeline.settings import Plan
from extremax.runtime import ensemble
from extremax.runtime.ensemble import key_data, map_members
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage

_CHUNKS = 16
_CHUNK_BYTES = 2**27
_WINDOW = 256


@dataclass(frozen=True)
class Simulator:
    """Differentiates the system itself.

    With `consecutive`, a budget that covers over half of the snapshots is spent on the first part
    of each run, where samples share their forward passes. If the problem ignores shifts, each
    sample stands as so many `copies`, evenly spaced over a period.
    """

    problem: Problem
    consecutive: bool = False
    copies: int = 1

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        problem, budget = self.problem, plan.gradient_samples
        if self.consecutive and len(training.lengths) <= budget > training.usable().sum() / 2:
            most = budget // len(training.lengths) * training.stride + plan.horizon
            training = replace(training, lengths=[min(n, most) for n in training.lengths])
        samples = gradients_along(
            work, stages.GRADIENTS, problem, training, plan.horizon, budget, key
        )
        if (axis := problem.shift_axis) is not None:
            samples = shifted(work, samples, axis, self.copies, jax.random.fold_in(key, 1))
        return Gradients(samples)


def shifted(
    work: Workspace, samples: Samples, axis: int, copies: int, key: PRNGKeyArray
) -> Samples:
    """Move each state, with its gradient, by a random number of cells along a periodic axis.

    If the system and the quantity ignore such shifts, these are samples of the same distribution.
    They cover its positions evenly, which a few slowly drifting runs do not. Two copies half a
    period apart also cancel the chance correlations between odd and even wavenumbers. Four give
    the sine and cosine of the longest wave equal weight, even if a few samples outweigh the rest.
    """
    cells, generator = samples.states[0].shape[axis], generator_of(key)
    shifts = generator.integers(cells, size=len(samples.states))

    def moved(array: np.ndarray) -> np.ndarray:
        found = work.array((copies * len(array), *array.shape[1:]), array.dtype)
        for row in range(len(found)):
            source, copy = divmod(row, copies)
            found[row] = np.roll(array[source], shifts[source] + copy * cells // copies, axis)
        return found

    states, gradients = moved(samples.states), moved(samples.gradients)
    return replace(samples, states=states, gradients=gradients, copies=copies)


def _group_gradients(
    group: Ensemble, system: System, quantity: Function, horizon: int, spacing: int | None
) -> jax.Array:
    states, times, key, system = (
        group.state,
        group.t,
        cast(PRNGKeyArray, group.key),
        group.plant(system),
    )
    if spacing is None:
        return cobras.sample_gradients(
            system, quantity, states, horizon, key=key, batch_size=len(states), t=times
        )
    return cobras.trajectory_gradients(system, quantity, states, horizon, key=key, spacing=spacing)


def _sample(
    work: Workspace,
    stage: Stage,
    problem: Problem,
    snapshots: Ensemble,
    groups: np.ndarray,
    wanted: np.ndarray,
    horizon: int,
    spacing: int | None,
    key: PRNGKeyArray,
) -> Samples:
    """Each row of `groups` indexes snapshots computed together, which share their parameters.

    `wanted` marks the results to keep.
    """
    states, keys = snapshots.state, key_data(key, len(groups))
    # Chunks depend on the samples alone, so that a run resumes on any number of devices.
    most = min(len(groups) / _CHUNKS, _CHUNK_BYTES / (groups.shape[1] * states[0].nbytes))
    size = min(2 ** math.ceil(math.log2(max(most, 2))), len(groups))

    def gradients_of(at: np.ndarray, system: System) -> np.ndarray:
        members = snapshots[groups[at]]
        parameters = jax.tree.map(lambda array: array[:, 0], members.parameters)
        members = replace(members, noise=keys[at], parameters=parameters)
        shared = (problem.quantity, horizon, spacing)
        batch, brief = 1 if parameters is None else None, states[0].size <= ensemble.SMALL
        return map_members(_group_gradients, members, system, *shared, batch=batch, brief=brief)

    # Where one chunk cannot be shared evenly among the devices, several are computed at once.
    total, devices = math.ceil(len(groups) / size), ensemble.mesh().size
    together = min(devices // math.gcd(size, devices), total) if size < 4 * devices else 1

    @functools.lru_cache(maxsize=2)
    def block(index: int) -> Callable[[], np.ndarray]:
        at = np.minimum(np.arange(together * size) + index * together * size, len(groups) - 1)
        return work.background.begin(lambda: gradients_of(at, problem.system))

    def compute(index: int) -> Arrays:
        at = np.arange(index * size, (index + 1) * size)
        real, at = at < len(groups), np.minimum(at, len(groups) - 1)
        compiled, (whole, part) = block.cache_info().currsize, divmod(index, together)
        waiting = block(whole)
        if compiled and (whole + 1) * together < total:
            block(whole + 1)  # A device that finishes early goes on with that.
        found = waiting()[part * size : (part + 1) * size]
        refined, outlier = problem.refined_system, problem.system._gradient_outlier
        if refined and (suspect := _suspect(found, outlier)).any():
            found = found.copy()
            found[suspect] = gradients_of(at[suspect], refined)
        keep = wanted[at] & real[:, None]
        keep &= np.isfinite(found).reshape(*keep.shape, -1).all(axis=2)
        return {"gradients": found[keep], "rows": groups[at][:, : keep.shape[1]][keep]}

    gradients, rows = work.array((int(wanted.sum()), *states.shape[1:]), states.dtype), []
    for index, chunk in enumerate(work.chunks(stage, total, compute)):
        if not np.isin(chunk["rows"], groups[index * size : (index + 1) * size]).all():
            raise ValueError(
                f"The saved {stage.label} were batched for another kind of device. Resume on that "
                f"kind, or remove stages/{stage.key} from the run folder."
            )
        gradients[len(rows) : len(rows) + len(chunk["rows"])] = chunk["gradients"]
        rows.extend(chunk["rows"])
    if not rows:
        raise ValueError(
            "Every gradient is NaN or infinite. A norm or a root has none at zero, so write "
            "`jnp.sqrt(jnp.sum(x**2) + 1e-12)`. Or shorten the horizon, or take smaller steps."
        )
    kept = gather_rows(work, states, np.array(rows))
    return Samples(kept, gradients[: len(rows)], len(gradients) - len(rows))


def _suspect(gradients: np.ndarray, outlier: float | None) -> np.ndarray:
    """Which groups hold a gradient that is not finite, or that dwarfs the others.

    A step at the edge of stability can leave a run finite and still multiply its gradient by 1000.
    """
    norms = np.array([[np.linalg.norm(g.astype(float)) for g in group] for group in gradients])
    finite = norms[np.isfinite(norms)]
    if outlier is None:
        return np.asarray(~np.isfinite(norms).all(axis=1))
    return ~np.all(norms <= outlier * (np.median(finite) if len(finite) else 0), axis=1)


def gradients_at(
    work: Workspace,
    stage: Stage,
    problem: Problem,
    states: Ensemble | np.ndarray,
    horizon: int,
    key: PRNGKeyArray,
    rows: np.ndarray | None = None,
) -> Samples:
    """A gradient at each of `states`, or at the `rows` of them."""
    states = as_starts(states)
    rows = np.arange(len(states)) if rows is None else rows
    batch = min(problem.batch or default_batch(states.state[0].size), len(rows))
    batch = batch if states.parameters is None else 1
    at = np.arange(math.ceil(len(rows) / batch) * batch).reshape(-1, batch)
    groups = rows[np.minimum(at, len(rows) - 1)]
    return _sample(work, stage, problem, states, groups, at < len(rows), horizon, None, key)


def gradients_along(
    work: Workspace,
    stage: Stage,
    problem: Problem,
    runs: Runs,
    horizon: int,
    budget: int,
    key: PRNGKeyArray,
) -> Samples:
    """Gradients at the snapshots whose future is good, thinned to the budget if they exceed it.

    Unthinned snapshots have overlapping futures. If the state alone fixes those, they share their
    forward passes.
    """
    usable, states = runs.usable(horizon), runs.snapshots
    if not usable.any():
        raise ValueError(f"No run lasts the horizon of {horizon} steps.{runs.remedy}")
    overlap, snapshots = math.ceil(horizon / runs.stride), usable.shape[1]
    apart = problem.system.needs_time or problem.system.needs_key
    if apart or usable.sum() > budget or not 1 < overlap <= _WINDOW // 16:
        thin_key, key = jax.random.split(key)
        rows = np.flatnonzero(usable)[thin(int(usable.sum()), budget, thin_key)]
        return gradients_at(work, stage, problem, states, horizon, key, rows)

    longest = int(usable.sum(axis=1).max())
    window = math.ceil(longest / math.ceil(longest / _WINDOW))
    groups, wanted = [], []
    for run, good in enumerate(usable.sum(axis=1)):
        for first in range(0, good, window):
            span = np.arange(first, first + window + overlap - 1)
            groups.append(run * snapshots + np.minimum(span, good + overlap - 2))
            wanted.append(span[:window] < good)
    groups, wanted = np.array(groups), np.array(wanted)
    return _sample(work, stage, problem, states, groups, wanted, horizon, runs.stride, key)
