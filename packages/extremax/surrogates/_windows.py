"""Trajectories cut into windows to train on."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from extremax._checks import Integer, Scalar, checked, count, finite_array, positive
from extremax._types import ArrayInput

Trajectories = Sequence[ArrayInput] | ArrayInput
"""A list of arrays (time, *state shape)."""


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


def as_runs(trajectories: Trajectories) -> list[Float[np.ndarray, "_ *state"]]:
    """Return the trajectories as finite arrays with one shape of state."""
    if not isinstance(trajectories, list | tuple):
        raise TypeError(
            "trajectories must be a list, since an array could be one run or several. Pass "
            "`[array]` for shape (time, ...), or `list(array)` for shape (runs, time, ...)."
        )
    runs = [np.asarray(finite_array(f"trajectories[{i}]", x)) for i, x in enumerate(trajectories)]
    shapes = {run.shape[1:] for run in runs}
    if len(shapes) != 1 or () in shapes:
        raise ValueError(
            "trajectories must be arrays (time, *state shape) with one state shape of at least "
            f"one axis, but the states have shapes {sorted(shapes)}."
        )
    return runs


@checked
def windows(trajectories: Trajectories, *, steps: Integer = 1, held_out: Scalar = 0.1) -> Windows:
    """Prepare evenly sampled trajectories, of any lengths, for training.

    Args:
        trajectories: A list of arrays (time, *state shape).
        steps: 1 for the one-step loss; more for the mean error over that many composed steps.
        held_out: The share of snapshots, taken from the end, that only chooses the best weights.
    """
    steps, share = count("steps", steps), positive("held_out", held_out)
    if share >= 1:
        raise ValueError(f"held_out is a share, and must be below 1, but is {share}.")
    runs = as_runs(trajectories)
    owner = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    starts = np.flatnonzero(owner[:-steps] == owner[steps:])
    split = len(owner) - max(round(share * len(owner)), steps + 1)
    training, spare = starts[starts + steps < split], starts[starts >= split]
    if not len(training) or not len(spare):
        raise ValueError(
            f"{len(owner)} snapshots give {len(training)} windows of {steps + 1} to train on and "
            f"{len(spare)} to hold out; each needs at least one. Give longer trajectories."
        )
    snapshots, training, spare = jax.device_put((np.concatenate(runs), training, spare))
    return Windows(snapshots, training, spare, steps)
