"""A quantity as a quadratic function of the state, which can be differentiated and stored."""

from typing import TypeVar, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

LARGEST_FULL_QUADRATIC = 32
_Array = TypeVar("_Array", np.ndarray, Array)


class Readout(eqx.Module):
    """A quadratic function of the state."""

    scale: Float[Array, "..."]
    weights: Float[Array, " terms"]
    offset: Float[Array, ""]

    def __call__(self, state: Float[Array | np.ndarray, "..."]) -> Float[Array, ""]:
        """Return the quantity of one state."""
        terms = quadratic_terms(jnp.ravel(state) / self.scale)
        return jnp.dot(terms, self.weights, precision="highest") + self.offset


def quadratic_terms(x: _Array) -> _Array:
    """The entries along the last axis, and their squares; for a small state, all products."""
    size, xp = x.shape[-1], np if isinstance(x, np.ndarray) else jnp
    if size > LARGEST_FULL_QUADRATIC:
        return cast(_Array, xp.concatenate([x, x**2], axis=-1))
    i, j = np.triu_indices(size)
    return cast(_Array, xp.concatenate([x, x[..., i] * x[..., j]], axis=-1))
