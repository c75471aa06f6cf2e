"""Norms and directions that are finite, with finite gradients, at zero. A NaN stays a NaN."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def polar(
    vector: Float[Array, "*shape"], axis: int | None = None
) -> tuple[Float[Array, "..."], Float[Array, "*shape"]]:
    """Split into the 2-norm, with `axis` kept, and the unit vector, which is zero at zero."""
    # Far from its data an RBF gradient is so small that its square would underflow.
    peak = jax.lax.stop_gradient(jnp.abs(vector).max(axis, keepdims=True))
    vanishes = peak < jnp.finfo(vector.dtype).tiny ** 0.75
    scaled = jnp.where(vanishes, 1, vector / jnp.where(vanishes, 1, peak))
    length = jnp.sqrt(jnp.sum(scaled**2, axis, keepdims=True))
    return jnp.where(vanishes, 0, peak * length), jnp.where(vanishes, 0, scaled / length)
