"""Gradients by differences over the whole horizon, for a system that JAX cannot differentiate.

Balancing needs a gradient only along the directions in which states vary, so a large state is
nudged along its leading POD modes. One nudged run gives the change of every step's quantity.
"""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import fft

from extremax import cobras
from extremax.control._advance import Ensemble, advance
from extremax.pipeline.budget import directions
from extremax.pipeline.gradients.checks import DifferenceChecks
from extremax.pipeline.gradients.simulator import shifted
from extremax.pipeline.gradients.source import Gradients, Samples
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import generator_of
from extremax.pipeline.settings import Plan
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Arrays, Computed, Workspace
from extremax.solvers import System
from extremax.store import stages

_NUDGES, _PROBES = np.logspace(-1, -8, 8), 6
_CHUNKS, _CHUNK_VALUES, _POD_SAMPLES, _STATES = 16, 2**23, 2000, 8000
_ROWS = 8  # Of each state's Jacobian, which stand for the random combinations of all its rows.


def _future(start: Ensemble, system: System, quantity: Function, steps: int) -> jax.Array:
    return advance(system, None, start, steps, lambda step: quantity(step.after))[1]


@dataclass(frozen=True)
class Differences:
    """A source of gradients, which may take so many `steps`."""

    problem: Problem
    steps: float

    def _slopes(self, at: Ensemble, nudges: np.ndarray, horizon: int) -> np.ndarray:
        """The changes `(states, nudges, horizon)`. The runs from one state share their noise."""
        each = np.concatenate([np.zeros_like(nudges[:1]), nudges])
        runs = at[np.arange(len(at)).repeat(len(each))]
        states = (np.asarray(at.state)[:, None] + each).reshape(runs.state.shape)
        runs = replace(runs, state=states.astype(at.state.dtype))
        found = map_members(_future, runs, self.problem.system, self.problem.quantity, horizon)
        found = found.astype(float).reshape(len(at), len(each), horizon)
        return found[:, 1:] - found[:, :1]

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        generator, horizon, shape = generator_of(key), plan.horizon, training.final.shape[1:]
        if not training.usable(horizon).any():
            raise ValueError(f"No run lasts the horizon of {horizon} steps.{training.remedy}")
        along, back = self._basis(training, horizon, generator)
        run, snapshot, weights = _chosen(training, horizon, plan.gradient_samples, generator)
        at = training.restart(run, snapshot, key if self.problem.system.needs_key else None)

        def measure() -> Computed:
            """The nudge whose slope is nearest to that of one ten times as large."""
            way = (
                np.tensordot(generator_of(key).normal(size=len(along)), along, 1)
                / len(along) ** 0.5
            )
            some = at[np.linspace(0, len(at) - 1, _PROBES).astype(int)]
            slopes = self._slopes(some, np.multiply.outer(_NUDGES, way), horizon) / _NUDGES[:, None]
            slopes = slopes[np.isfinite(slopes[:, -1]).all(axis=1)].swapaxes(0, 1)
            with np.errstate(all="ignore"):
                changes = np.linalg.norm(np.diff(slopes, axis=0), axis=(1, 2))
                gaps = np.nan_to_num(changes / np.linalg.norm(slopes[1:], axis=(1, 2)), nan=np.inf)
            return {"nudge": _NUDGES[1 + gaps.argmin()], "error": gaps.min()}

        measured = work.stage(stages.NUDGE, measure)
        nudge, size = float(measured["nudge"]), math.ceil(len(at) / _CHUNKS)
        size = min(size, max(_CHUNK_VALUES // along.size, 1))

        def compute(index: int) -> Arrays:
            part = at[index * size : (index + 1) * size]
            return {"slopes": self._slopes(part, nudge * along, horizon) / nudge}

        chunks = work.chunks(stages.DIFFERENCES, math.ceil(len(at) / size), compute)
        slopes = (
            np.concatenate([chunk["slopes"] for chunk in chunks]) * weights[:, None, None] ** 0.5
        )
        slopes = slopes[sound := np.isfinite(slopes).all(axis=(1, 2))]
        if not slopes.any():
            raise ValueError(
                "No nudge of the state moves the quantity's future, or every run failed. Check "
                "that the step uses its argument, and keeps enough digits of it."
            )
        _, sizes, rows = np.linalg.svd(slopes.mT, full_matrices=False)
        rows = np.asarray(fft.dct(sizes[:, :_ROWS, None] * rows[:, :_ROWS], axis=1, norm="ortho"))
        # Each row is paired with a state. Those cost no steps, so rows repeat to admit more.
        wanted = min(_STATES, _CHUNK_VALUES // (4 * math.prod(shape)))
        rows = np.tile(rows * rows.shape[1] ** 0.5, (1, max(wanted // rows[..., 0].size, 1), 1))
        copies, rows = rows.shape[1], rows.reshape(-1, len(along))
        pool = np.argwhere(training.usable())
        states = training.states[*pool[np.linspace(0, len(pool) - 1, len(rows)).astype(int)].T]

        def samples(count: int) -> Samples:
            gradients = (rows[:, :count] @ back[:count]).reshape(-1, *shape).astype(states.dtype)
            found = Samples(states, gradients, int(np.sum(~sound)), copies=copies)
            if (axis := self.problem.shift_axis) is None:
                return found
            return replace(
                shifted(work, found, axis, 2, jax.random.fold_in(key, 1)), copies=2 * copies
            )

        found, cosine = samples(len(along)), 1.0
        if len(along) < np.count_nonzero(training.scales.deviation):
            rank = min(max(plan.rank, 2), len(along) // 2)
            both = (found, samples(len(along) // 2))
            modes = (cobras.balance(each.states, each.gradients, rank).psi for each in both)
            cosine = float(cobras.principal_cosines(*modes)[-1])
        checks = DifferenceChecks(
            nudge, float(measured["error"]), len(along), math.prod(shape), cosine
        )
        return Gradients(found, differences=checks)

    def _basis(
        self, training: Runs, horizon: int, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The directions, a deviation long; and the flat rows that turn slopes into a gradient."""
        states, deviation = training.sample(_POD_SAMPLES), training.scales.deviation
        if (axis := self.problem.shift_axis) is not None:
            shifts = generator.integers(states.shape[axis], size=len(states))
            states = np.stack([np.roll(x, by, axis) for x, by in zip(states, shifts, strict=True)])
            deviation = np.broadcast_to(deviation.mean(axis, keepdims=True), deviation.shape)
        moved = np.flatnonzero(deviation * self.problem.physical(states[0]))
        scale, count = deviation.ravel()[moved], directions(deviation.size, self.steps, horizon)
        if len(moved) <= count:
            modes, length = np.eye(len(moved)), 1.0
        else:
            flat = states.reshape(len(states), -1)[:, moved].astype(float)
            flat = (flat - flat.mean(axis=0)) / scale
            sizes, axes = np.linalg.eigh(flat @ flat.T)
            kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1][:count]
            modes, length = (axes[:, kept] / sizes[kept] ** 0.5).T @ flat, len(moved) ** 0.5
        along, back = np.zeros((2, len(modes), deviation.size))
        along[:, moved], back[:, moved] = modes * scale * length, modes / scale / length
        return along.reshape(-1, *deviation.shape), back


def _chosen(
    runs: Runs, horizon: int, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Snapshots and weights. Half go where the quantity swings most, as gradients peak there."""
    run, snapshot = runs.usable(horizon).nonzero()
    ahead = np.unique(np.linspace(0, horizon, 16).astype(int))
    swings = (
        np.ptp(runs.values[run[:, None], snapshot[:, None] * runs.stride + ahead], axis=1) ** 2.0
    )
    chances = (1 + swings / (swings.mean() or 1)).astype(float)
    totals = np.cumsum(chances)
    rows = np.searchsorted(totals, (np.arange(count) + generator.random()) / count * totals[-1])
    return run[rows], snapshot[rows], chances.mean() / chances[rows]
