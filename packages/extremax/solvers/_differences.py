"""Derivatives of a step that JAX cannot differentiate."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

_Step = Callable[[Array, Array, PyTree], Array]


@eqx.filter_custom_jvp
def differenced(
    state: Array, given: Array, *, step: _Step, rest: PyTree, fixed: ArrayLike
) -> Array:
    """`step(state, given, rest)`. Its derivative takes two steps for each entry of both.

    The entries of the state that are `fixed` are not nudged, and do not set the size of a nudge.
    """
    return step(state, given, rest)


@differenced.def_jvp
def _derivative(
    primals: tuple[Array, Array],
    tangents: tuple[PyTree, PyTree],
    *,
    step: _Step,
    rest: PyTree,
    fixed: ArrayLike,
) -> tuple[Array, Array]:
    state, given = primals
    partials = (
        lambda x: step(jnp.where(fixed, state, x), given, rest),
        lambda u: step(state, u, rest),
    )
    points = (jnp.where(fixed, 0, state), given)
    change = jnp.zeros_like(state)
    for partial, at, tangent in zip(partials, points, tangents, strict=True):
        if tangent is not None:
            change += jnp.tensordot(tangent.ravel(), jacobian(partial, at), 1, precision="highest")
    return step(state, given, rest), change


def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """Central differences, with the nudge that balances truncation against rounding."""
    typical = jnp.sqrt(jnp.mean(at**2))
    sizes = jnp.maximum(jnp.abs(at), jnp.where(typical > 0, typical, 1)).ravel()

    def row(index: Array) -> Array:
        size = sizes[index] * jnp.finfo(at.dtype).eps ** (1 / 3)
        nudge = jnp.zeros_like(sizes).at[index].set(size).reshape(at.shape)
        return (function(at + nudge) - function(at - nudge)) / (2 * size)

    return jax.lax.map(row, jnp.arange(at.size), batch_size=64)
