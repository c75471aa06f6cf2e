"""What every controller is: `start` and `step`, with a memory that may be empty."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import Scalar, finite_array, is_concrete, positive, require_shape
from extremax._meshes import on_any_mesh
from extremax._module import Module
from extremax._types import ArrayInput, State
from extremax.cobras import LocalProjection, Projection


class CannotActError(ValueError):
    """A law cannot be built, or improved, on what it was given."""


class Instant(NamedTuple):
    """What the loop tells a controller: the step's number and time, the run's key, any signal."""

    number: Array
    t: Array | None
    key: PRNGKeyArray | None = None
    signal: PyTree = None


Action = tuple[PyTree, State, dict[str, Array]]
"""The next memory, the input, and notes on the step, such as what sensors read."""


class AbstractFeedback(Module):
    """What the loop runs. Wrappers derive from it, since they need more than the time."""

    _draws_noise: ClassVar[bool] = False
    _has_own_hold: ClassVar[bool] = False

    def start(self, state: State) -> PyTree:
        """Return the memory before the first step."""
        return ()

    @abc.abstractmethod
    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        """One step."""


class Feedback(AbstractFeedback):
    """A controller with a memory. A subclass gives `step`, and `start` unless that is empty.

    Both are pure, and the memory is a tree of arrays whose shapes never change.

    Example:
        >>> class Integral(control.Feedback):
        ...     def start(self, state):
        ...         return jnp.zeros_like(state)
        ...     def step(self, memory, state, t=0.0):
        ...         return memory + state, -state - 0.2 * memory
        >>> drifting = solvers.Map(lambda x: x + 1, dt=1.0)
        >>> run = control.closed_loop(drifting, Integral(), jnp.ones(1), steps=100)
        >>> print(f"{run.memory[0]:.2f}")
        5.00
    """

    @abc.abstractmethod
    def step(self, memory: PyTree, state: State, t: ArrayInput = 0.0) -> tuple[PyTree, State]:
        """Return the next memory, and the input to hold until the next step."""

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        return *self.step(memory, state, 0.0 if now.t is None else now.t), {}


class Controller(Feedback):
    """A law with no memory, which sees a state through a projection. A subclass gives `forcing`."""

    projection: eqx.AbstractVar[Projection | LocalProjection]
    tunable: ClassVar[tuple[str, ...]] = ("gain",)
    """The positive fields that `tune` adjusts unless told otherwise."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a state, and of a forcing."""
        return self.projection.state_shape

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit. A call answers in the precision of its state."""
        return np.dtype(self.projection.phi.dtype)

    @abc.abstractmethod
    def forcing(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        """Return the forcing, for a state that has been checked."""

    @on_any_mesh
    def __call__(self, state: State, t: ArrayInput = 0.0) -> State:
        """Return u, for x' = F(x) + u. Only a law that sees a drive's phase depends on `t`."""
        state = finite_array("state", state)
        require_shape("state", state, self.state_shape)
        return self.forcing(state)

    def step(self, memory: PyTree, state: State, t: ArrayInput = 0.0) -> tuple[PyTree, State]:
        """Return the memory as it is, and `self(state, t)`."""
        return memory, self(state, t)


def parameter(
    name: str, value: Scalar, projection: Projection | LocalProjection
) -> Float[Array, ""]:
    """Hold a non-negative setting as an array, so that it has gradients and changes recompile
    nothing."""
    if is_concrete(value):
        positive(name, value, allow_zero=True)
    return jnp.asarray(value, projection.phi.dtype)
