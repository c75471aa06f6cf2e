"""The controller of a plant with inputs."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from extremax._checks import require_shape
from extremax._meshes import on_any_mesh
from extremax._types import ArrayInput, State
from extremax.cobras import LocalProjection, Projection
from extremax.control._controller import Feedback
from extremax.control._input_laws import Commands, InputLaw
from extremax.solvers import Layout


class InputFeedback(Feedback):
    """Commands the inputs of a `solvers.Plant`. `extremax.analyze` returns one.

    Call `start` once, and then `step` every `dt`. Both are pure, and take NumPy arrays too. Each
    command keeps its bounds and its rate, from the resting value on. The lag and the delay are the
    plant's, so a simulation of your own must apply them.

    Attributes:
        law: A constant, a law on the modes, or a trained policy. Its `gain` scales it.
        layout: How a state and the phase of its drive become the array that the law sees.
    """

    law: InputLaw
    layout: Layout

    @property
    def projection(self) -> Projection | LocalProjection:
        """The law's coordinates, of the flattened state."""
        return self.law.projection

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a state that is one array. For a tree, that of its leaves flattened."""
        return self.layout._state_shape

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit, and of the memory and the commands."""
        return self.law.dtype

    def start(self, state: State) -> Commands:
        """Return the memory before the first step: zeros, for inputs at rest."""
        return self.law.start(state)

    @on_any_mesh
    def step(self, memory: PyTree, state: State, t: ArrayInput = 0.0) -> tuple[Commands, PyTree]:
        """Return the next memory, and a dict with the command to each input in its own units."""
        flat = self.layout.flatten(state, t).astype(self.dtype)
        require_shape("The flattened state", flat, self.layout.shape)
        require_shape("memory, from `start(state)`,", jnp.asarray(memory), self.start(state).shape)
        return _step(self.law, jnp.asarray(memory, self.dtype), flat)


@eqx.filter_jit
def _step(law: InputLaw, memory: Commands, flat: Array) -> tuple[Commands, PyTree]:
    memory, shares = law.command(memory, law.request(memory, flat))
    return memory, law.actuators.values(shares, bounded=True)
