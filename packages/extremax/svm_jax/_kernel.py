"""Weighted sums of the kernel exp(−|a − b|²), without ever holding its whole matrix.

Points arrive centred and multiplied by √γ, so γ appears in no compiled program.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from extremax._loops import scan, varying_like

# The relative error of a kernel entry beyond which the slower, exact distances are used.
_ROUNDING_LIMIT = 1e-4
# A tile of the kernel matrix fits a core's second-level cache.
_TILE_POINTS, _TILE_CENTRES = 256, 128
_PAGE_CENTRES = 512
_FEW_POINTS, _BLOCK_POINTS, _BLOCK_ENTRIES = 32, 1024, 2**16


def _product(a: Float[Array, "i j"], b: Float[Array, "j k"]) -> Float[Array, "i k"]:
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def _by_products(a: Float[Array, "i r"], b: Float[Array, "j r"]) -> Float[Array, "i j"]:
    squares = jnp.sum(a * a, axis=1)[:, None] + jnp.sum(b * b, axis=1)[None, :]
    return jnp.exp(2 * _product(a, b.T) - squares)


@jax.checkpoint
def _by_differences(a: Float[Array, "i r"], b: Float[Array, "j r"]) -> Float[Array, "i j"]:
    def add_feature(k: Int[ArrayLike, ""], total: Float[Array, "i j"]) -> Float[Array, "i j"]:
        return total + jnp.square(a[:, k, None] - b[None, :, k])

    zeros = jnp.zeros((a.shape[0], b.shape[0]), a.dtype)
    return jnp.exp(-jax.lax.fori_loop(0, a.shape[1], add_feature, varying_like(zeros, a, b)))


def _with_gram(task: Callable[..., Array], centres: Float[Array, "m r"], *given: Array) -> Array:
    """`task(gram, centres, *given)`, with the cheapest way to the kernel that is accurate.

    |a|² + |b|² − 2a·b is a matrix product, but it cancels digits many kernel widths from the
    origin: for outliers, unscaled features or a large γ. Only the centres need be looked at, since
    an entry is negligible away from them. A GPU would wait for the host at that branch, and takes
    none.
    """
    fast, exact = (functools.partial(task, gram) for gram in (_by_products, _by_differences))

    def cheapest(centres: Array, *given: Array) -> Array:
        rounding = jnp.finfo(centres.dtype).eps * jnp.max(jnp.sum(centres * centres, axis=1))
        return jax.lax.cond(rounding < _ROUNDING_LIMIT, fast, exact, centres, *given)

    return jax.lax.platform_dependent(centres, *given, cpu=cheapest, default=exact)


def gram(a: Float[Array, "i r"], b: Float[Array, "j r"]) -> Float[Array, "i j"]:
    """The matrix exp(−|aᵢ − bⱼ|²)."""
    return _with_gram(lambda gram, b, a: gram(a, b), b, a)


def _blocks(rows: Float[Array, "n r"], most: int) -> Float[Array, "blocks size r"]:
    """As few as hold the rows, filled up with zeros."""
    blocks = -(-len(rows) // most)
    return jnp.pad(rows, ((0, -len(rows) % blocks), (0, 0))).reshape(blocks, -1, rows.shape[1])


def _tiled_sums(
    gram: Callable[[Array, Array], Array], centres: Array, weights: Array, points: Array
) -> Array:
    blocks = _blocks(points, _BLOCK_POINTS)
    entries = _BLOCK_ENTRIES if jax.default_backend() == "cpu" else _BLOCK_ENTRIES * 16
    tiles = [_blocks(x, entries // blocks.shape[1]) for x in (centres, weights)]

    def sums(block: Float[Array, "size r"]) -> Float[Array, "size k"]:
        def add(total: Array, tile: list[Array]) -> tuple[Array, None]:
            return total + _product(tile[1].T, gram(tile[0], block)), None

        zeros = jnp.zeros((weights.shape[1], len(block)), points.dtype)
        return scan(jax.checkpoint(add), zeros, tiles)[0].T

    return jax.lax.map(sums, blocks).reshape(-1, weights.shape[1])[: len(points)]


def traced_sums(
    points: Float[Array, "n r"], centres: Float[Array, "m r"], weights: Float[Array, "m k"]
) -> Float[Array, "n k"]:
    """`gram(points, centres) @ weights` in tiles, for use under any JAX transformation."""
    if jax.export.is_symbolic_dim(n := points.shape[0]) or n <= _FEW_POINTS:
        return _product(gram(points, centres), weights)
    return _with_gram(_tiled_sums, centres, weights, points)


def padded(array: Shaped[np.ndarray, "n ..."], length: int) -> Shaped[np.ndarray, "length ..."]:
    """`array`, lengthened with zeros."""
    result = np.zeros((length, *array.shape[1:]), array.dtype)
    result[: len(array)] = array
    return result


def widened(points: Float[np.ndarray, "n r"]) -> Float[np.ndarray, "n wider"]:
    """`points` with zero features added, so that a sweep over r shares its compiled programs."""
    extra = -points.shape[1] % 8
    return np.pad(points, ((0, 0), (0, extra))) if extra else points


@jax.jit
def _page_sums(
    points: Float[Array, "n r"],
    centres: Float[Array, "m r"],
    weights: Float[Array, "m k"],
    used: Int[ArrayLike, " 2"],
) -> Float[Array, "n k"]:
    """The sums over the leading `used` points and centres of a page. Padding costs nothing."""
    used = jnp.asarray(used)
    down, across = -(-used[0] // _TILE_POINTS), -(-used[1] // _TILE_CENTRES)
    points = points.reshape(-1, _TILE_POINTS, points.shape[1])
    centres = centres.reshape(-1, _TILE_CENTRES, centres.shape[1])
    weights = weights.reshape(-1, _TILE_CENTRES, weights.shape[1])

    def add_tile(index: Int[Array, ""], sums: Float[Array, "..."]) -> Float[Array, "..."]:
        i, j = jnp.divmod(index, across)
        return sums.at[i].add(_product(gram(points[i], centres[j]), weights[j]))

    sums = jnp.zeros((len(points), _TILE_POINTS, weights.shape[2]), points.dtype)
    return jax.lax.fori_loop(0, down * across, add_tile, sums).reshape(-1, weights.shape[2])


class Pages:
    """Concrete points, on the device in pages of one shape.

    One compiled program then serves every number of points and of centres.
    """

    def __init__(self, points: Float[np.ndarray, "n r"]) -> None:
        points = widened(points)
        self.count, self.dtype = len(points), points.dtype
        self.size = _TILE_POINTS * int(np.clip(1024 // points.shape[1], 1, 64))
        self.starts = range(0, self.count, self.size)
        self.pages = [
            jax.device_put(padded(points[i : i + self.size], self.size)) for i in self.starts
        ]

    def sums(
        self, centres: Float[np.ndarray, "m r"], weights: Float[np.ndarray, "m k"]
    ) -> Float[np.ndarray, "n k"]:
        """`gram(points, centres) @ weights`, with the pages of centres added up in float64."""
        total = np.zeros((self.count, weights.shape[1]))
        for j in range(0, len(centres), _PAGE_CENTRES):
            pair = widened(centres[j : j + _PAGE_CENTRES]), weights[j : j + _PAGE_CENTRES]
            on_device = jax.device_put([padded(x.astype(self.dtype), _PAGE_CENTRES) for x in pair])
            targets = [total[i : i + self.size] for i in self.starts]
            parts = [
                _page_sums(page, *on_device, np.array([len(target), len(pair[0])], np.int32))
                for page, target in zip(self.pages, targets, strict=True)
            ]
            for target, part in zip(targets, parts, strict=True):
                target += np.asarray(part)[: len(target)]
        return total
