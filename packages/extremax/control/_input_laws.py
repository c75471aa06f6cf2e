"""Laws that command a plant's inputs, on real arrays and in shares of each input's reach."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._types import State
from extremax.cobras import LocalProjection, Projection
from extremax.control._controller import AbstractFeedback, Action, Instant
from extremax.control._policy import Layers, perceptron
from extremax.solvers._actuators import Actuators, Shares
from extremax.svm_jax import SVM

Commands = Float[Array, "rows inputs"]
"""The request that is held, the steps since it was made, and the pending commands; at first 0."""

_INSIDE = 0.03  # Of the range. An input that rests at a bound starts here, where it has a slope.
_FARTHEST = 4.0  # In deviations. A polynomial is not followed beyond its data.


class InputLaw(AbstractFeedback):
    """Keeps the bounds and the rate, and follows its commands through the delay and the lag."""

    projection: Projection | LocalProjection
    actuators: Actuators
    gain: Float[Array, ""]
    hold: int = eqx.field(static=True)

    tunable: ClassVar[tuple[str, ...]] = ("gain",)
    _has_own_hold: ClassVar[bool] = True

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit."""
        return np.dtype(self.gain.dtype)

    @abc.abstractmethod
    def request(self, memory: Commands, state: Array) -> Shares:
        """What it asks for, before the limits."""

    def start(self, state: State) -> Commands:
        return jnp.pad(self.actuators.at_rest(self.dtype), ((2, 0), (0, 0)))

    def command(self, memory: Commands, request: Shares) -> tuple[Commands, Shares]:
        """The next memory, and as much of the request as the limits allow."""
        held, waited, pending = memory[0], memory[1], memory[2:]
        held = jnp.where(waited == 0, request.astype(memory.dtype), held)
        command = self.actuators.limited(pending, held, smooth=True)
        pending = self.actuators.follow(pending, command)[0]
        return jnp.concatenate([jnp.stack([held, (waited + 1) % self.hold]), pending]), command

    def rate(self, command: Shares) -> Float[Array, " rank"]:
        """A command in as many numbers as an estimator remembers of a forcing."""
        rank = self.projection.rank
        return jnp.pad(command, (0, -len(command) % rank)).reshape(-1, rank).sum(axis=0)

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        return *self.command(memory, self.request(memory, state)), {}


class _ConstantInput(InputLaw):
    """gain·direction, whatever the state."""

    direction: Shares

    def request(self, memory: Commands, state: Array) -> Shares:
        return self.gain * self.direction


class _GatedInput(InputLaw):
    """While an event is forecast, turn the inputs against their effect on its peak.

    `weights` give that effect from the `monomials` of the SVM's standardized z.
    """

    svm: SVM
    weights: Float[Array, "monomials inputs"]

    def request(self, memory: Commands, state: Array) -> Shares:
        z = self.projection.encode(state)
        effect = jnp.dot(monomials(z, self.svm), self.weights, precision=jax.lax.Precision.HIGHEST)
        return -self.gain * jnp.clip(self.svm.decision(z) + 0.5, 0, 1) * jnp.tanh(2 * effect)


def monomials(z: Float[Array, " rank"], svm: SVM) -> Float[Array, " monomials"]:
    """Up to the second degree."""
    terms = jnp.append(jnp.clip((z - svm.mean) / svm.scale, -_FARTHEST, _FARTHEST), 1)
    return jnp.outer(terms, terms)[np.triu_indices(len(terms))]


class _InputPolicy(InputLaw):
    """A perceptron on z and on the commands that are still to act, squashed into the bounds.

    A constant `trim` is added to that.
    """

    layers: Layers
    trim: Shares

    def _features(self, memory: Commands, state: Array) -> Array:
        pending = memory[2:][self.actuators.remembered]
        return jnp.concatenate([self.projection.encode(state), pending.astype(state.dtype)])

    def _squashed(self, outputs: Array) -> Shares:
        low, high = self.actuators.bounds
        at = np.clip(-low / np.where(high > low, high - low, 1), _INSIDE, 1 - _INSIDE)
        low, span, offset = np.array([low, high - low, np.log(at / (1 - at))], outputs.dtype)
        return self.gain * (low + span * jax.nn.sigmoid(outputs + offset) + self.trim)

    def _respond(self, memory: Commands, outputs: Array) -> tuple[Commands, Shares]:
        return self.command(memory, self._squashed(outputs))

    def request(self, memory: Commands, state: Array) -> Shares:
        return self._squashed(perceptron(self.layers, self._features(memory, state)))
