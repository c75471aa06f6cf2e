"""An untrained surrogate, sized and scaled from its training data."""

import math
from collections.abc import Sequence
from typing import Literal, TypedDict, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax.fno._gelu import GeluOperator
from extremax.fno._product import ProductOperator, excited_modes
from extremax.fno._spectral import most_modes, resolved_modes
from extremax.surrogates._perceptron import Perceptron
from extremax.surrogates._surrogate import Surrogate, standardize
from extremax.surrogates._windows import Windows

_SAMPLES = 512
_MOST_STEPS = 6
_LAYERS = 4


class Design(TypedDict, total=False):
    """The options of `untrained`."""

    spatial_dims: Integer | None
    architecture: str
    modes: Integer | Sequence[Integer] | None
    width: Integer | None
    depth: Integer | None
    padding: Scalar | Sequence[Scalar]


@checked
def untrained(
    data: Windows,
    dt: Scalar,
    *,
    key: PRNGKeyArray,
    spatial_dims: Integer | None = None,
    architecture: Literal["product", "gelu"] | str = "product",
    modes: Integer | Sequence[Integer] | None = None,
    width: Integer | None = None,
    depth: Integer | None = None,
    padding: Scalar | Sequence[Scalar] = 0.0,
) -> Surrogate:
    """Make a surrogate for `data`. Only the training windows are looked at.

    Args:
        data: From `surrogates.windows`.
        dt: The time between snapshots.
        key: Draws the first weights.
        spatial_dims: How many of the state's last axes are a uniform grid, from 0 to 3; the
            others are channels. By default, all. With 0 the network is a small perceptron.
        architecture: `"product"`, shaped like an integrator, or `"gelu"`, the paper's.
        modes: Keep wavenumbers |k| < modes, for all axes or each. By default, enough for
            99.96% of the variance, up to 128, 24 and 8 in one, two and three dimensions.
        width: Products, hidden channels or hidden units.
        depth: Runge–Kutta steps, by default from how far one snapshot is from the next; or
            the GELU network's layers, by default 4.
        padding: The fraction by which to lengthen all axes or each; 0.25 suits one that is
            not periodic.
    """
    shape = data.snapshots.shape[1:]
    pads, modes, width, depth = _design(
        shape, spatial_dims, architecture, modes, width, depth, padding
    )
    dims = len(pads)

    snapshots, starts = np.asarray(data.snapshots), np.asarray(data.training)
    offset, scale, varying = _units(snapshots[: starts[-1] + data.steps + 1], dims)
    starts = starts[:: math.ceil(len(starts) / _SAMPLES)]
    view = jax.jit(jax.vmap(lambda x: standardize(x, offset, scale, varying, pads)))
    fields, following = (np.asarray(view(snapshots[starts + i])) for i in range(2))
    change = float(np.sqrt(np.mean((following - fields) ** 2)))

    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    # The further one snapshot lies from the next, the more steps it takes to get there.
    steps, duration = depth or min(_MOST_STEPS, max(1, math.ceil(7 * change))), 2 * change
    channels, grid = fields.shape[1], fields.shape[2:]
    modes = modes or resolved_modes(fields)
    if not grid:
        network = Perceptron(channels, width=width, depth=steps, duration=duration, rng=rng)
    elif architecture == "gelu":
        network = GeluOperator(channels, modes, width=width, depth=depth or _LAYERS, rng=rng)
    else:
        excited = excited_modes(jnp.asarray(fields), modes)
        aspect = tuple(max(grid) / n for n in grid)
        network = ProductOperator(
            excited, modes, aspect, width=width, depth=steps, duration=duration, rng=rng
        )
    offset, scale = (x.reshape(shape[: len(shape) - dims]) for x in (offset, scale))
    return Surrogate(
        network=network,
        offset=offset,
        scale=scale,
        varying=varying,
        padding=pads,
        dt=positive("dt", dt),
    )


def _design(
    shape: tuple[int, ...],
    spatial_dims: Integer | None = None,
    architecture: str = "product",
    modes: Integer | Sequence[Integer] | None = None,
    width: Integer | None = None,
    depth: Integer | None = None,
    padding: Scalar | Sequence[Scalar] = 0.0,
) -> tuple[tuple[float, ...], tuple[int, ...] | None, int, int | None]:
    """The options of `untrained`, checked: padding and modes for each axis, width and depth."""
    if architecture not in ("product", "gelu"):
        raise ValueError(f"architecture must be 'product' or 'gelu', but is {architecture!r}.")
    dims = len(shape) if spatial_dims is None else count("spatial_dims", spatial_dims, 0)
    if dims > min(3, len(shape)):
        raise ValueError(
            f"spatial_dims must be at most {min(3, len(shape))} for states of shape {shape}, but "
            f"is {dims}. Put channels first, and pass how many axes of space follow them."
        )
    pads = tuple(positive("padding", p, allow_zero=True) for p in _each("padding", padding, dims))
    if modes is not None:
        modes = tuple(count("modes", m) for m in _each("modes", modes, dims))
    if width is None:
        width = _usual_width(architecture, math.prod(shape[: len(shape) - dims]), dims)
    depth = None if depth is None else count("depth", depth)
    return pads, modes, count("width", width), depth


def training_values(shape: tuple[int, ...], steps: int, **design: Unpack[Design]) -> float:
    """Roughly how many numbers an update holds, over `steps` calls of the network in all.

    The options are those of `untrained`. Modes and depth that would be found from the data are
    taken at their largest.
    """
    pads, modes, width, depth = _design(shape, **design)
    architecture = design.get("architecture", "product")
    grid = shape[len(shape) - len(pads) :]
    channels = math.prod(shape) // math.prod(grid)
    kept = modes or most_modes(grid)
    if not grid:
        weights = channels * (channels + 3 * width)
        tape = (depth or _MOST_STEPS) * 4 * (3 * channels + 8 * width)
    elif architecture == "gelu":
        spectrum, depth = math.prod(2 * m for m in kept), depth or _LAYERS
        weights = depth * width**2 * spectrum
        tape = (depth + 2) * width * (6 * math.prod(grid) + 2 * spectrum)
    else:
        cells = math.prod(2.5 * m for m in kept)
        weights = channels * (channels + 3 * width) * cells
        tape = (depth or _MOST_STEPS) * 4 * (12 * width + 4 * channels) * cells
    # Beside the weights lie their gradient, two moments and the best so far, each old and new.
    return 10.0 * weights + steps * tape


def _usual_width(architecture: str, channels: int, dims: int) -> int:
    if not dims:
        return 64
    return 32 if architecture == "gelu" else 2 + 2 * channels + (4 if dims == 1 else 0)


def _each(name: str, value: Scalar | Sequence[Scalar], dims: int) -> tuple[Scalar, ...]:
    values = tuple(value) if isinstance(value, Sequence) else (value,) * dims
    if len(values) != dims:
        raise ValueError(f"{name} must be one number or {dims}, one a spatial axis: got {value}.")
    return values


def _units(
    snapshots: Float[np.ndarray, "snapshots *state"], dims: int
) -> tuple[Float[Array, "..."], Float[Array, "..."], Bool[Array, "*state"] | None]:
    """Each channel's mean and deviation over the cells that vary, and those cells."""
    varying = np.ptp(snapshots, axis=0) > 0
    if not varying.any():
        raise ValueError("The training snapshots are all the same, so there is nothing to learn.")
    space = tuple(range(varying.ndim - dims, varying.ndim))
    weights = varying / np.maximum(varying.sum(space, keepdims=True), 1)
    mean, variance = snapshots.mean(0, dtype=np.float64), snapshots.var(0, dtype=np.float64)
    offset = (weights * mean).sum(space, keepdims=True)
    scale = np.sqrt((weights * (variance + (mean - offset) ** 2)).sum(space, keepdims=True))
    return (
        jnp.asarray(offset, snapshots.dtype),
        jnp.asarray(np.where(scale > 0, scale, 1), snapshots.dtype),
        None if varying.all() else jnp.asarray(varying),
    )
