"""Advancing an ensemble in resumable chunks of time. Free and controlled runs both come here."""

import math
from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import PyTree

from extremax.control._advance import Ensemble, advance
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.starts import as_starts, later
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store import legacy
from extremax.store.stages import Stage

REPEATED, WHOLE = "_repeated", "_whole "
Stretch = tuple[list[jax.Array], dict[str, jax.Array]]
"""How one run ends, as `ending` gives it, and its records."""
Stretches = tuple[list[np.ndarray], Arrays]
"""The same for all runs."""
_CHUNKS = 8
_CHUNK_BYTES = 2**27


def ending(run: Ensemble) -> list[PyTree]:
    """What a stretch changes: the state, then each leaf of the memory and of what is pending."""
    return jax.tree.leaves((run.state, run.memory, run.pending))


def march(
    work: Workspace,
    stage: Stage | str,
    starts: Ensemble,
    count: int,
    duration: float,
    take: Callable[[Ensemble, int], Stretches],
    item_bytes: int = 0,
    *,
    needs: str | None = None,
    until: Callable[[Arrays], bool] | None = None,
    pay: Callable[[int], None] = lambda strides: None,
) -> tuple[Ensemble, Arrays]:
    """Take `count` strides, each of that `duration`, in chunks. Join the records along axis 1.

    `take(starts, n)` returns the `ending`, `n` strides later, and records `(runs, n, ...)`.
    `item_bytes` is what one stride of one run records. A record named `WHOLE + name` is of a whole
    chunk, with an axis of length 1. A stored chunk that lacks the record `needs` is computed again
    for what it lacks. The runs end early once `until` holds for the records so far. `pay` is told
    the strides of each chunk before it, stored or not.
    """
    most = max(min(math.ceil(count / _CHUNKS), _CHUNK_BYTES // max(item_bytes * len(starts), 1)), 1)
    # A length that divides the count compiles once, not twice.
    length = next((n for n in range(most, most // 3, -1) if count % n == 0), most)
    ends, joined = [np.asarray(leaf) for leaf in ending(starts)], {}
    computed: list[int] = []
    names = ["final", *(f"memory {index}" for index in range(len(ends) - 1))]

    def after(done: int) -> Ensemble:
        memory, pending = jax.tree.structure((starts.memory, starts.pending)).unflatten(ends[1:])
        return replace(later(starts, ends[0], done, duration), memory=memory, pending=pending)

    def compute(index: int) -> Arrays:
        computed.append(index)
        last, records = take(after(index * length), min(length, count - index * length))
        return dict(zip(names, last, strict=True)) | {f"record {k}": x for k, x in records.items()}

    chunks, done = math.ceil(count / length), 0
    pay(length)
    for index, chunk in enumerate(work.chunks(stage, chunks, compute)):
        if needs is not None and f"record {needs}" not in chunk:
            chunk = compute(index) | chunk
        stored, done = [chunk.pop(n) for n in names if n in chunk], min((index + 1) * length, count)
        ends = stored if len(stored) == len(ends) else legacy.unpacked(stored[0], ends)
        for name, array in chunk.items():
            label = name.removeprefix("record ")
            total, at = (chunks, index) if label.startswith(WHOLE) else (count, index * length)
            if label not in joined:
                joined[label] = work.array((len(starts), total, *array.shape[2:]), array.dtype)
            joined[label][:, at : at + array.shape[1]] = array
        so_far = {k: x[:, : index + 1 if k.startswith(WHOLE) else done] for k, x in joined.items()}
        if until is not None and done < count and until(so_far):
            work.finish(stage, resumed=not computed)
            return after(done), so_far
        pay(min(length, count - done))
    return after(count), joined


def take_stretches(
    problem: Problem,
    function: Callable[..., Stretch],
    starts: Ensemble,
    strides: int,
    *shared: object,
) -> Stretches:
    """Map `function(start, system, *shared)`, whose records are `(strides, ...)`.

    The steps are chosen for speed, and a rare burst or a control law can outrun them. Such a
    stretch is taken again by `problem.refined_system`, and marked in the record `REPEATED`.
    """
    found = map_members(function, starts, problem.system, *shared, batch=problem.batch)
    if (refined := problem.refined_system) is None:
        return found
    ends = (starts.state, found[0][0])
    before, after = (np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in ends)
    if (lost := np.asarray(before & ~after)).any():
        found = jax.tree.map(np.array, found)
        again = map_members(function, starts[lost], refined, *shared, batch=1)
        for array, rows in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
            array[lost] = rows
    return found[0], found[1] | {REPEATED: np.tile(lost[:, None], (1, strides))}


def _skip(start: Ensemble, system: System, steps: jax.Array) -> Stretch:
    def step(index: jax.Array, state: jax.Array) -> jax.Array:
        return advance(system, None, replace(start, state=state, elapsed=index), 1)[0].state

    return [jax.lax.fori_loop(0, steps, step, start.state)], {}


def skip(problem: Problem, starts: Ensemble | np.ndarray, steps: int) -> np.ndarray:
    """The states `steps` later. Any number of steps shares one compilation."""
    return take_stretches(problem, _skip, as_starts(starts), 1, np.asarray(steps))[0][0]


def burn_in(
    work: Workspace, stage: Stage | str, problem: Problem, starts: Ensemble | np.ndarray, steps: int
) -> Ensemble:
    """`skip`, in resumable chunks."""
    starts, dt = as_starts(starts), problem.system.dt
    if not steps:
        return starts
    return march(work, stage, starts, steps, dt, lambda at, n: ([skip(problem, at, n)], {}))[0]
