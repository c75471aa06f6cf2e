"""Finding the entries of a state that are not physical, from single steps along free runs."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from extremax.control._advance import Ensemble, advance
from extremax.pipeline import constants
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.scales import Entries
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import with_noise
from extremax.runtime.ensemble import map_members
from extremax.solvers import System

_MOST_STEPS, _FRUGAL_STEPS, _FEWEST_STEPS, _VALUES = 2048, 256, 32, 2**17
_PROBES = 8


def _step(
    start: Ensemble, system: System, quantity: Function, matters: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The next state, and the gradients of the quantity and of a sum over the next state."""
    state = jnp.asarray(start.state)
    after, pull = jax.vjp(
        lambda x: advance(system, None, replace(start, state=x), 1)[0].state, state
    )
    return after, jax.grad(quantity)(state), pull(matters.astype(state.dtype))[0]


def _plain_step(
    start: Ensemble, system: System, quantity: Function, matters: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """In one step of the system. Every entry is then taken to matter."""
    after = advance(system, None, start, 1)[0].state
    return after, jnp.ones_like(after), jnp.ones_like(after)


def _starts(problem: Problem, runs: Runs, most: int) -> Ensemble:
    """Snapshots evenly spaced in time, and as many from the lowest quantity to the highest."""
    run, time = runs.usable().nonzero()
    half = int(np.clip(_VALUES // runs.final[0].size, _FEWEST_STEPS, most)) // 2
    values = runs.values[run, time * runs.stride]
    order = np.argsort(values)
    levels = np.searchsorted(values[order], np.linspace(values.min(), values.max(), half))
    rows = np.r_[
        np.linspace(0, len(run) - 1, half).astype(int), order[np.minimum(levels, len(run) - 1)]
    ]
    starts = runs.restart(run[rows], time[rows], None)
    return with_noise(starts, jax.random.key(0) if problem.system.needs_key else None)


def find_entries(
    problem: Problem,
    runs: Runs,
    clocks: list[int],
    named: np.ndarray | None,
    actuated: bool = False,
    *,
    frugal: bool = False,
) -> Entries:
    """`clocks` are flat indices. Entries that the user `named` replace the search for the past.

    A `frugal` search takes few steps, and no gradients.
    """
    at, shape = (
        _starts(problem, runs, _FRUGAL_STEPS if frugal else _MOST_STEPS),
        runs.final[0].shape,
    )
    # Unequal weights, so that no two paths cancel.
    weights = np.random.default_rng(0).uniform(1, 2, shape)

    def step(at: Ensemble, matters: np.ndarray) -> tuple[np.ndarray, ...]:
        matters = (weights * matters).astype(runs.final.dtype)
        shared = problem.system, problem.quantity, matters
        return map_members(_plain_step if frugal else _step, at, *shared, brief=True)

    before, (after, slopes, pulled) = np.asarray(at.state), step(at, np.ones(shape, bool))
    finite = np.isfinite(after).reshape(len(after), -1).all(axis=1)
    broken = "system" if np.isnan(pulled[finite]).any() else None
    broken = "quantity" if np.isnan(slopes).any() else broken

    related, grown = np.zeros(shape, bool), (np.nan_to_num(slopes) != 0).any(axis=0)
    while (grown != related).any() and not grown.all():
        related, grown = grown, grown | (np.nan_to_num(step(at, grown)[2][finite]) != 0).any(axis=0)

    periods, counts = _periods(before[finite], after[finite]), np.zeros(shape, bool)
    counts.flat[clocks] = True
    past = _copies(before[finite], after[finite]) if named is None else np.zeros(shape, bool)
    physical, discrete = problem.physical(before[0]), problem.discrete
    unrelated = ~grown & physical & grown.any()
    carried = past | unrelated | counts | discrete | (False if named is None else named)
    if not (physical & ~carried).any():  # As in a pure shift, or a system at rest.
        past, carried = past & False, carried & ~past
    later = replace(at, t=at.t + 1.618 * runs.values.shape[1] * runs.dt)
    aging = problem.system.needs_time and not np.array_equal(
        step(later, grown)[0], after, equal_nan=True
    )
    hidden = discrete | (counts & (periods == 0))
    sizes = 0.0
    if actuated and not frugal and (resting := _resting(runs) & ~carried).any():
        inverse = runs.scales.inverse * ~resting * ~carried
        signs = np.random.default_rng(1).choice([-1, 1], (_PROBES, *shape)) / weights
        effects = np.stack([step(at, sign * inverse)[2][finite] for sign in signs])
        effect, motion = np.mean(effects**2, axis=(0, 1)), ((after - before)[finite] * inverse) ** 2
        squares = motion.mean(axis=0).sum() / np.where(resting & (effect > 0), effect, np.inf)
        sizes = np.sqrt(squares)
    periods = periods if periods.any() else None
    return Entries(past, unrelated, carried, hidden, periods, broken, aging, sizes)


def _resting(runs: Runs) -> np.ndarray:
    """The entries that are constant, or that come to rest, in every run."""
    resting = np.ones(runs.final[0].shape, bool)
    for states, good in zip(runs.states, runs.usable(), strict=True):
        if (eighth := good.sum() // 8) > 1:
            first, last = (np.ptp(x, axis=0) for x in (states[:eighth], states[good][-eighth:]))
            resting &= last <= constants.STILL * first
    return resting


def _copies(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The entries that always take the value which one other entry had a step earlier."""
    old, new = (x.reshape(len(x), -1).T for x in (before, after))
    earlier = {column.tobytes() for column in old}
    found = [x.tobytes() in earlier and (x != was).any() for x, was in zip(new, old, strict=True)]
    return np.reshape(found, before.shape[1:])


def _periods(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The range of each entry whose change is mostly that of jumps across all of it."""
    spans, changes = np.ptp(np.concatenate([before, after]), axis=0), after - before
    smooth = np.mean(np.minimum(np.abs(changes), spans - np.abs(changes)) ** 2, axis=0)
    return spans * (smooth < constants.UNWRAPPED_SHARE * np.mean(changes**2, axis=0))
