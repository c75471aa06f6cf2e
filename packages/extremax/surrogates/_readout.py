"""Quantities that can be differentiated and stored."""

from typing import TypeVar, cast

import equinox as eqx
import jax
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


class Reduction(eqx.Module):
    """The mean square or the maximum of the valid cells; of complex ones, of their modulus."""

    valid: jax.Array
    kind: str = eqx.field(static=True)
    is_complex: bool = eqx.field(static=True)
    weights: jax.Array | None = None

    def __call__(self, state: jax.Array) -> jax.Array:
        valid = self.valid[0] if self.is_complex else self.valid
        squares = jnp.sum(state**2, axis=0) if self.is_complex else state**2
        if self.kind == "mean-square" and self.weights is not None:
            areas = self.weights[0] if self.is_complex else self.weights
            return jnp.sum(areas * squares, where=valid) / jnp.sum(areas, where=valid)
        if self.kind == "mean-square":
            return jnp.mean(squares, where=valid)
        peak = jnp.max(jnp.where(valid, squares if self.is_complex else state, -jnp.inf))
        return jnp.sqrt(peak) if self.is_complex else peak


class Entry(eqx.Module):
    """One entry of the flattened state."""

    index: int = eqx.field(static=True)

    def __call__(self, state: jax.Array) -> jax.Array:
        return state.ravel()[self.index]


StoredQuantity = Readout | Reduction | Entry


def quadratic_terms(x: _Array) -> _Array:
    """The entries along the last axis, and their squares; for a small state, all products."""
    size, xp = x.shape[-1], np if isinstance(x, np.ndarray) else jnp
    if size > LARGEST_FULL_QUADRATIC:
        return cast(_Array, xp.concatenate([x, x**2], axis=-1))
    i, j = np.triu_indices(size)
    return cast(_Array, xp.concatenate([x, x[..., i] * x[..., j]], axis=-1))
