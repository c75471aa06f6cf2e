"""Telling a user's functions by what they compute, since their names say nothing.

A run folder keeps some states, and what the system and the quantities made of them. Before it is
resumed, they must do the same again, up to rounding.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from extremax.pipeline import constants
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.simulated import Simulated
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage

_PROBE_VALUES = 2**16
_FEWEST_PROBES, _MOST_PROBES = 4, 256


class Fingerprinted(Simulated):
    """Also probes the training runs."""

    def training(self, work: Workspace, plan: Plan) -> Runs:
        runs = super().training(work, plan)
        if work.folder is not None and not work.has_stage(stages.PROBES_ON_RUNS):
            _record(work, stages.PROBES_ON_RUNS, self.problem, probes_on(runs))
        return runs


def probes_on(runs: Runs) -> np.ndarray:
    """Snapshots from the calmest to the highest, and as many evenly spaced in time."""
    run, time = runs.usable().nonzero()
    values = runs.values[run, time * runs.stride].reshape(len(run), -1).max(axis=1)
    order, half = np.argsort(values), _probes(runs.final[0]) // 2
    levels = np.searchsorted(values[order], np.linspace(values.min(), values.max(), half))
    spaced = np.linspace(0, len(run) - 1, half).astype(int)
    rows = np.concatenate([order[np.minimum(levels, len(run) - 1)], spaced])
    return runs.states[run[rows], time[rows]]


def record_near(work: Workspace, problem: Problem, starts: np.ndarray) -> None:
    """Probe the starts, and states from a hundredth of their size away to twice that size."""
    if work.folder is not None:
        count = _probes(starts[0])
        states = starts[np.arange(count) % len(starts)]
        noise = np.random.default_rng(0).normal(size=states.shape) * np.abs(starts).mean(axis=0)
        sizes = np.geomspace(0.01, 2, count).reshape(-1, *[1] * starts[0].ndim)
        states = (states + sizes * noise).astype(starts.dtype)
        _record(work, stages.PROBES_NEAR_STARTS, problem, states)


def require_same(work: Workspace, problem: Problem) -> None:
    """Refuse a folder whose probes these functions answer differently."""
    for stage in (stages.PROBES_NEAR_STARTS, stages.PROBES_ON_RUNS):
        if work.has_stage(stage):
            kept = work.stage(stage, dict)
            found = _answers(problem, kept["states"])
            for name in ("system", "quantity", "event_quantity"):
                _require_close(work, name, kept[name], found[name])


def is_same(work: Workspace, problem: Problem) -> bool:
    """Whether `require_same` would pass."""
    try:
        require_same(work, problem)
    except ValueError:
        return False
    return True


def require_same_quantity(work: Workspace, values: np.ndarray) -> None:
    """The same for recorded data, whose probes are all their snapshots."""
    if work.folder is not None:
        kept = work.stage(stages.QUANTITY, lambda: {"values": values})
        _require_close(work, "quantity", kept["values"], values)


def require_same_measure(work: Workspace, measure: Function, starts: np.ndarray) -> None:
    """The same for the candidates' readings, which are probed on a few of the starts."""
    if work.folder is not None:
        readings = np.asarray(jax.vmap(measure)(starts[:_FEWEST_PROBES]))
        kept = work.stage(stages.MEASURE, lambda: {"readings": readings})
        _require_close(work, "measure", kept["readings"], readings)


def require_same_law(work: Workspace, name: str, answers: Callable[[], np.ndarray]) -> None:
    """The same for what a user's own law does at some states."""
    if work.folder is not None:
        found = answers()
        kept = work.stage(stages.LAW.of(name), lambda: {"answers": found})
        _require_close(work, name, kept["answers"], found)


def _probes(state: np.ndarray) -> int:
    return 2 * int(np.clip(_PROBE_VALUES // state.size, _FEWEST_PROBES, _MOST_PROBES) // 2)


def _record(work: Workspace, stage: Stage, problem: Problem, states: np.ndarray) -> None:
    work.stage(stage, lambda: _answers(problem, states) | {"states": states})


def _answers(problem: Problem, states: np.ndarray) -> Arrays:
    found = _evaluate(problem.system, problem.quantity, problem.indicator, states)
    return {name: np.asarray(array) for name, array in found.items()}


@eqx.filter_jit
def _evaluate(
    system: System, quantity: Function, indicator: Function, states: np.ndarray | jax.Array
) -> dict[str, jax.Array]:
    # Every other probe is forced, since a map may take its forcing in a way of its own.
    forced = (jnp.arange(len(states)) % 2).reshape(-1, *[1] * (states.ndim - 1))
    forcings = 0.01 * forced * jnp.roll(states, 1, axis=0) / system.dt
    if system.input_shape is not None:
        forcings = jnp.multiply.outer(forced.ravel() / 2, jnp.ones(system.input_shape))
    times, key = jnp.arange(len(states)) ** 2 * system.dt, jax.random.key(0)
    return {
        "system": jax.vmap(lambda x, u, t: _step(system, x, u, t, key))(states, forcings, times),
        "quantity": jax.vmap(quantity)(states),
        "event_quantity": jax.vmap(indicator)(states),
    }


def _step(system: System, x: jax.Array, u: jax.Array, t: jax.Array, key: jax.Array) -> jax.Array:
    return system._step(x, u, *system._start(x, t, key), jnp.int32(0))


def _require_close(work: Workspace, name: str, kept: np.ndarray, found: np.ndarray) -> None:
    same = kept.shape == found.shape
    if same:
        sizes = np.nan_to_num(np.abs(kept), posinf=0)
        usual = np.quantile(sizes, 0.9, axis=0)
        tolerance = constants.ROUNDING * np.finfo(np.result_type(kept, np.float32)).eps
        with np.errstate(invalid="ignore"):
            near = np.abs(found - kept) <= tolerance * np.maximum(sizes, usual)
        same = np.all(near | ~(np.isfinite(kept) | np.isfinite(found)))
    if not same and work.folder is not None:
        raise ValueError(
            f"{work.folder.path} holds a run with another {name}: this one gives other values on "
            "the same states. Pass the same one to resume the run, or choose another folder."
        )
