"""Dense layers, and the network for states with no spatial axis."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.fno._runge_kutta import integrate
from extremax.fno._spectral import HIGHEST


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
        return jnp.tensordot(self.weight, x, 1, precision=HIGHEST) + bias


class Perceptron(eqx.Module):
    """Runge–Kutta steps of x' = Lx + C(tanh(Ax) ⊙ tanh(Bx)), with biases throughout.

    As in the product operator, gated units make quadratic terms easy and keep the rate bounded.
    """

    left: Dense
    right: Dense
    mixing: Dense
    linear: Dense
    duration: float = eqx.field(static=True)
    depth: int = eqx.field(static=True)

    def __init__(
        self, size: int, *, width: int, depth: int, duration: float, rng: np.random.Generator
    ) -> None:
        """Start as the identity on vectors of length `size`."""
        self.left, self.right = Dense(size, width, rng), Dense(size, width, rng)
        self.mixing, self.linear = Dense(width, size, None), Dense(size, size, None)
        self.duration, self.depth = duration, depth

    def __call__(self, state: Float[Array, " size"]) -> Float[Array, " size"]:
        """Return the next state."""

        def rate(x: Array) -> Array:
            # Wide enough to be nearly linear over standardized data.
            a, b = (5 * jnp.tanh(layer(x) / 5) for layer in (self.left, self.right))
            return self.linear(x) + self.mixing(a * b) / math.sqrt(len(a))

        return integrate(rate, state, self.duration, self.depth)
