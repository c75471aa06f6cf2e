"""A law that is a small neural network."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._checks import Scalar, checked, finite_array
from extremax._types import ArrayInput
from extremax.cobras import Projection
from extremax.control._actuators import as_limits
from extremax.control._controller import Controller, parameter

Layers = tuple[tuple[Float[Array, "..."], Float[Array, "..."]], ...]
"""The weights `(inputs, outputs)` and the biases of each layer."""

_HIGHEST = jax.lax.Precision.HIGHEST


def perceptron(layers: Layers, inputs: Float[Array, "..."]) -> Float[Array, "..."]:
    """With tanh between the layers, so that the outputs are bounded whatever the inputs."""
    for depth, (weights, biases) in enumerate(layers):
        inputs = jnp.tanh(inputs) if depth else inputs
        inputs = jnp.matmul(inputs, weights.astype(inputs.dtype), precision=_HIGHEST)
        inputs += jnp.broadcast_to(biases.astype(inputs.dtype), inputs.shape)
    return inputs


class Policy(Controller):
    """Force along a few shapes, as a perceptron on z decides: u = Σ aⱼ·shapesⱼ, a = gain·net(z).

    `extremax.analyze` trains one through the closed loop.

    Args:
        projection: The coordinates that the network sees, best of about unit size.
        layers: The weights `(inputs, outputs)` and biases of each layer, with tanh between them.
        shapes: The forcing of each output at amplitude 1, `(outputs, *state shape)`.
        gain: Scales the outputs.
        limits: The amplitudes approach these smoothly, and never pass them.
    """

    projection: Projection
    layers: Layers
    shapes: Float[Array, "outputs ..."]
    gain: Float[Array, ""]
    limits: Float[Array, " outputs"] | None

    @checked
    def __init__(
        self,
        projection: Projection,
        layers: Sequence[tuple[ArrayInput, ArrayInput]],
        shapes: ArrayInput,
        gain: Scalar = 1.0,
        *,
        limits: ArrayInput | None = None,
    ) -> None:
        dtype = projection.phi.dtype
        self.projection = projection  # pyright: ignore[reportIncompatibleVariableOverride]
        self.layers = tuple(
            (finite_array("layers", w).astype(dtype), finite_array("layers", b).astype(dtype))
            for w, b in layers
        )
        self.shapes = finite_array("shapes", shapes).astype(dtype)
        sizes = [projection.rank, *(b.size for _, b in self.layers)]
        wanted = [((m, n), (n,)) for m, n in itertools.pairwise(sizes)]
        if not wanted or wanted != [(w.shape, b.shape) for w, b in self.layers]:
            raise ValueError(
                f"layers must lead from the projection's {projection.rank} coordinates to the "
                "outputs, each with weights (inputs, outputs) and biases (outputs,), but the "
                f"weights have shapes {[w.shape for w, _ in self.layers]}."
            )
        if self.shapes.shape != (sizes[-1], *projection.state_shape):
            raise ValueError(
                f"shapes must hold a state of shape {projection.state_shape} for each of the "
                f"{sizes[-1]} outputs, but has shape {self.shapes.shape}."
            )
        self.gain = parameter("gain", gain, projection)
        self.limits = None if limits is None else as_limits(limits, self.shapes)

    def forcing(self, state: Float[Array, "*state"]) -> Float[Array, "..."]:
        return self._forcing_of(perceptron(self.layers, self.projection.encode(state)))

    def _features(self, memory: PyTree, state: Array) -> Array:
        return self.projection.encode(state)

    def _respond(self, memory: PyTree, outputs: Array) -> tuple[PyTree, Array]:
        return memory, self._forcing_of(outputs)

    def _forcing_of(self, outputs: Float[Array, " outputs"]) -> Float[Array, "..."]:
        amplitudes = self.gain.astype(outputs.dtype) * outputs
        if self.limits is not None:
            limits = self.limits.astype(outputs.dtype)
            usable = (limits > 0) & (limits < np.inf)
            safe = jnp.where(usable, limits, 1)
            unbounded = jnp.where(limits > 0, amplitudes, 0)
            amplitudes = jnp.where(usable, safe * jnp.tanh(amplitudes / safe), unbounded)
        return jnp.tensordot(amplitudes, self.shapes.astype(outputs.dtype), 1, precision=_HIGHEST)
