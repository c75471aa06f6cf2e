"""Linear maps with a hand-written transpose. Unlike `jax.custom_vjp`, they keep forward mode.

The primitive lowers to ordinary operations, on every platform.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

Operator = Callable[[PyTree, Array], Array]
"""Of a tree of given arrays, and of a vector in which it is linear."""

_primitive = Primitive("extremax_linear")


class LinearMap(NamedTuple):
    """`takes_batches` says that both accept leading axes on the vector, and beat `vmap` there."""

    apply: Operator
    transpose: Operator
    takes_batches: bool = False


def linear(operator: LinearMap, given: PyTree, vector: PyTree, shape: tuple) -> Array:
    """Return `operator.apply(given, vector)`, which has that `shape`."""
    arrays, tree = jax.tree.flatten(given)
    return _primitive.bind(vector, *arrays, operator=operator, tree=tree, shape=shape)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def precomputed(function: Callable[..., PyTree], value: PyTree, *arguments: PyTree) -> PyTree:
    """Return `value`, found some faster way, with the derivatives of `function(*arguments)`."""
    return value


@precomputed.defjvp
def _precomputed_jvp(
    function: Callable[..., PyTree], primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]
) -> tuple[PyTree, PyTree]:
    return precomputed(function, *primals), jax.jvp(function, primals[1:], tangents[1:])[1]


def _call(function: Operator, tree: Hashable, *operands: PyTree) -> Array:
    # Constants reach a primitive as NumPy's. Converting the rest would slow a plain call.
    vector, *given = (x if isinstance(x, jax.Array) else jnp.asarray(x) for x in operands)
    return function(jax.tree.unflatten(tree, given), vector)


def _evaluate(*operands: PyTree, operator: LinearMap, tree: Hashable, shape: tuple) -> Array:
    return _call(operator.apply, tree, *operands)


def _jvp(
    primals: Sequence, tangents: Sequence, *, operator: LinearMap, tree: Hashable, shape: tuple
) -> tuple[Array, Array]:
    apply = functools.partial(_call, operator.apply, tree)
    (vector, *arrays), (change, *changes) = primals, map(ad.instantiate_zeros, tangents)
    if not operator.takes_batches:
        return jax.jvp(apply, (vector, *arrays), (change, *changes))
    given = jax.tree.unflatten(tree, arrays)
    result, change = (linear(operator, given, x, shape) for x in (vector, change))
    if not all(isinstance(tangent, ad.Zero) for tangent in tangents[1:]):
        # Derivatives with respect to the given arrays are rare, and are left to JAX.
        change += jax.jvp(functools.partial(apply, vector), arrays, changes)[1]
    return result, change


def _transpose(
    cotangent: PyTree, _: PyTree, *arrays: PyTree, operator: LinearMap, tree: Hashable, shape: tuple
) -> list[Array | None]:
    pulled = _call(operator.transpose, tree, ad.instantiate_zeros(cotangent), *arrays)
    return [pulled, *[None] * len(arrays)]


def _batch(
    operands: Sequence, axes: Sequence, *, operator: LinearMap, tree: Hashable, shape: tuple
) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    vector = batching.bdim_at_front(operands[0], axes[0], size)
    if not operator.takes_batches or any(axis is not None for axis in axes[1:]):
        mapped = jax.tree.unflatten(tree, axes[1:]), 0
        operator = LinearMap(jax.vmap(operator.apply, mapped), jax.vmap(operator.transpose, mapped))
    return linear(operator, jax.tree.unflatten(tree, operands[1:]), vector, (size, *shape)), 0


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(lambda vector, *_, shape, **__: vector.update(shape=shape))
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
