"""A sparse matrix times a vector, kept fast under `vmap` and reverse mode.

Left to JAX, a batched gather reads one number at a time, and its adjoint is a scatter. This
product moves the batch to the last axis, so that one index fetches a neighbour's value in every
run, and its adjoint is the same gather through the transposed matrix.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from extremax._loops import unfused
from extremax.solvers._linear import LinearMap, linear

Slab = tuple[Int[Array, " rows"], Int[Array, "groups 8 rows"], Float[Array, "groups 8 rows"]]
"""Row numbers, then the columns and values of as many entries in each row, padded with zeros."""

Matrix = tuple[PyTree, ...]
"""Slabs. The first has every row; each later one holds the overflow of at most half as many."""

_GROUP = 8  # Gathers fused into one pass over the result.
_LANES = 16  # XLA's CPU gather is vectorized only from this batch size up.


def pack(
    rows: Int[np.ndarray, " entries"],
    columns: Int[np.ndarray, " entries"],
    values: Float[np.ndarray, " entries"],
    size: int,
) -> Matrix:
    """Lay out a square matrix. However uneven its rows, the padding is O(entries + size)."""
    order = np.lexsort((columns, rows))
    rows, columns, values = rows[order], columns[order], values[order]
    lengths = np.bincount(rows, minlength=size)
    place = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
    slabs, members, done = [], np.arange(size), 0
    while len(members):
        width = _GROUP * max(1, math.ceil(np.median(lengths[members] - done) / _GROUP))
        here = (place >= done) & (place < done + width)
        slot = (place[here] - done, np.searchsorted(members, rows[here]))
        slab_columns = np.tile(members.astype(np.int32), (width, 1))
        slab_values = np.zeros(slab_columns.shape)
        slab_columns[slot], slab_values[slot] = columns[here], values[here]
        grouped = (x.reshape(-1, _GROUP, len(members)) for x in (slab_columns, slab_values))
        slabs.append((jnp.asarray(members, jnp.int32), *map(jnp.asarray, grouped)))
        done += width
        members = members[lengths[members] > done]
        if len(members) == 1 < size:
            # XLA turns a scatter to one row into a selection, and its neighbours lose their SIMD.
            members = np.sort([members[0], (members[0] + 1) % size])
    return tuple(slabs)


def _slab_product(slab: Slab, x: Float[Array, "size batch"]) -> Float[Array, "rows batch"]:
    def add_group(total: Array, group: tuple[Array, Array]) -> tuple[Array, None]:
        for columns, values in zip(*group, strict=True):
            # Indices are clamped, so those of a damaged file read nothing outside the array.
            neighbours = x.at[columns].get(mode="clip", wrap_negative_indices=False)
            total = total + values[:, None].astype(x.dtype) * neighbours
        return total, None

    return jax.lax.scan(add_group, jnp.zeros_like(x[: len(slab[0])]), slab[1:])[0]


@jax.jit
def _product(
    matrices: tuple[Matrix, Matrix], x: Float[Array, "*batch size"]
) -> Float[Array, "*batch size"]:
    (first, *overflow), _ = matrices
    batch = math.prod(x.shape[:-1])
    spare = -batch % _LANES if isinstance(batch, int) and batch > 2 else 0

    def apply(x: Array) -> Array:
        padded = jnp.pad(x.reshape(batch, -1).T, ((0, 0), (0, spare)))
        result = _slab_product(first, padded)
        for slab in overflow:
            result = result.at[slab[0]].add(_slab_product(slab, padded), unique_indices=True)
        return result[:, :batch].T.reshape(x.shape)

    return unfused(apply, x, first[0][0])  # The first row is always 0.


_PRODUCT = LinearMap(_product, lambda pair, y: multiply(pair[1], pair[0], y), takes_batches=True)


def multiply(
    matrix: Matrix, transposed: Matrix, x: Float[Array, "*batch size"]
) -> Float[Array, "*batch size"]:
    """Return `matrix @ x`, for each vector along the last axis of `x`."""
    return linear(_PRODUCT, (matrix, transposed), x, x.shape)
