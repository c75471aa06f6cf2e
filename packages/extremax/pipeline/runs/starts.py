"""Ensembles on the host, between stretches of their runs."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax._compiling import quickly_compiled
from extremax.control._advance import Ensemble
from extremax.control._controller import AbstractFeedback
from extremax.runtime.ensemble import key_data
from extremax.solvers import System
from extremax.solvers._system import PARAMETER_STREAM


def starts_from(
    states: np.ndarray, t: float | np.ndarray = 0.0, key: PRNGKeyArray | None = None
) -> Ensemble:
    """Each run gets its own noise from `key`. Times stay in float64 until a run takes them."""
    times = np.broadcast_to(np.asarray(t, float), len(states))
    return Ensemble(states, times, None if key is None else key_data(key, len(states)))


def ensemble_of(system: System, states: np.ndarray, key: PRNGKeyArray | None) -> Ensemble:
    """Runs from time 0, each with the noise and the parameters that the system draws."""
    starts = starts_from(states, key=key if system.needs_key else None)
    return (
        starts
        if key is None
        else replace(starts, parameters=drawn_parameters(system, key, len(states)))
    )


def draws_parameters(system: System) -> bool:
    """Whether its runs differ in them."""
    return jax.eval_shape(lambda: system.draw_parameters(jax.random.key(0))) is not None


def drawn_parameters(system: System, key: PRNGKeyArray, runs: int) -> PyTree:
    """For so many runs, if the system draws any."""
    if not draws_parameters(system):
        return None
    return jax.device_get(_drawn(system, key, runs))


@quickly_compiled
def _drawn(system: System, key: PRNGKeyArray, runs: int) -> PyTree:
    keys = jax.random.split(jax.random.fold_in(key, PARAMETER_STREAM), runs)
    return jax.vmap(lambda key: system.draw_parameters(key))(keys)


def switched_on(runs: Ensemble, system: System, controller: object) -> Ensemble:
    """With a controller's first memory, and with the plant's actuators at rest."""
    if controller is None:
        return runs
    rest = jax.eval_shape(jax.vmap(lambda x: system._at_rest(x)), runs.state)
    runs = replace(runs, pending=jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), rest))
    if callable(controller) or not isinstance(controller, AbstractFeedback):
        return runs
    return replace(runs, memory=jax.device_get(jax.vmap(controller.start)(runs.state)))


def as_starts(starts: Ensemble | np.ndarray) -> Ensemble:
    """Bare states start at time 0, with no noise."""
    return starts if isinstance(starts, Ensemble) else starts_from(starts)


def later(runs: Ensemble, states: np.ndarray, steps: int, dt: float) -> Ensemble:
    """The same runs, which have come to `states` after so many steps, with new noise ahead."""
    noise = None if runs.noise is None else np.asarray(_folded(runs.noise, steps))
    return replace(runs, state=states, t=runs.t + steps * dt, noise=noise)


def with_noise(runs: Ensemble, key: PRNGKeyArray | None) -> Ensemble:
    """With other noise, or none."""
    return replace(runs, noise=None if key is None else key_data(key, len(runs)))


def with_rows(runs: Ensemble, rows: np.ndarray | slice | int, others: Ensemble) -> Ensemble:
    """With `others` in place of those rows."""

    def put(ours: np.ndarray, theirs: np.ndarray | np.generic) -> np.ndarray:
        ours = np.array(ours)
        ours[rows] = theirs
        return ours

    return jax.tree.map(put, runs, others)


def branched(
    starts: np.ndarray, copies: int, fixed: np.ndarray | np.bool_ = np.False_
) -> np.ndarray:
    """Each start, then others within 1% of the starts' spread from it. Linear invariants hold."""
    away = (starts - starts.mean(axis=0)) * ~fixed
    nudged = [starts + np.roll(away, k, axis=0) * (0.01 * k / copies) for k in range(copies)]
    return np.stack(nudged, axis=1).reshape(-1, *starts.shape[1:]).astype(starts.dtype)


@jax.jit
def _folded(noise: np.ndarray | jax.Array, steps: int | jax.Array) -> jax.Array:
    keys = jax.vmap(jax.random.fold_in, (0, None))(
        jax.random.wrap_key_data(jnp.asarray(noise)), steps
    )
    return jax.random.key_data(keys)
