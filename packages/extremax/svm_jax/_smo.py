"""Sequential minimal optimization on one working set.

The pair is chosen by the second-order rule of Fan, Chen and Lin (JMLR 6, 2005), as in LIBSVM.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from extremax.svm_jax._kernel import gram

# Duplicate points have no curvature between them; the step then runs to a bound.
_LEAST_CURVATURE = 1e-12


class _Progress(NamedTuple):
    change: Float[Array, " q"]
    residual: Float[Array, " q"]
    gap: Float[Array, ""]
    steps: Int[Array, ""]


@jax.jit
def optimize(
    points: Float[Array, "q r"],
    residual: Float[Array, " q"],
    lower: Float[Array, " q"],
    upper: Float[Array, " q"],
    tolerance: Float[Array, ""],
    max_steps: Int[Array, ""],
) -> tuple[Float[Array, " q"], Int[Array, ""]]:
    """Maximize residual·δ − ½ δᵀKδ over lower ≤ δ ≤ upper with Σδ = 0, starting from δ = 0.

    Solving for the change keeps small steps from vanishing beside large coefficients. Padding has
    `lower == upper == 0`, and never moves. Returns δ and the number of steps.
    """
    kernel = gram(points, points)
    index = jnp.arange(len(points))

    def unfinished(state: _Progress) -> Bool[Array, ""]:
        return (state.gap > tolerance) & (state.steps < max_steps)

    def step(state: _Progress) -> _Progress:
        change, residual = state.change, state.residual
        rising = jnp.where(change < upper, residual, -jnp.inf)
        i = jnp.argmax(rising)
        slope = jnp.where(change > lower, jnp.maximum(rising[i] - residual, 0), 0)
        curvature = jnp.maximum(2 - 2 * kernel[i], _LEAST_CURVATURE)
        j = jnp.argmax(slope * slope / curvature)

        room_i, room_j = upper[i] - change[i], change[j] - lower[j]
        length = jnp.minimum(slope[j] / curvature[j], jnp.minimum(room_i, room_j))
        # Landing exactly on a bound is what tells support vectors from the rest.
        new_i = jnp.where(length >= room_i, upper[i], change[i] + length)
        new_j = jnp.where(length >= room_j, lower[j], change[j] - length)
        change = jnp.where(index == i, new_i, jnp.where(index == j, new_j, change))
        residual = residual - length * (kernel[i] - kernel[j])
        return _Progress(change, residual, jnp.max(slope), state.steps + 1)

    gap = jnp.array(jnp.inf, residual.dtype)
    start = _Progress(jnp.zeros_like(residual), residual, gap, jnp.zeros_like(max_steps))
    end = jax.lax.while_loop(unfinished, step, start)
    return end.change, end.steps
