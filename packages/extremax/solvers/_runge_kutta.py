"""Classical Runge–Kutta steps that compile quickly, for a rate that is a network."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

# For each classical fourth-order stage: how far along the last slope it looks, and its weight.
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))


def integrate(
    rate: Callable[[Array], Array], state: Inexact[Array, "*state"], duration: float, steps: int
) -> Inexact[Array, "*state"]:
    """Follow x' = rate(x). The stages are a loop, so that `rate` is compiled only once."""
    stages = jnp.asarray(_STAGES, state.real.dtype) * (duration / steps)

    def step(start: Array, _: None) -> tuple[Array, None]:
        def stage(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
            slope, end = carry
            slope = rate(start + row[0] * slope)
            return (slope, end + row[1] * slope), None

        return jax.lax.scan(stage, (jnp.zeros_like(start), start), stages)[0][1], None

    return jax.lax.scan(step, state, length=steps)[0]
