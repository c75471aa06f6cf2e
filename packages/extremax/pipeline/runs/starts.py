"""Where runs begin: a state, a time and a stream of noise for each."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.runtime.ensemble import key_data


class Starts(eqx.Module):
    """All that fixes some runs. Those from the same `Starts` share their noise, under any law.

    It is a tree of arrays with the runs along their first axis. Inside `map_members` or `vmap` it
    is one run: `closed_loop(system, law, start.state, steps, t=start.t, key=start.key)`.

    Attributes:
        state: The states.
        t: Their times.
        noise: The data of a key for each, or `None` if the system is not random.
    """

    state: np.ndarray | jax.Array
    t: np.ndarray | jax.Array
    noise: np.ndarray | jax.Array | None = None

    @property
    def key(self) -> PRNGKeyArray | None:
        """The noise, as systems take it."""
        return None if self.noise is None else jax.random.wrap_key_data(jnp.asarray(self.noise))

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: slice | np.ndarray | jax.Array) -> "Starts":
        return jax.tree.map(lambda array: array[rows], self)

    def later(self, states: np.ndarray, steps: int, dt: float) -> "Starts":
        """The same runs, which have come to `states` after so many steps, with new noise ahead."""
        noise = None if self.noise is None else np.asarray(_folded(self.noise, steps))
        return Starts(states, self.t + steps * dt, noise)


def starts_from(
    states: np.ndarray, t: float | np.ndarray = 0.0, key: PRNGKeyArray | None = None
) -> Starts:
    """Each run gets its own noise from `key`. Times stay in float64 until a run takes them."""
    times = np.broadcast_to(np.asarray(t, float), len(states))
    return Starts(states, times, None if key is None else key_data(key, len(states)))


def as_starts(starts: Starts | np.ndarray) -> Starts:
    """Bare states start at time 0, with no noise."""
    return starts if isinstance(starts, Starts) else starts_from(starts)


def branched(starts: np.ndarray, copies: int) -> np.ndarray:
    """Each start, then others within 1% of the starts' spread from it. Linear invariants hold."""
    away = starts - starts.mean(axis=0)
    nudged = [starts + np.roll(away, k, axis=0) * (0.01 * k / copies) for k in range(copies)]
    return np.stack(nudged, axis=1).reshape(-1, *starts.shape[1:]).astype(starts.dtype)


@jax.jit
def _folded(noise: np.ndarray | jax.Array, steps: int | jax.Array) -> jax.Array:
    keys = jax.vmap(jax.random.fold_in, (0, None))(
        jax.random.wrap_key_data(jnp.asarray(noise)), steps
    )
    return jax.random.key_data(keys)
