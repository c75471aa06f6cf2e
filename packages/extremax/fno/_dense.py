"""Dense layers."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def as_weights(values: np.ndarray) -> Float[Array, "..."]:
    """Weights are float32. They are drawn in NumPy, since JAX compiles a draw for each shape."""
    return jax.device_put(values.astype(np.float32))


class Dense(eqx.Module):
    """An affine map of the first axis, the same at every point of the others."""

    weight: Float[Array, "outputs inputs"]
    bias: Float[Array, " outputs"]

    def __init__(self, inputs: int, outputs: int, rng: np.random.Generator | None) -> None:
        """Draw weights that keep the variance; with no generator, start at zero."""
        shape = (outputs, inputs)
        weight = np.zeros(shape) if rng is None else rng.normal(size=shape)
        self.weight = as_weights(weight / math.sqrt(inputs))
        self.bias = as_weights(np.zeros(outputs))

    def __call__(self, x: Float[Array, "inputs *grid"]) -> Float[Array, "outputs *grid"]:
        """Apply the map."""
        bias = self.bias.reshape(-1, *[1] * (x.ndim - 1))
        return jnp.tensordot(self.weight, x, 1, precision="highest") + bias
