"""The map field[i] ↦ left[i] @ field[i] @ right, batched without transposes.

Under `vmap` and `grad`, plain matrix products move the batch axis about, and XLA then spends as
long on transposes as on arithmetic. Here it stays first, and each side is one contiguous product.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.solvers._linear import LinearMap, linear

Factors = Callable[[], tuple[np.ndarray, np.ndarray]]
"""Builds `left` and `right`, which may both have a leading axis for several maps side by side.

Its result is cached, so equal ones should compare equal.
"""

_LANES = 16  # A CPU's matrix product is fastest when its rows fill whole SIMD registers.


def separable(
    factors: Factors, field: Float[Array, "*batch parts m n"], *, transposed: bool = False
) -> Float[Array, "*batch parts p q"]:
    """Return `left @ (field @ right)`, or its adjoint `(left.mT @ field) @ right.T`."""
    operator, grid = _linear_map(factors, transposed)
    return linear(operator, (), field, (*field.shape[:-2], *grid))


@functools.cache
def _linear_map(factors: Factors, transposed: bool) -> tuple[LinearMap, tuple[int, int]]:
    """The map, and the last two axes of its result."""
    left, right = factors()
    if transposed:
        left, right = left.mT, right.mT
    width = right.shape[-1]
    right = np.pad(right, [*[(0, 0)] * (right.ndim - 1), (0, -width % _LANES)])

    def rows(x: Array) -> Array:
        each = jnp.broadcast_to(left.astype(x.dtype, "C"), (*x.shape[:-2], *left.shape[-2:]))
        return jnp.matmul(each, x, precision="highest")

    def columns(x: Array) -> Array:
        outer = x.shape[:-3] if right.ndim > 2 else ()
        each = jnp.broadcast_to(right.astype(x.dtype, "C"), (*outer, *right.shape[-2:]))
        flat = jnp.matmul(x.reshape(*outer, -1, x.shape[-1]), each, precision="highest")
        return flat.reshape(*x.shape[:-1], right.shape[-1])

    def apply(_: tuple[()], field: Array) -> Array:
        return (columns(rows(field)) if transposed else rows(columns(field)))[..., :width]

    def transpose(_: tuple[()], field: Array) -> Array:
        return separable(factors, field, transposed=not transposed)

    return LinearMap(apply, transpose, takes_batches=True), (left.shape[-2], width)


def summed(weights: Float[np.ndarray, "2 ..."], pair: Float[Array, "*batch 2 p m n"]) -> Array:
    """The weighted sum of two fields. As a reduction, it would not fuse with its neighbours."""
    return linear(_sums(weights), (), pair, (*pair.shape[:-4], *pair.shape[-3:]))


def doubled(field: Float[Array, "*batch p m n"]) -> Float[Array, "*batch 2 p m n"]:
    """A field twice over."""
    add, repeat, _ = _sums(np.ones((2, 1, 1, 1)))
    shape = (*field.shape[:-3], 2, *field.shape[-3:])
    return linear(LinearMap(repeat, add, takes_batches=True), (), field, shape)


def _sums(weights: Float[np.ndarray, "2 ..."]) -> LinearMap:
    def add(_: tuple[()], pair: Array) -> Array:
        first, second = weights.astype(pair.dtype)
        return first * pair[..., 0, :, :, :] + second * pair[..., 1, :, :, :]

    def repeat(_: tuple[()], field: Array) -> Array:
        return field[..., None, :, :, :] * weights.astype(field.dtype)

    return LinearMap(add, repeat, takes_batches=True)
