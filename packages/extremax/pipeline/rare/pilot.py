"""Plain runs before any splitting: the ordinary states, the horizon, and the coordinates."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras
from extremax.control._advance import Ensemble
from extremax.pipeline.gradients.simulator import gradients_at
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.scores import Features, flattened
from extremax.pipeline.rare.walkers import Process
from extremax.pipeline.regime import Regime, regular
from extremax.pipeline.runs.scales import scales_of
from extremax.pipeline.sampling import generator_of
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_Tree = TypeVar("_Tree")
_SNAPSHOTS, _FIRST_STRIDE, _REGRESSORS, _GRADIENTS = 32, 4, 48, 512
SHORTEST = 2 * _SNAPSHOTS * _FIRST_STRIDE


@dataclass(frozen=True)
class Pilot:
    """What the plain runs showed.

    Attributes:
        snapshots: Of all the runs, time after time, in the later half.
        values: The quantity over that half, `(runs, steps)`, from the first snapshot on.
        horizon: The steps over which a state tells something of the quantity.
        steps: Those that it took.
        regime: Whether a deterministic system settles, or is periodic.
        settled: Whether it lasted enough horizons.
    """

    snapshots: Ensemble
    values: np.ndarray
    horizon: int
    steps: int
    regime: Regime | None
    settled: bool


def stored(tree: object, name: str) -> dict[str, np.ndarray]:
    """As the arrays of a stage."""
    return {f"{name} {index}": leaf for index, leaf in enumerate(jax.tree.leaves(tree))}


def restored(like: _Tree, arrays: dict[str, np.ndarray], name: str) -> _Tree:
    """Undo `stored`."""
    structure = jax.tree.structure(like)
    return structure.unflatten([arrays[f"{name} {i}"] for i in range(structure.num_leaves)])


def plain_runs(
    process: Process,
    runs: Ensemble,
    snapshots: int,
    stride: int,
    generator: np.random.Generator,
    unit: int,
) -> tuple[Ensemble, Ensemble, np.ndarray]:
    """The ends, the snapshots from the first on, and the quantity after each step.

    They go `unit` steps at a time, so that runs of any length share one program.
    """
    kept, values = [], []
    for _ in range(snapshots):
        kept.append(replace(runs, noise=None))
        for _ in range(stride // unit):
            _, runs, found = process.onward(runs, unit, generator)
            values.append(found["values"])
    return (
        replace(runs, noise=None),
        jax.tree.map(lambda *x: np.concatenate(x), *kept),
        np.hstack(values),
    )


def run_pilot(
    work: Workspace,
    process: Process,
    starts: Ensemble,
    budget: float,
    key: PRNGKeyArray,
    within: int | None = None,
) -> Pilot:
    """Double the runs until they last many horizons, or `within`, or would pass the budget."""
    runs, unit, steps = replace(starts, noise=None), _FIRST_STRIDE * process.hold, 0
    for part in range(64):
        stride = unit * 2 ** max(part - 1, 0)

        def compute(
            runs: Ensemble = runs, stride: int = stride, part: int = part
        ) -> dict[str, np.ndarray]:
            generator = generator_of(jax.random.fold_in(key, part))
            ends, kept, values = plain_runs(process, runs, _SNAPSHOTS, stride, generator, unit)
            return stored(ends, "end") | stored(kept, "snapshot") | {"values": values}

        found = work.stage(stages.RARE_PILOT.of(part + 1), compute)
        runs, kept = restored(runs, found, "end"), restored(runs, found, "snapshot")
        values = found["values"]
        steps, sound = steps + values.size, np.asarray(np.isfinite(values).all(axis=1))
        if sound.sum() < len(sound) / 2:
            raise ValueError(
                f"{np.sum(~sound)} of the {len(sound)} pilot runs blew up. Check the initial "
                "states, or take smaller steps: raise `substeps`."
            )
        runs = runs[np.where(sound, np.arange(len(sound)), sound.argmax())]
        kept, values = kept[np.tile(sound, _SNAPSHOTS)], values[sound]
        horizon = _horizon(np.asarray(kept.state), values, stride)
        settled = part > 0 and 2 * values.shape[1] >= constants.PILOT_HORIZONS * horizon
        if within and steps >= within * len(sound):
            horizon, settled = min(horizon, within), True
        if settled or (part and 2 * steps > budget):
            regime = None if process.is_random else regular(list(values))
            return Pilot(kept, values, horizon, steps, regime, settled)
    raise AssertionError


def _horizon(states: np.ndarray, values: np.ndarray, stride: int) -> int:
    """The first lag beyond which a linear forecast explains hardly more than at the longest.

    That leaves out what a drive or a run's own parameters explain for ever. Ranks stand for the
    quantity, and the entries' squares join them, for a quantity that has two signs.
    """
    runs, length = values.shape
    ranks = (
        np.argsort(np.argsort(values.ravel(), kind="stable")).reshape(values.shape) / values.size
    )
    flat = states.reshape(_SNAPSHOTS, runs, -1)[
        1 : _SNAPSHOTS // 2, :, :: -(-states[0].size // _REGRESSORS)
    ]
    times = stride * np.arange(1, _SNAPSHOTS // 2) - 1
    scales = scales_of(flat := flat.reshape(len(times) * runs, -1))
    seen = (flat - scales.mean) * scales.inverse
    seen = np.c_[seen, np.abs(seen), ranks[:, times].T.ravel()][:, -(len(seen) // 8) :]
    basis, sizes, _ = np.linalg.svd(seen - seen.mean(axis=0), full_matrices=False)
    lags = np.unique(np.geomspace(1, length // 2, 48).astype(int))
    later = ranks[:, times[:, None] + lags].swapaxes(0, 1).reshape(len(seen), -1)
    later -= later.mean(axis=0)
    explained = np.sum((basis[:, sizes > 1e-6 * sizes[0]].T @ later) ** 2, 0) / (
        np.sum(later**2, 0) + 1e-30
    )
    floor = min(np.median(explained[lags > length // 8]), 0.5)
    noise = 3 * math.sqrt(2 * seen.shape[1]) / len(seen)
    telling = np.flatnonzero(explained > floor + constants.FORGOTTEN + noise)
    forgotten = lags[min(telling[-1] + 1, len(lags) - 1)] if len(telling) else 1
    above = ranks > 0.5
    swing = values.size / max(np.sum(above[:, 1:] & ~above[:, :-1]), 1)
    return int(max(forgotten, min(swing, length), 2))


def find_features(
    work: Workspace, process: Process, pilot: Pilot, budget: float, key: PRNGKeyArray
) -> tuple[Features, int]:
    """Whitened coordinates, and the steps that they took.

    A small state is kept whole. A larger one gets its CoBRAS modes, or without gradients POD's.
    """
    problem, runs = process.problem, pilot.snapshots
    flat, size = map_members(flattened, runs), runs.state[0].size
    scales, rank, steps = scales_of(flat), constants.COORDINATES, 0
    standard, filters = (flat - scales.mean) * scales.inverse, None
    samples = int(min(_GRADIENTS, budget // (2 * pilot.horizon), len(runs)))
    if size > rank and problem.has_gradients and samples >= 2 * rank:
        rows = generator_of(key).permutation(len(runs))[:samples]
        free, steps = replace(runs, memory=(), pending=None), 2 * samples * pilot.horizon
        with contextlib.suppress(ValueError):  # Every gradient is NaN or zero.
            found = gradients_at(work, stages.GRADIENTS, problem, free, pilot.horizon, key, rows)
            filters = _balanced(
                found.states.reshape(-1, size) - scales.mean[:size], found.gradients, rank
            )
            filters *= scales.deviation[:size]
    if filters is None:
        some = standard[:: -(-len(standard) // _GRADIENTS), :size]
        filters = np.linalg.svd(some, full_matrices=False)[2][:rank]
    filters = np.block(
        [
            [filters, np.zeros((len(filters), flat.shape[1] - size))],
            [np.eye(flat.shape[1] - size, flat.shape[1], size)],
        ]
    )
    sizes = (standard @ filters.T).std(axis=0)
    filters = (
        filters * scales.inverse / np.where(sizes > 1e-4 * sizes.max(), sizes, np.inf)[:, None]
    )
    return Features(filters.astype(flat.dtype), scales.mean.astype(flat.dtype)), steps


def _balanced(states: np.ndarray, gradients: np.ndarray, rank: int) -> np.ndarray:
    """As many modes up to `rank` as the samples hold."""
    gradients = gradients.reshape(len(gradients), -1)
    for fewer in range(rank, 1, -2):
        with contextlib.suppress(ValueError):
            return np.array(
                cobras.balance(states.astype(gradients.dtype), gradients, fewer).filters, float
            )
    return np.array(cobras.balance(states.astype(gradients.dtype), gradients, 1).filters, float)
