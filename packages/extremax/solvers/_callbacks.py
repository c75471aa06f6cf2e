"""Between JAX's batches and a function of NumPy arrays.

Arrays cross as 32-bit words, since JAX rounds a callback's float64 in any thread but the caller's.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from extremax._calls import Failure
from extremax.solvers._host import Host, SimulatorError


def _carrier(dtype: np.dtype) -> np.dtype:
    """The dtype in which values of that one cross."""
    if dtype.itemsize >= 4:
        return dtype
    return np.dtype(np.int32 if dtype.kind in "biu" else np.float32)


def _words(leaf: Array) -> Array:
    leaf = jnp.asarray(leaf, _carrier(np.dtype(leaf.dtype)))
    leaf = jnp.stack([leaf.real, leaf.imag], -1) if jnp.iscomplexobj(leaf) else leaf
    return jax.lax.bitcast_convert_type(leaf, jnp.uint32).ravel()


def _from_words(words: Array, like: jax.ShapeDtypeStruct) -> Array:
    dtype = _carrier(np.dtype(like.dtype))
    real = np.finfo(dtype).dtype if dtype.kind == "c" else dtype
    found = jax.lax.bitcast_convert_type(
        words.reshape(-1, 2) if real.itemsize == 8 else words, real
    )
    found = jax.lax.complex(found[::2], found[1::2]) if dtype.kind == "c" else found
    return found.reshape(like.shape).astype(like.dtype)


def _view(words: np.ndarray, like: jax.ShapeDtypeStruct) -> np.ndarray:
    """From `(rows, words)` to `(rows, *shape)`."""
    found = np.ascontiguousarray(words).view(_carrier(np.dtype(like.dtype)))
    return found.reshape(len(words), *like.shape).astype(like.dtype, copy=False)


def _finite(arrays: Sequence[np.ndarray], rows: int) -> np.ndarray:
    return np.logical_and.reduce([np.isfinite(x.reshape(rows, -1)).all(axis=1) for x in arrays])


class _Exchange:
    """The host's side of one call site."""

    def __init__(
        self,
        host: Host,
        name: str,
        function: Callable[..., object],
        given: PyTree,
        fixed: PyTree,
        result: PyTree,
        has_args: bool,
    ) -> None:
        self.host, self.name, self.function, self.fixed = host, name, function, fixed
        self.leaves, self.structure = jax.tree.flatten(given)
        self.results, self.form = jax.tree.flatten(result)
        self.per_state, self.has_args = len(jax.tree.leaves(given[0])), has_args
        # One Generator cannot give each row of a batch its own noise.
        self.is_random = given[1] is not None

    def __call__(self, *words: object) -> list[np.ndarray]:
        with self.host.callback():
            arrays = [np.asarray(each) for each in words]
            batch = np.broadcast_shapes(*(each.shape[:-1] for each in arrays))
            rows, columns = math.prod(batch), []
            for index, (each, like) in enumerate(zip(arrays, self.leaves, strict=True)):
                if each.shape[:-1] != batch and (
                    index < self.per_state or each.size > each.shape[-1]
                ):
                    each = np.broadcast_to(each, batch + each.shape[-1:])
                columns.append(_view(each.reshape(-1, each.shape[-1]), like))
            found = self._advance(columns, rows)
            return [x.reshape(rows, -1).view(np.uint32).reshape(*batch, -1) for x in found]

    def _advance(self, columns: list[np.ndarray], rows: int) -> list[np.ndarray]:
        found = [np.zeros((rows, *x.shape), _carrier(np.dtype(x.dtype))) for x in self.results]
        alive, failures = _finite(columns[: self.per_state], rows), []
        live, done = np.flatnonzero(alive), np.zeros(rows, bool)
        parts: Sequence[np.ndarray | np.integer] = list(live)
        if self.host.batched and len(live):
            parts = np.array_split(
                live, len(live) if self.is_random else min(self.host.width, len(live))
            )
        while parts:
            calls = [functools.partial(self._arguments, columns, part) for part in parts]
            results, apart = self.host.run(self.function, calls, [part.size for part in parts]), []
            for part, result in zip(parts, results, strict=True):
                if not isinstance(result, Failure):
                    self._store(found, part, result)
                    done[part] = True
                elif part.size > 1:
                    apart += np.array_split(part, 2)
                else:
                    failures.append(result.message)
            parts = apart
        for array in (x for x in found if x.dtype.kind in "fc"):
            array[~done] = np.nan
        sound, witness = _finite(found, rows) & done, None
        if sound.any() and not self.host.has_worked(self.function):
            row = np.flatnonzero(sound)[:1]
            given = self._arguments(columns, row if self.host.batched else row[0])
            witness = given, [array[row] for array in found]
        elif failures and not self.host.has_worked(self.function):
            raise SimulatorError(f"{self.name} failed at its first states. {failures[0]}")
        for why in failures + ["It gave NaN or infinity"] * int(np.sum(done & ~sound)):
            self.host.lose(why)
        if len(live):
            self.host.check(self.function, witness, now=bool(np.any(alive & ~sound)))
        return found

    def _arguments(self, columns: list[np.ndarray], part: np.ndarray | np.integer) -> tuple:
        """What is the same for all the rows of a batch gets no axis for them."""
        states, noise, args = self.structure.unflatten(
            [
                np.array(x[part if len(x) > 1 or i < self.per_state else 0])
                for i, x in enumerate(columns)
            ]
        )
        more = []
        if noise is not None:
            more.append(
                np.random.Generator(np.random.Philox(key=noise.ravel()[:2].astype(np.uint64)))
            )
        if self.has_args:
            args = jax.tree.map(lambda x: x if x.ndim else x.item(), args)
            more.append(eqx.combine(args, copy.copy(self.fixed)))
        return (*states, *more)

    def _store(
        self, found: list[np.ndarray], part: np.ndarray | np.integer, result: object
    ) -> None:
        try:
            leaves = [np.asarray(leaf) for leaf in self.form.flatten_up_to(result)]
        except (ValueError, TypeError):
            leaves = []
        wanted = [(*part.shape, *like.shape) for like in self.results]
        if [x.shape for x in leaves] != wanted or any(x.dtype.kind not in "biufc" for x in leaves):
            what = f"shape {', '.join(str(x.shape) for x in leaves)}"
            what = what if leaves and result is not None else f"a {type(result).__name__}"
            hint = " With `batched=True`, states lie along the first axis." * self.host.batched
            raise ValueError(
                f"{self.name} must return shape {', '.join(map(str, wanted))}, but returned "
                f"{what}.{hint}"
            )
        for array, leaf in zip(found, leaves, strict=True):
            if leaf.dtype.kind == "c" and array.dtype.kind != "c":
                raise ValueError(f"{self.name} returned complex values. Start from complex states.")
            array[part] = leaf


def _callback(exchange: _Exchange, outputs: list[jax.ShapeDtypeStruct]) -> Callable[..., PyTree]:
    """On a CPU, `pure_callback` copies a large array in the thread pool that is waiting for it."""
    if jax.default_backend() != "cpu":
        return functools.partial(jax.pure_callback, exchange, outputs, vmap_method="expand_dims")
    from jax.experimental.buffer_callback import buffer_callback

    def fill(context: object, buffers: list[object], *words: object) -> None:
        for buffer, found in zip(buffers, exchange(*words), strict=True):
            np.asarray(buffer)[...] = found

    return buffer_callback(fill, outputs, vmap_method="expand_dims")


def call_host(
    host: Host,
    name: str,
    function: Callable[..., object],
    states: tuple[PyTree, ...],
    result: PyTree,
    key: PRNGKeyArray | None = None,
    args: PyTree = None,
) -> PyTree:
    """`function(*states, generator, args)`, without those that are `None`, shaped like `result`.

    Under `vmap` all the rows go at once. One that is not finite, or whose call fails, gives NaN.
    """
    arrays, fixed = eqx.partition(args, eqx.is_array)
    given = jax.tree.map(
        jnp.asarray, (states, None if key is None else jax.random.key_data(key), arrays)
    )
    shapes, result = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), (given, result))
    exchange = _Exchange(host, name, function, shapes, fixed, result, args is not None)
    outputs = [jax.eval_shape(_words, like) for like in exchange.results]
    words = _callback(exchange, outputs)(*map(_words, jax.tree.leaves(given)))
    return exchange.form.unflatten(map(_from_words, words, exchange.results))
