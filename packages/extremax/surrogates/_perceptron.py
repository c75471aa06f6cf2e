"""The network for states with no spatial axis."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.fno._dense import Dense
from extremax.solvers._runge_kutta import integrate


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
