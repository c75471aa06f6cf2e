"""Telling a user's functions by what they compute, since their names say nothing.

A run folder keeps some states, and what the system and the quantities made of them. Before it is
resumed, they must do the same again, up to rounding. What rounding can do to an answer is measured,
by asking again with nudges of that size. A built-in solver whose steps a release has revised since
need only agree to its own accuracy.
"""

from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from extremax.control._advance import Ensemble, advance
from extremax.control._controller import AbstractFeedback
from extremax.pipeline import constants
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.simulated import Simulated
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage

_PROBE_VALUES, _PROBED_STEPS = 2**16, 3
_FEWEST_PROBES, _MOST_PROBES = 4, 256
# After the last, a term shows if it moves the state by about one rounding a step.
_STEPS_KEPT = (4, 16, 64, 256)
# Another processor is one more nudge, which is all but never so many times the largest of so many.
_NUDGES, _MARGIN = 8, 8
# The median change of a step that a revision may make. Those so far make up to half of it.
_REVISED = 3e-3
_ONE_STEP = stages.PROBES_NEAR_STARTS, stages.PROBES_ON_RUNS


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


def near(starts: np.ndarray) -> np.ndarray:
    """States from a hundredth of the starts' size away from them to twice that size."""
    count = _probes(starts[0])
    states = starts[np.arange(count) % len(starts)]
    noise = np.random.default_rng(0).normal(size=states.shape) * np.abs(starts).mean(axis=0)
    sizes = np.geomspace(0.01, 2, count).reshape(-1, *[1] * starts[0].ndim)
    return (states + sizes * noise).astype(starts.dtype)


def record_near(work: Workspace, problem: Problem, starts: np.ndarray) -> None:
    """Probe the states `near` the starts.

    A few starts are also followed for many steps, since a slow term is lost in the rounding of one.
    """
    if work.folder is not None:
        states = near(starts)
        _record(work, stages.PROBES_NEAR_STARTS, problem, states)
        few, system = states[:_FEWEST_PROBES], problem.system
        known = {"states": few, "draws": _draws(), "tolerance": system._tolerance(few)}
        work.stage(stages.PROBES_OVER_STEPS, lambda: known | {"system": _follow(system, few)})


def require_same(work: Workspace, problem: Problem) -> None:
    """Refuse a folder whose probes these functions answer differently."""
    has_runs = work.has_stage(stages.PROBES_OVER_STEPS)
    runs = work.stage(stages.PROBES_OVER_STEPS, dict) if has_runs else {}
    system = problem.system
    if runs and system.needs_key and work.folder and not _close(runs["draws"], _draws()).all():
        raise ValueError(
            f"{work.folder.path} holds a run of a noisy system, and this JAX draws other random "
            "numbers from the same key. Resume it with the version and the settings of JAX that "
            "began it, or choose another folder."
        )

    def tolerance(states: np.ndarray) -> float:
        """A looser solver must not excuse its own differences."""
        return min(system._tolerance(states), float(runs.get("tolerance", np.inf)))

    def compare(kept: Arrays, name: str, found: np.ndarray) -> None:
        states = kept["states"]
        nudged = (_answers(problem, _nudge(states, rng))[name] for rng in _generators())
        slack = (
            tolerance(states) * np.nan_to_num(np.abs(found - states)) if name == "system" else 0.0
        )
        _require(work, name, _close(kept[name], found, nudged, slack).all())

    one_step = [work.stage(stage, dict) for stage in _ONE_STEP if work.has_stage(stage)]
    revised = any(kept.get("revision", 0) < system._revision for kept in one_step)
    for kept in one_step:
        found = _answers(problem, kept["states"])
        if revised:
            _require(work, "system", _median_change(kept["system"], found.pop("system")) < _REVISED)
        for name in ("system", "quantity", "event_quantity"):
            if name in found:
                compare(kept, name, found[name])
    if runs and not revised:
        few = runs["states"]
        nudged = (_follow(system, few, rng, tolerance(few)) for rng in _generators())
        close = _close(runs["system"], _follow(system, few), nudged)
        # A slow term shows in most runs. One alone may have met a switch a step earlier.
        _require(work, "system", np.sum(~close.reshape(len(close), -1).all(axis=1)) < 2)


def _median_change(kept: np.ndarray, found: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        gaps, sizes = (np.linalg.norm(x.reshape(len(x), -1), axis=1) for x in (found - kept, kept))
        return float(np.median(np.nan_to_num(gaps / sizes, nan=np.inf)))


def began_with(work: Workspace, problem: Problem) -> bool:
    """Whether the folder has probes, and they pass `require_same`."""
    try:
        require_same(work, problem)
    except ValueError:
        return False
    return any(map(work.has_stage, _ONE_STEP))


def require_same_quantity(work: Workspace, values: np.ndarray) -> None:
    """The same for recorded data, whose probes are all their snapshots."""
    if work.folder is not None:
        kept = work.stage(stages.QUANTITY, lambda: {"values": values})
        _require(work, "quantity", _close(kept["values"], values).all())


def require_same_measure(work: Workspace, measure: Function, starts: np.ndarray) -> None:
    """The same for the candidates' readings, which are probed on a few of the starts."""
    if work.folder is not None:
        few, read = starts[:_FEWEST_PROBES], jax.vmap(measure)
        readings = np.asarray(read(few))
        kept = work.stage(stages.MEASURE, lambda: {"readings": readings})
        nudged = (np.asarray(read(_nudge(few, rng))) for rng in _generators())
        _require(work, "measure", _close(kept["readings"], readings, nudged).all())


def _first_inputs(state: jax.Array, law: AbstractFeedback, system: System) -> jax.Array:
    start = Ensemble(state, jnp.zeros(()), jax.random.key(0), law.start(state))
    return advance(system, law, start, _PROBED_STEPS, lambda step: step.input)[1]


def require_same_law(
    work: Workspace, name: str, law: AbstractFeedback, system: System, states: np.ndarray
) -> None:
    """The same for what a user's own law does at some states."""
    if work.folder is not None:
        found = map_members(_first_inputs, states, law, system)
        kept = work.stage(stages.LAW.of(name), lambda: {"answers": found})
        _require(work, name, _close(kept["answers"], found).all())


def _probes(state: np.ndarray) -> int:
    return 2 * int(np.clip(_PROBE_VALUES // state.size, _FEWEST_PROBES, _MOST_PROBES) // 2)


def _record(work: Workspace, stage: Stage, problem: Problem, states: np.ndarray) -> None:
    revision = problem.system._revision
    known = {"states": states} | ({"revision": np.asarray(revision)} if revision else {})
    work.stage(stage, lambda: _answers(problem, states) | known)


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


@eqx.filter_jit
def _free_step(
    system: System, states: np.ndarray | jax.Array, index: np.ndarray | jax.Array
) -> jax.Array:
    def step(x: jax.Array) -> jax.Array:
        start = system._start(x, 0.0, jax.random.key(0))
        return system._step(x, None, *start, jnp.asarray(index))

    return jax.vmap(step)(jnp.asarray(states))


def _follow(
    system: System,
    states: np.ndarray,
    rng: np.random.Generator | None = None,
    tolerance: float = 0.0,
) -> np.ndarray:
    """Each run at `_STEPS_KEPT`. With `rng`, every step is nudged, and its increment is biased."""
    size = max(tolerance, float(np.finfo(states.dtype).eps))
    bias, kept = 0.0 if rng is None else size * rng.uniform(-1, 1, states.shape), []
    for index in range(_STEPS_KEPT[-1]):
        after = np.asarray(_free_step(system, states, np.array(index, np.int32)))
        with np.errstate(all="ignore"):
            states = after if rng is None else _nudge(after, rng, bias * (after - states))
        if index + 1 in _STEPS_KEPT:
            kept.append(states)
    return np.stack(kept, axis=1)


def _generators() -> list[np.random.Generator]:
    return [np.random.default_rng(seed) for seed in range(_NUDGES)]


def _nudge(
    states: np.ndarray, rng: np.random.Generator, shift: np.ndarray | float = 0.0
) -> np.ndarray:
    noise = np.finfo(states.dtype).eps * rng.uniform(-1, 1, states.shape)
    return (states + noise * states + shift).astype(states.dtype)


def _draws() -> np.ndarray:
    """A witness of JAX's random numbers, which may change from one release to the next."""
    key = jax.random.split(jax.random.fold_in(jax.random.key(0), 1))[1]
    return np.asarray(jax.random.normal(key, (4,), jnp.float32))


def _close(
    kept: np.ndarray,
    found: np.ndarray,
    nudged: Iterable[np.ndarray] = (),
    slack: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Entry by entry. Only as many `nudged` answers are computed as it takes to agree."""
    if kept.shape != found.shape:
        return np.zeros(kept.shape, bool)
    sizes = np.nan_to_num(np.abs(kept), posinf=0)
    rounding = constants.ROUNDING * np.finfo(np.result_type(kept, np.float32)).eps
    finite, others = np.isfinite(found), iter(nudged)
    with np.errstate(all="ignore"):
        gap = np.abs(found - kept) - rounding * np.maximum(sizes, np.quantile(sizes, 0.9, axis=0))
        gap = np.where(np.isfinite(gap), gap, np.nan)
        close = (gap <= _MARGIN * slack) | ~(np.isfinite(kept) | finite)
        while not close.all() and (other := next(others, None)) is not None:
            close |= (gap <= _MARGIN * np.abs(other - found)) | (np.isfinite(other) != finite)
    return close


def _require(work: Workspace, name: str, same: bool | np.bool_) -> None:
    if not same and work.folder is not None:
        raise ValueError(
            f"{work.folder.path} holds a run with another {name}: this one gives other values on "
            "the same states. Pass the same one to resume the run, or choose another folder."
        )
