"""Events found by optimization: the least noise, or the worst small perturbation."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax._types import State
from extremax.control._advance import Ensemble, Step, advance
from extremax.events._likely import LikelyPath, NoPathError, least_noise
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.stage import Sampled
from extremax.pipeline.rare.walkers import Process
from extremax.pipeline.runs.scales import scales_of
from extremax.runtime.ensemble import map_members, map_states
from extremax.runtime.workspace import Arrays, Workspace
from extremax.store import stages

_TRIES, _ASCENTS, _FEWEST_RUNS, _MOST_RUNS = 8, 24, 100, 2000


@dataclass(frozen=True)
class WorstCase:
    """The highest peak that a small change of an ordinary state was found to make.

    Attributes:
        state: An ordinary one.
        perturbation: Added to it. Its root mean square is 5% of the entries' deviations.
        values: The quantity after each step from there.
        free_values: The same without the perturbation.
    """

    state: State
    perturbation: State
    values: np.ndarray
    free_values: np.ndarray


def _values(run: Ensemble, process: tuple, steps: int) -> tuple[Ensemble, jax.Array]:
    system, controller, indicator, hold = process

    def observe(step: Step) -> jax.Array:
        return jnp.max(indicator(step.after))

    return advance(system, controller, run, steps, observe, hold=hold, recompute=steps > 1)[:2]


def _parts(process: Process) -> tuple:
    return process.problem.system, process.controller, process.problem.indicator, process.hold


def likely_path(
    work: Workspace, sampled: Sampled, first: Ensemble | None, budget: float
) -> tuple[LikelyPath | None, int]:
    """From the run `first`, or else from the most ordinary snapshot; and the steps that it took."""
    process, snapshots, steps = sampled.rules.process, sampled.pilot.snapshots, sampled.rules.span
    most = min(int(budget // (2 * steps)), _MOST_RUNS)
    in_jax = process.problem.has_gradients and process.problem.system._host is None
    if not (len(sampled.best.paths) and in_jax) or most < _FEWEST_RUNS:
        return None, 0
    scales = scales_of(states := np.asarray(snapshots.state))
    away = ((states - scales.mean) * scales.inverse).reshape(len(states), -1)
    run = snapshots[int(np.sum(away**2, axis=1).argmin())] if first is None else first
    run = jax.tree.map(jnp.asarray, replace(run, t=np.asarray(run.t, states.dtype)))

    def step(carry: PyTree, key: PRNGKeyArray, index: jax.Array) -> tuple[PyTree, PyTree]:
        state, memory, pending = carry
        at = replace(run, state=state, memory=memory, pending=pending, noise=key, elapsed=index)
        at, values = _values(at, _parts(process), 1)
        return (at.state, at.memory, at.pending), (values[0], at.state)

    def search() -> Arrays:
        along = map_states(
            process.problem.indicator, sampled.best.paths[sampled.best.weights.argmax(), 1:]
        )
        guide, start = along.reshape(steps, -1).max(axis=1), (run.state, run.memory, run.pending)
        try:
            path, runs = least_noise(step, start, steps, sampled.rules.threshold, guide, most)
        except NoPathError:
            return {"runs": np.array(most)}
        return vars(path) | {"runs": np.array(runs)}

    found = work.stage(stages.LIKELY_PATH, search)
    spent = 2 * steps * int(found["runs"])
    if "action" not in found:
        return None, spent
    return LikelyPath(
        found["states"], found["values"], found["noise"], float(found["action"])
    ), spent


def _ascend(run: Ensemble, process: tuple, sizes: jax.Array, steps: int) -> dict[str, jax.Array]:
    """Gradient ascent on a sphere, in ever shorter steps. It keeps the best that it met."""

    def values(direction: jax.Array) -> jax.Array:
        return _values(replace(run, state=run.state + sizes * direction), process, steps)[1]

    def unit(x: jax.Array) -> jax.Array:
        return jnp.nan_to_num(x / jnp.sqrt(jnp.sum(x**2) / jnp.sum(sizes > 0)))

    def ascend(direction: jax.Array, pace: jax.Array) -> tuple[jax.Array, PyTree]:
        peak, slope = jax.value_and_grad(lambda x: values(x).max())(direction)
        return unit(direction + pace * unit(slope)), (direction, jnp.nan_to_num(peak, nan=-jnp.inf))

    paces = jnp.geomspace(0.5, 0.02, _ASCENTS, dtype=sizes.dtype)
    directions, peaks = jax.lax.scan(ascend, 0 * sizes, paces)[1]
    best = directions[peaks.argmax()]
    return {"perturbation": sizes * best, "values": values(best), "free_values": values(0 * best)}


def worst_case(work: Workspace, sampled: Sampled, budget: float) -> tuple[WorstCase | None, int]:
    """Of a few ordinary states, over the time in which a nudge grows; and the steps taken."""
    process, snapshots = sampled.rules.process, sampled.pilot.snapshots
    problem, steps = process.problem, sampled.rules.ahead or sampled.pilot.horizon
    tries = min(int(budget // (each := 2 * (_ASCENTS + 1) * steps)), _TRIES)
    if not (tries and problem.has_gradients):
        return None, 0
    runs, states = snapshots[np.linspace(0, len(snapshots) - 1, tries).astype(int)], snapshots.state
    sizes = constants.NUDGE * scales_of(states).deviation * problem.physical(states[0])
    shared = _parts(process), sizes.astype(states.dtype), steps
    found = work.stage(stages.WORST_CASE, lambda: map_members(_ascend, runs, *shared))
    best = int(np.nan_to_num(found["values"], nan=-np.inf).max(axis=1).argmax())
    return WorstCase(runs.state[best], **{name: x[best] for name, x in found.items()}), tries * each
