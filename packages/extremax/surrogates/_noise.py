"""How noisy the data are, and how wrong a system is, told apart by the system's misses."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from extremax._batching import default_batch
from extremax.solvers import System
from extremax.surrogates._likelihood import (
    LEAST_VARIANCE,
    Linearization,
    Variances,
    cut_windows,
    first_noise,
    likelier_noise,
    likelihood,
)

SMALL_STATE = 32
"""Up to this many entries, filters keep a full covariance."""

_SNAPSHOTS = 6000
_ROUNDS, _PASSES = 4, 8
_TRIPLES = 128


@eqx.filter_jit
def _linearize(system: System, states: Float[Array, "windows *state"]) -> tuple[Array, Array]:
    return jax.vmap(jax.jacrev(lambda x: (system(x),) * 2, has_aux=True))(states)


@eqx.filter_jit
def _advance(system: System, states: Float[Array, "samples *state"]) -> Array:
    return jax.lax.map(system, states, batch_size=default_batch(2 * states[0].size))


def by_likelihood(
    system: System,
    runs: Sequence[Float[np.ndarray, "_ *state"]],
    scale: Float[np.ndarray, "*state"],
) -> tuple[Variances, float]:
    """For a small state: the likeliest variances, over `scale`², and their deviance a number.

    The deviance ranks systems on the same data: the lower, the better they forecast it. It is
    infinite for one that the filter cannot follow.
    """
    unit = scale.ravel().astype(float)

    def step(states: Float[np.ndarray, "windows size"]) -> Linearization:
        """The system on flat states, in units of `scale`."""
        states = (states * unit).reshape(-1, *scale.shape).astype(runs[0].dtype)
        jacobian, following = map(np.asarray, _linearize(system, jax.device_put(states)))
        jacobian = jacobian.reshape(-1, unit.size, unit.size) * unit / unit[:, None]
        return Linearization(following.reshape(-1, unit.size) / unit, jacobian)

    windows = cut_windows([run.reshape(-1, unit.size) / unit for run in runs], _SNAPSHOTS)
    start = noise = first_noise(step, windows)
    try:
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                updates = likelihood(step, windows, noise).updates
                noise = likelier_noise(updates, windows, noise, _PASSES)
            deviance = likelihood(step, windows, noise).deviance.sum() / windows[:, 1:].size
    except np.linalg.LinAlgError:
        return start, math.inf
    return (noise, float(deviance)) if np.isfinite(deviance) else (start, math.inf)


def by_moments(
    system: System,
    runs: Sequence[Float[np.ndarray, "_ *state"]],
    scale: Float[np.ndarray, "*state"],
) -> Variances:
    """For a large state. A measurement's noise enters two successive misses, with opposite signs.

    This takes the system to change that noise little in a step, and pools over the entries.
    """
    starts = [(run, i) for run in runs for i in range(len(run) - 2)]
    if not starts:
        raise ValueError("No trajectory has three snapshots. Time must be the first axis.")
    triples = np.stack([run[i : i + 3] for run, i in starts[:: math.ceil(len(starts) / _TRIPLES)]])
    first, second = (
        (triples[:, i + 1] - np.asarray(_advance(system, jax.device_put(triples[:, i])))) / scale
        for i in range(2)
    )
    variance = np.mean(first**2 + second**2, axis=0, dtype=float).ravel() / 2
    share = np.clip(-np.mean(first * second, dtype=float) / (variance.mean() or 1), 0, 0.5)
    return Variances(*np.maximum([share * variance, (1 - 2 * share) * variance], LEAST_VARIANCE))
