"""A state of any form, and the phase of its drive, as one real array."""

import copy
import math
from collections.abc import Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._checks import Integer, Scalar, checked, count, positive, real_array
from extremax._meshes import on_any_mesh
from extremax._module import Module
from extremax._states import as_state, integer_leaves, is_integer, named_leaves, real_dtype
from extremax._types import ArrayInput, State
from extremax.solvers._time import as_times

Skeleton = tuple | str | None
"""A leaf's name, `None`, or a kind of container followed by its (key, skeleton) pairs."""

_BITS = 16  # Of an integer, in each part. Float32 holds 24 exactly.


class Layout(Module):
    """How a tree or a complex state becomes the one real array that modes and laws work on.

    A complex leaf is two parts: real, then imaginary. Parts of one shape are stacked along a new
    first axis, so fields keep their grid. Others are flattened and joined, in JAX's order of
    leaves. A real array stays as it is. With a `period`, the first axis gains two last entries:
    the cosine and sine of the phase 2πt/period.

    An integer or Boolean leaf beside real ones is held exactly, in parts of 16 bits from the lowest
    up, and has no gradient. A Python `int` in the example stands for a real number, so write a
    counter as `jnp.int32(0)`.

    Args:
        state: An example of one state.
        period: The period of the system's drive.
        spatial_dims: How many of the last axes are a grid, which the phase must not lengthen. If
            the array has no other axis, it gains a first one.

    Attributes:
        names: Each leaf's path, such as `flow.u`. A bare array's is empty.
        shapes: Each leaf's shape.
        is_complex: Whether each leaf is complex.
        parts_shape: The array's shape without the phase.
        skeleton: The tree in dicts, tuples and lists, which a checkpoint can hold.
        classes: The tree's structure if it has classes of yours. A checkpoint leaves it out.
        integers: The name and the dtype of each integer or Boolean leaf.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    is_complex: tuple[bool, ...] = eqx.field(static=True)
    parts_shape: tuple[int, ...] = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    skeleton: Skeleton = eqx.field(static=True)
    classes: Hashable = eqx.field(static=True, default=None, metadata={"stored": False})
    integers: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())

    @checked
    def __init__(
        self, state: State, period: Scalar | None = None, *, spatial_dims: Integer = 0
    ) -> None:
        leaves = named_leaves(state)
        kept = {name for name in integer_leaves(state) if type(leaves[name]) is not int}
        kept = set() if all(map(is_integer, leaves.values())) else kept
        # Shapes alone describe a state too, and a tuple of them is then a tree.
        if not all(isinstance(x, jax.ShapeDtypeStruct) for x in jax.tree.leaves(state) or [0]):
            state = as_state("state", state, kept)
        leaves = named_leaves(state)
        if len(leaves) < len(jax.tree.leaves(state)):
            raise ValueError("Two leaves of the state have the same name. Rename one.")
        self.names = tuple(leaves)
        self.shapes = tuple(leaf.shape for leaf in leaves.values())
        self.is_complex = tuple(leaf.dtype.kind == "c" for leaf in leaves.values())
        self.integers = tuple((name, leaves[name].dtype.name) for name in leaves if name in kept)
        self.period = None if period is None else positive("period", period)
        self.skeleton = _skeleton(jax.tree.unflatten(jax.tree.structure(state), self.names))
        plain = jax.tree.structure(_grow(self.skeleton)) == jax.tree.structure(state)
        self.classes = None if plain else jax.tree.structure(state)
        parts = [s for s, n in zip(self.shapes, self._part_counts, strict=True) for _ in range(n)]
        if self.skeleton == "" and len(parts) == 1:
            gains_axis = period is not None and len(parts[0]) <= count(
                "spatial_dims", spatial_dims, 0
            )
            self.parts_shape = (1, *parts[0]) if gains_axis else parts[0]
        elif len(set(parts)) == 1:
            self.parts_shape = (len(parts), *parts[0])
        else:
            self.parts_shape = (sum(map(math.prod, parts)),)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the real array."""
        if self.period is None:
            return self.parts_shape
        return (self.parts_shape[0] + 2, *self.parts_shape[1:])

    @property
    def _state_shape(self) -> tuple[int, ...]:
        """The shape of a state that is one array. For a tree, that of its leaves flattened."""
        return self.parts_shape if self.skeleton else self.shapes[0]

    @property
    def _is_identity(self) -> bool:
        return self.skeleton == "" and self.shape == self.shapes[0]

    @property
    def _part_counts(self) -> list[int]:
        """How many real parts each leaf has."""
        bits = {name: 8 * np.dtype(dtype).itemsize for name, dtype in self.integers}
        pairs = zip(self.names, self.is_complex, strict=True)
        return [math.ceil(bits[name] / _BITS) if name in bits else 1 + c for name, c in pairs]

    @property
    def _discrete(self) -> np.ndarray:
        """True at the entries of the array that stand for integer leaves."""
        sizes = [n * math.prod(s) for n, s in zip(self._part_counts, self.shapes, strict=True)]
        marks = np.repeat([name in dict(self.integers) for name in self.names], sizes)
        return np.pad(marks, (0, math.prod(self.shape) - marks.size)).reshape(self.shape)

    @on_any_mesh
    def flatten(self, state: State, t: ArrayInput = 0.0) -> Float[Array, "..."]:
        """Return the real array of a state at time `t`. Both may have leading batch axes."""
        leaves = self._leaves(state)
        if self._is_identity and leaves[0].shape == self.shape and not jnp.iscomplexobj(leaves[0]):
            return leaves[0]
        batch = leaves[0].shape[: max(leaves[0].ndim - len(self.shapes[0]), 0)]
        parts, integers = [], dict(self.integers)
        for name, leaf, shape, is_complex, number in zip(
            self.names, leaves, self.shapes, self.is_complex, self._part_counts, strict=True
        ):
            label = f"state[{name}]" if name else "state"
            if leaf.shape != (*batch, *shape):
                raise ValueError(
                    f"{label} must have shape {shape}, after any batch axes, but has {leaf.shape}."
                )
            if jnp.iscomplexobj(leaf) and not is_complex:
                raise TypeError(f"{label} must be real, as it was in the example of a state.")
            leaf = leaf.reshape(*batch, math.prod(shape))
            if name in integers:
                parts += _split(label, leaf, integers[name], number, real_dtype(leaves))
            else:
                parts += [leaf.real, leaf.imag] if is_complex else [leaf]
        if self.period is not None:
            angle = as_times(t, self.period, parts[0].dtype) * (2 * math.pi / self.period)
            if angle.shape not in ((), batch):
                raise ValueError(f"t must be one time or have shape {batch}, not {angle.shape}.")
            row = (*batch, math.prod(self.shape[1:]))
            parts += [jnp.broadcast_to(wave(angle)[..., None], row) for wave in (jnp.cos, jnp.sin)]
        return jnp.concatenate(parts, axis=-1).reshape(*batch, *self.shape)

    @on_any_mesh
    def unflatten(self, array: ArrayInput) -> State:
        """Undo `flatten`, and drop the phase. After `extremax.load`, your classes are dicts."""
        array = real_array("array", array)
        batch = array.shape[: max(array.ndim - len(self.shape), 0)]
        if array.shape != (*batch, *self.shape):
            raise ValueError(
                f"array must have shape {self.shape}, after any batch axes, but has {array.shape}."
            )
        if self._is_identity:
            return array
        flat, start, leaves = array.reshape(*batch, math.prod(self.shape)), 0, {}
        for name, shape, number in zip(self.names, self.shapes, self._part_counts, strict=True):
            size = math.prod(shape)
            parts = [flat[..., start + k * size : start + (k + 1) * size] for k in range(number)]
            if dtype := dict(self.integers).get(name):
                leaf = _joined(parts, dtype)
            else:
                leaf = jax.lax.complex(*parts) if number == 2 else parts[0]
            leaves[name], start = leaf.reshape((*batch, *shape)), start + number * size
        if self.classes is not None:
            return jax.tree.unflatten(self.classes, leaves.values())
        return jax.tree.map(leaves.get, _grow(self.skeleton))

    def _unforced(self, array: Float[Array, "..."]) -> Float[Array, "..."]:
        """The array of a forcing or a mode, with zeros at integer leaves."""
        return jnp.where(self._discrete, 0, array) if self.integers else array

    def _flatten_forcing(self, forcing: State) -> Float[Array, "..."]:
        """Like `flatten`, with zeros at integer leaves, whatever `forcing` has there."""
        if not self.integers:
            return self.flatten(forcing)
        leaves = named_leaves(forcing)
        zeros = {n: np.zeros(np.shape(leaves[n]), bool) for n, _ in self.integers if n in leaves}
        return self.flatten(leaves | zeros)

    def _without_classes(self) -> "Layout":
        """This layout as a checkpoint holds it."""
        plain = copy.copy(self)
        object.__setattr__(plain, "classes", None)
        return plain

    def _leaves(self, state: State) -> list[Array]:
        """The checked leaves, in the order of `names`, whatever containers hold them."""
        if self.skeleton == "":
            state = as_state("state", state)
        elif isinstance(state, jax.Array | np.ndarray) and state.shape[:1] == (len(self.names),):
            state = list(state)  # What a system makes of a tuple of numbers.
        found = named_leaves(state)
        if found.keys() != set(self.names):
            wanted = f"have the leaves {list(self.names)}" if self.skeleton else "be one array"
            has = f"has the leaves {list(found)}" if any(found) else "is one array"
            raise ValueError(f"state must {wanted}, but {has}.")
        found = as_state("state", found, dict(self.integers)) if self.skeleton else found
        return [found[name] for name in self.names]

    def _like(self, array: Float[Array, "..."], state: State) -> State:
        """One forcing, unflattened into the containers of `state`."""
        tree = self.unflatten(self._unforced(array))
        if self.skeleton == "":
            return tree
        leaves = named_leaves(tree)
        if isinstance(state, jax.Array | np.ndarray):
            return jnp.stack(list(leaves.values()))
        return jax.tree.unflatten(jax.tree.structure(state), map(leaves.get, named_leaves(state)))


def layout_of(state: State, period: float | None = None, *, batched: bool = False) -> Layout:
    """The layout of a checked state, or of each in a batch."""
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[batched:], x.dtype), state)
    return Layout(shapes, period)


def _split(label: str, leaf: Array, dtype: str, number: int, real: np.dtype) -> list[Array]:
    if not is_integer(leaf):
        raise TypeError(
            f"{label} holds floats, but was {dtype} in the example of a state. Keep it an integer; "
            "or, if it stands for a real number, write it as a float in the example."
        )
    leaf = leaf.astype(jax.dtypes.canonicalize_dtype(dtype))
    parts = [(leaf >> _BITS * k) & (2**_BITS - 1) for k in range(number)] if number > 1 else [leaf]
    return [part.astype(real) for part in parts]


def _joined(parts: list[Array], dtype: str) -> Array:
    kind = jax.dtypes.canonicalize_dtype(dtype)
    leaf, *higher = (jnp.round(part).astype(jnp.int32).astype(kind) for part in parts)
    return sum((part << _BITS * k for k, part in enumerate(higher, 1)), leaf)


def _skeleton(tree: PyTree) -> Skeleton:
    if tree is None or isinstance(tree, str):
        return tree
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    kind = type(tree).__name__ if type(tree) in (tuple, list) else "dict"
    return (kind, *((jax.tree_util.keystr(key, simple=True), _skeleton(x)) for key, x in children))


def _grow(skeleton: Skeleton) -> PyTree:
    """The tree of plain containers whose leaves are their names."""
    if not isinstance(skeleton, tuple):
        return skeleton
    kind, *pairs = skeleton
    children = {key: _grow(child) for key, child in pairs}
    return children if kind == "dict" else {"tuple": tuple, "list": list}[kind](children.values())
