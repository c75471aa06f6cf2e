"""Checks on what users pass in, and the types that the public boundary accepts.

Shapes and dtypes are always checked. Values are checked when they are concrete; under a JAX
transformation a NaN flows through to the output instead, where it stays visible.
"""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from beartype import BeartypeConf, beartype
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree, jaxtyped

Integer = int | np.integer
"""A count, from Python or NumPy."""

Scalar = float | int | np.number | np.ndarray | Array
"""One number, from Python, NumPy or JAX."""

_Function = TypeVar("_Function", bound=Callable[..., object])

_ENABLE_FLOAT64 = 'enable float64 with `jax.config.update("jax_enable_x64", True)`'
_FEWEST_LEVELS = 100

typechecker = beartype(conf=BeartypeConf(is_pep484_tower=True))


def checked(function: _Function) -> _Function:
    """Enforce a public function's annotations; a mismatch raises a `TypeError`."""
    # Writing the checks takes a while, and most functions are never called.
    written = functools.cache(lambda: jaxtyped(typechecker=typechecker)(function))

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        return written()(*args, **kwargs)

    return cast(_Function, call)


def is_concrete(value: object) -> bool:
    """Whether `value` has numbers that Python can look at now."""
    return not isinstance(value, jax.core.Tracer)


def unmasked(name: str, value: PyTree) -> PyTree:
    """Refuse masked entries, whose fill values NumPy's conversions would pass on as data."""
    if isinstance(value, list | tuple):
        return [unmasked(name, item) for item in value]
    if np.ma.is_masked(value):
        raise ValueError(
            f"{name} holds masked values. Leave those samples out, or give the cells a value, as "
            "in `array.filled(0)`."
        )
    return value.data if isinstance(value, np.ma.MaskedArray) else value


def explain_overflow(name: str, given: object) -> None:
    """For an array that came out infinite: raise if it was finite before it was narrowed."""
    if np.isfinite(np.asarray(given)).all():
        raise ValueError(
            f"{name} holds values too large for float32. Rescale them, or {_ENABLE_FLOAT64}."
        )


def warn_of_rounding(name: str, samples: np.ndarray, dtype: np.dtype) -> None:
    """Warn if narrowing to `dtype` takes away most of what tells the samples apart."""
    if samples.dtype.itemsize <= dtype.itemsize or not np.isfinite(samples).all():
        return
    samples, limits = samples.astype(float), np.finfo(dtype)
    spread = np.ptp(samples, axis=0).max()
    if 0 < spread < _FEWEST_LEVELS * max(limits.eps * np.abs(samples).max(), limits.tiny):
        warnings.warn(
            f"Rounding to {dtype} loses most of the variation in {name}. Subtract the offset and "
            f"rescale, or {_ENABLE_FLOAT64}.",
            RuntimeWarning,
            stacklevel=3,
        )


def real_array(name: str, value: object) -> Float[Array, "..."]:
    """Return `value` as one real JAX array, at least float32."""
    if not isinstance(value, jax.Array | np.ndarray):
        leaves = jax.tree.leaves(value)
        arrays_in_tuple = isinstance(value, tuple) and any(np.ndim(leaf) for leaf in leaves)
        if arrays_in_tuple or not isinstance(value, list | tuple | ArrayLike):
            raise TypeError(
                f"{name} must be one array, not a {type(value).__name__}. Flatten a tree with "
                "`solvers.Layout(tree).flatten`, or with "
                "`flat, unravel = jax.flatten_util.ravel_pytree(tree)`, and call `unravel(flat)` "
                "inside your own functions."
            )
    value = unmasked(name, value)
    # Unlike `asarray`, `device_put` compiles nothing for a new shape.
    array = jax.device_put(value) if isinstance(value, np.ndarray) else jnp.asarray(value)
    if jnp.iscomplexobj(array):
        raise TypeError(
            f"{name} must be real, because JAX conjugates gradients of complex inputs. Pass "
            "`jnp.stack([z.real, z.imag])`, and rebuild `z = state[0] + 1j * state[1]` inside "
            "your own functions."
        )
    return array.astype(jnp.promote_types(array.dtype, jnp.float32))


def finite_array(name: str, value: object) -> Float[Array, "..."]:
    """Like `real_array`, and refuse NaN and infinity."""
    array = real_array(name, value)
    if is_concrete(array):
        bad = ~np.isfinite(np.asarray(array))
        if bad.any():
            explain_overflow(name, value)
            first = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
            raise ValueError(
                f"{name} holds {bad.sum()} NaN or infinite values, the first at index {first}. "
                "Remove them, or take a smaller step if they come from a simulation."
            )
    return array


def default_key(key: PRNGKeyArray) -> PRNGKeyArray:
    """A key of JAX's default generator, which is what `jax.random.wrap_key_data` assumes."""
    if jax.random.key_impl(key) == jax.random.key_impl(jax.random.key(0)):
        return key
    return jax.random.key(jax.random.bits(key, dtype=np.uint32))


def require_shape(name: str, array: Array | np.ndarray, shape: Sequence[int]) -> None:
    """Refuse an array whose shape is not `shape`."""
    if array.shape != tuple(shape):
        hint = " Use `jax.vmap` for a batch." if array.shape[1:] == tuple(shape) else ""
        raise ValueError(f"{name} must have shape {tuple(shape)}, but has {array.shape}.{hint}")


def count(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as an `int` of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integer):
        raise TypeError(f"{name} must be a whole number, but is {value!r}.")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {value}.")
    return int(value)


def positive(name: str, value: Scalar, *, allow_zero: bool = False) -> float:
    """Return a concrete `value` as a finite, positive `float`."""
    if np.ndim(value) != 0:
        raise ValueError(f"{name} must be one number, but has shape {np.shape(value)}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        kind = "zero or positive" if allow_zero else "positive"
        raise ValueError(f"{name} must be finite and {kind}, but is {number}.")
    return number
