"""Loops that also run under `jax.shard_map`.

There an array's type says over which mesh axes it varies, and a loop's carry must keep its type.
A carry that starts as a constant, or as a state that all devices share, has to be cast first.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

# Up to this many steps, keeping one state a step costs less than a second recomputation.
_SINGLE_LEVEL_STEPS = 256

ScanBody = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]


def _axes(tree: PyTree) -> frozenset[str]:
    types = [
        leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
        for leaf in jax.tree.leaves(tree)
        if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct)
    ]
    manual = [kind.manual_axis_type for kind in types]
    return frozenset().union(*(kind.varying for kind in manual if kind is not None))


def _types_vary() -> bool:
    """Within `shard_map`, unless it has `check_vma=False`. Casts need a further trace."""
    axes = jax.sharding.get_abstract_mesh().manual_axes
    return bool(axes and _axes(jax.lax.axis_index(axes[0])))


def varying_like(tree: PyTree, *others: PyTree) -> PyTree:
    """`tree`, with each array typed as varying wherever any array here does."""
    if not _types_vary():
        return tree
    axes = _axes((tree, others))
    return jax.tree.map(
        lambda x: jax.lax.pcast(x, tuple(axes - _axes(x)), to="varying") if eqx.is_array(x) else x,
        tree,
    )


def either(
    condition: Bool[Array, ""], if_true: Callable[[], PyTree], if_false: Callable[[], PyTree]
) -> PyTree:
    """`jax.lax.cond`."""
    if not _types_vary():
        return jax.lax.cond(condition, if_true, if_false)
    both = jax.eval_shape(lambda: (if_true(), if_false()))
    return jax.lax.cond(
        condition, lambda: varying_like(if_true(), both), lambda: varying_like(if_false(), both)
    )


def unfused(function: Callable[[PyTree], PyTree], given: PyTree, zero: Array) -> PyTree:
    """`function(given)`, in a branch that keeps XLA on a CPU from fusing it with its neighbours.

    Fused into a gather or a concatenation, their arithmetic would be repeated, and without SIMD.
    `zero` is a number that the compiler cannot tell to be zero.
    """

    def branch(given: PyTree) -> PyTree:
        def never(given: PyTree) -> PyTree:
            return jax.tree.map(lambda x: x * jnp.nan, function(given))

        return jax.lax.cond(zero == 0, function, never, given)

    return jax.lax.platform_dependent(given, cpu=branch, default=function)


def fixed_carry(body: ScanBody, carry: PyTree, x: PyTree = None) -> PyTree:
    """The first carry of a scan, cast to vary wherever the body would make it."""
    if not _types_vary():
        return carry
    return varying_like(carry, jax.eval_shape(lambda: body(carry, x)[0]))


def _with_fixed_carry(body: ScanBody, carry: PyTree, x: PyTree = None) -> tuple[ScanBody, PyTree]:
    """The body and first carry of a scan, cast so that the body keeps the carry's type."""
    if not _types_vary():
        return body, carry

    def cast(before: PyTree, x: PyTree) -> tuple[PyTree, PyTree]:
        after, output = body(before, x)
        return varying_like(after, before), output

    return cast, fixed_carry(body, carry, x)


def scan(
    body: ScanBody, carry: PyTree, xs: PyTree = None, *, length: int | None = None
) -> tuple[PyTree, PyTree]:
    """`jax.lax.scan`."""
    if _types_vary():
        body, carry = _with_fixed_carry(body, carry, jax.tree.map(lambda x: x[0], xs))
    return jax.lax.scan(body, carry, xs, length=length)


def checkpointed_scan(step: ScanBody, carry: PyTree, steps: int) -> tuple[PyTree, PyTree]:
    """A scan over the steps' indices, whose gradient keeps about √steps carries and one step."""
    step, carry = _with_fixed_carry(step, carry, jnp.int32(0))
    step = jax.checkpoint(step, prevent_cse=False)

    def run(carry: PyTree, first: PyTree, length: int) -> tuple[PyTree, PyTree]:
        return jax.lax.scan(step, carry, first + jnp.arange(length, dtype=jnp.int32))

    if steps <= _SINGLE_LEVEL_STEPS:
        return run(carry, 0, steps)
    inner = math.isqrt(steps)
    outer, rest = divmod(steps, inner)
    block = jax.checkpoint(lambda c, first: run(c, first, inner), prevent_cse=False)
    carry, blocks = jax.lax.scan(block, carry, inner * jnp.arange(outer, dtype=jnp.int32))
    outputs = jax.tree.map(lambda x: x.reshape(outer * inner, *x.shape[2:]), blocks)
    if rest:
        carry, tail = run(carry, outer * inner, rest)
        outputs = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), outputs, tail)
    return carry, outputs
