"""A polynomial vector field, with a small network for what a polynomial cannot hold."""

import itertools
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.solvers._runge_kutta import integrate


def monomials(size: int, degree: int) -> int:
    """How many there are of at most that degree, with the constant."""
    return math.comb(size + degree, degree)


class PolynomialField(eqx.Module):
    """x' = W·[monomials of x, tanh(Ax + b)], with time counted in snapshots.

    Outside a box around the data the terms keep the values that they have on its faces, and the
    state is drawn back, so that no forecast blows up.

    Attributes:
        outer: W. The monomials come in rising degree.
        inner: b, then A.
        box: The lower and the upper corner.
        degree: Of the polynomial.
        depth: Runge–Kutta steps between snapshots. With 0 it is a map: x + the right-hand side.
    """

    outer: Float[Array, "size terms"]
    inner: Float[Array, "width inputs"]
    box: Float[Array, "2 size"]
    degree: int = eqx.field(static=True)
    depth: int = eqx.field(static=True)

    def terms(self, state: Float[Array, " size"]) -> Float[Array, " terms"]:
        """What W multiplies."""
        padded = jnp.concatenate([jnp.ones(1, state.dtype), state])
        powers = itertools.combinations_with_replacement(range(len(padded)), self.degree)
        # Products with 0-1 matrices, since the derivative of a gather is a slow scatter.
        picks = np.eye(len(padded), dtype=state.dtype)[np.array(list(powers)).T]
        factors = [jnp.matmul(pick, padded, precision="highest") for pick in picks]
        hidden = jnp.tanh(jnp.matmul(self.inner, padded, precision="highest"))
        return jnp.concatenate([math.prod(factors[1:], start=factors[0]), hidden])

    def rate(self, state: Float[Array, " size"]) -> Float[Array, " size"]:
        """The right-hand side."""
        inside = jnp.clip(state, self.box[0], self.box[1])
        return jnp.matmul(self.outer, self.terms(inside), precision="highest") + inside - state

    def __call__(self, state: Float[Array, " size"]) -> Float[Array, " size"]:
        """Return the next state."""
        if not self.depth:
            return state + self.rate(state)
        return integrate(self.rate, state, 1.0, self.depth)
