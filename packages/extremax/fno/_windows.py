"""Trajectories cut into windows, and how well a system forecasts them."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from extremax._checks import Integer, Scalar, checked, count, finite_array, positive
from extremax.solvers import System, rollout

Trajectories = Float[ArrayLike, "..."] | Sequence[Any] | Any
"""One array (runs, time, *state shape), or a list of arrays (time, *state shape)."""


class Windows(eqx.Module):
    """Runs of `steps + 1` consecutive snapshots. None spans two trajectories or the split.

    Attributes:
        snapshots: All trajectories end to end.
        training: Where each window to train on starts.
        held_out: Where each held-out window starts. They share no snapshot with the others.
        steps: How many steps of the surrogate the loss composes.
    """

    snapshots: Float[Array, "snapshots *state"]
    training: Int[Array, " training"]
    held_out: Int[Array, " held_out"]
    steps: int = eqx.field(static=True)

    def take(self, starts: Int[Array, " batch"]) -> Float[Array, "batch time ..."]:
        """Return the windows that begin at `starts`."""
        return self.snapshots[starts[:, None] + jnp.arange(self.steps + 1)[None]]


@checked
def windows(trajectories: Trajectories, *, steps: Integer = 1, held_out: Scalar = 0.1) -> Windows:
    """Prepare evenly sampled trajectories, of any lengths, for training.

    Args:
        trajectories: An array (runs, time, *state shape), or a list of arrays
            (time, *state shape). Pass one trajectory as `[trajectory]`.
        steps: 1 for the one-step loss; more for the mean error over that many composed steps.
        held_out: The share of snapshots, taken from the end, that only chooses the best weights.
    """
    steps, share = count("steps", steps), positive("held_out", held_out)
    if share >= 1:
        raise ValueError(f"held_out is a share, and must be below 1, but is {share}.")
    runs = [finite_array(f"trajectories[{i}]", run) for i, run in enumerate(trajectories)]
    shapes = {run.shape[1:] for run in runs}
    if len(shapes) != 1 or () in shapes:
        raise ValueError(
            "trajectories must be arrays (time, *state shape) with one state shape of at least "
            f"one axis, but the states have shapes {sorted(shapes)}. Pass one trajectory as "
            "`[trajectory]`."
        )
    owner = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    starts = np.flatnonzero(owner[:-steps] == owner[steps:])
    split = len(owner) - max(round(share * len(owner)), steps + 1)
    training, spare = starts[starts + steps < split], starts[starts >= split]
    if not len(training) or not len(spare):
        raise ValueError(
            f"{len(owner)} snapshots give {len(training)} windows of {steps + 1} to train on and "
            f"{len(spare)} to hold out; each needs at least one. Give longer trajectories."
        )
    return Windows(jnp.concatenate(runs), jnp.asarray(training), jnp.asarray(spare), steps)


@eqx.filter_jit
def _errors(system: System, runs: Float[Array, "runs time *state"]) -> Float[Array, "runs steps"]:
    def errors(run: Array) -> Array:
        difference = rollout(system, run[0], len(run) - 1) - run[1:]
        return jnp.sqrt(jnp.mean(difference.reshape(len(difference), -1) ** 2, axis=1))

    return jax.lax.map(errors, runs, batch_size=8)


@checked
def forecast_errors(
    system: System, runs: Float[ArrayLike, "..."] | Any
) -> Float[Array, "runs steps"]:
    """The root-mean-square error of `system` at each step, started from each run's first state.

    Args:
        system: Usually a surrogate.
        runs: True futures, (runs, 1 + steps, *state shape). A forecast that blows up gives NaN.
    """
    runs = finite_array("runs", runs)
    if runs.ndim < 3 or runs.shape[1] < 2:
        raise ValueError(
            f"runs must have shape (runs, at least 2 times, *state shape), but has {runs.shape}."
        )
    return _errors(system, runs)
