"""The map field ↦ left @ field @ right, as a JAX primitive that batches without transposes.

Under `vmap` and `grad`, plain matrix products come out with the batch axis first, and XLA then
spends as long on transposes as on arithmetic. With the batch axis between the two grid axes, each
side is one contiguous matrix product. Being linear, the primitive has derivatives of every order
in both modes, and it lowers to ordinary operations on every platform.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

Factors = Callable[[], tuple[np.ndarray, np.ndarray]]
"""Builds `left` and `right`. It is a compile-time constant, so equal ones should compare equal."""

_primitive = Primitive("extremax_separable")


def separable(
    factors: Factors, field: Float[Array, "m n"], *, transposed: bool = False
) -> Float[Array, "p q"]:
    """Return `left @ (field @ right)`, or its adjoint `(left.T @ field) @ right.T`."""
    return _primitive.bind(field, factors=factors, transposed=transposed)


def _matrices(factors: Factors, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
    left, right = factors()
    return (left.T, right.T) if transposed else (left, right)


def _evaluate(field: Any, *, factors: Factors, transposed: bool) -> Float[Array, "p ... q"]:
    left, right = (np.ascontiguousarray(m, field.dtype) for m in _matrices(factors, transposed))

    def rows(x: Any) -> Any:
        return jnp.dot(left, x.reshape(left.shape[1], -1), precision=jax.lax.Precision.HIGHEST)

    def columns(x: Any) -> Any:
        return jnp.dot(x.reshape(-1, len(right)), right, precision=jax.lax.Precision.HIGHEST)

    both = columns(rows(field)) if transposed else rows(columns(field))
    return both.reshape(left.shape[0], *field.shape[1:-1], right.shape[1])


def _result_type(field: Any, *, factors: Factors, transposed: bool) -> Any:
    left, right = _matrices(factors, transposed)
    return field.update(shape=(left.shape[0], *field.shape[1:-1], right.shape[1]))


def _transpose(cotangent: Any, _: Any, *, factors: Factors, transposed: bool) -> list[Any]:
    return [_primitive.bind(cotangent, factors=factors, transposed=not transposed)]


def _batch(fields: Any, axes: Any, **parameters: Any) -> tuple[Any, int]:
    (field,), (axis,) = fields, axes
    if axis in (0, field.ndim - 1):
        field, axis = jnp.moveaxis(field, axis, 1), 1
    return _primitive.bind(field, **parameters), axis


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_result_type)
ad.deflinear2(_primitive, _transpose)
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
