"""Checks on states that may be trees of arrays, complex, and hold integers."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact, PyTree

from extremax._checks import finite_array, is_concrete, real_array, require_shape, unmasked
from extremax._types import State


def is_tree(value: object) -> bool:
    """Whether `value` is a tree. A tuple of numbers, or a list that stacks, is one array."""
    if type(value) not in (list, tuple):
        return not jax.tree_util.all_leaves([value]) and value is not None
    leaves = jax.tree.leaves(value, is_leaf=lambda x: type(x) not in (list, tuple))
    if not all(isinstance(leaf, ArrayLike) for leaf in leaves):
        return True
    if type(value) is tuple and any(np.ndim(leaf) or np.iscomplexobj(leaf) for leaf in leaves):
        return True
    return len({np.shape(leaf) for leaf in leaves}) > 1


def is_real_array(value: object) -> bool:
    """Whether `value` is neither a tree nor complex."""
    return not is_tree(value) and not any(map(np.iscomplexobj, jax.tree.leaves(value)))


def named_leaves(tree: PyTree) -> dict[str, PyTree]:
    """The leaves in JAX's order, under names such as `flow.u` or `0`. A bare array's is empty."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def is_integer(leaf: object) -> bool:
    """Whether a leaf holds integers or Booleans."""
    kind = getattr(getattr(leaf, "dtype", None), "kind", None)
    return isinstance(leaf, int) or kind in ("b", "i", "u")


def integer_leaves(value: State) -> set[str]:
    """The names of those leaves. In a tuple of numbers, only one with its own dtype counts."""
    names = {name: leaf for name, leaf in named_leaves(value).items() if name and is_integer(leaf)}
    if not names or is_tree(value):
        return set(names)
    typed = {name for name, leaf in names.items() if not getattr(leaf, "weak_type", False)}
    return {name for name in typed if type(value) is tuple and hasattr(names[name], "dtype")}


def _label(name: str, leaf: str) -> str:
    return f"{name}[{leaf}]" if leaf else name


def _integer_leaf(name: str, value: PyTree) -> Array:
    if not isinstance(value, jax.Array):
        given = np.asarray(unmasked(name, value))
        value = given.astype(jax.dtypes.canonicalize_dtype(given.dtype))
        if not np.array_equal(value, given):
            raise ValueError(
                f"{name} holds integers too large for {value.dtype}. Give it a dtype that holds "
                'them; 64 bits need `jax.config.update("jax_enable_x64", True)`.'
            )
    return jnp.asarray(value, value.dtype)


def _finite_leaf(name: str, value: PyTree) -> Inexact[Array, "..."]:
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        raise TypeError(
            f"{name} is a random key, which cannot be forced or differentiated. Leave it out of "
            "the state, and use `solvers.Map(step, dt, takes_key=True)` or `solvers.SDE`. Or "
            "carry `jax.random.key_data(key)`, and call `jax.random.wrap_key_data` in the step."
        )
    if is_real_array(value):
        return finite_array(name, value)
    array = jnp.asarray(unmasked(name, value))
    if is_concrete(array):
        finite_array(name, np.abs(np.asarray(array)))
    return array


def as_state(name: str, value: State, kept: Collection[str] = ()) -> State:
    """Return `value` with finite JAX arrays of one precision. Integers named in `kept` stay so."""
    if not kept and not is_tree(value):
        return _finite_leaf(name, value)
    leaves = [
        (_integer_leaf if key in kept and is_integer(x) else _finite_leaf)(_label(name, key), x)
        for key, x in named_leaves(value).items()
    ]
    if not leaves:
        raise ValueError(f"{name} holds no array.")
    dtype = real_dtype(leaves)
    leaves = [x if is_integer(x) else x.astype(jnp.promote_types(x.dtype, dtype)) for x in leaves]
    return jax.tree.unflatten(jax.tree.structure(value), leaves)


def real_dtype(state: State) -> np.dtype:
    """The precision of a state: float32 for complex64."""
    return np.dtype(jnp.finfo(jnp.result_type(float, *jax.tree.leaves(state))).dtype)


def matching_leaves(name: str, value: PyTree, state: State) -> list[PyTree]:
    """The part of `value` that goes with each leaf of `state`."""
    try:
        return jax.tree.structure(state).flatten_up_to(value)
    except (ValueError, TypeError):
        # A list may stand for a tuple, and a dict for a class with the same fields.
        found, wanted = named_leaves(value), named_leaves(state)
    if found.keys() != wanted.keys():
        has = f"has {list(found)}" if any(found) else "is one array"
        raise ValueError(f"{name} must have the state's leaves, {list(wanted)}, but {has}.")
    return [found[key] for key in wanted]


def like_state(name: str, value: PyTree, state: State) -> State:
    """Return a rate, forcing or next state in the structure, shapes and dtypes of `state`.

    What an integer leaf cannot hold is returned as real numbers, and never truncated.
    """
    leaves = []
    parts = matching_leaves(name, value, state)
    for part, (key, leaf) in zip(parts, named_leaves(state).items(), strict=True):
        label = _label(name, key)
        fits = is_integer(part) and (leaf.dtype != bool or jnp.result_type(part) == np.bool_)
        if is_integer(leaf) and fits:
            array = jnp.asarray(part, leaf.dtype)
        elif is_tree(part) or is_real_array(part):
            array = real_array(label, part)
        elif jnp.iscomplexobj(leaf):
            array = jnp.asarray(part)
        else:
            raise TypeError(
                f"{label} is complex, but the state is real there. Start from a complex state, "
                "such as `state + 0j`, or return `z.real, z.imag` as separate entries."
            )
        require_shape(label, array, leaf.shape)
        leaves.append(array if is_integer(leaf) else array.astype(leaf.dtype))
    return jax.tree.unflatten(jax.tree.structure(state), leaves)


def like_forcing(value: PyTree, rest: State) -> State:
    """Return a forcing in the form of the zeros `rest`, which it keeps at integer leaves."""
    forcing = like_state("forcing", value, rest)
    return jax.tree.map(lambda u, zero: zero if is_integer(zero) else u, forcing, rest)


def has_blown_up(state: State) -> bool:
    """Whether a state is known to hold NaN or infinity. A traced one is not."""
    return any(is_concrete(x) and not np.isfinite(x).all() for x in jax.tree.leaves(state))
