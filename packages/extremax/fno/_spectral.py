"""Fourier modes of real fields, independent of the grid that holds them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from extremax._checks import Integer, checked, count, real_array
from extremax._types import ArrayInput

# The share of the variance that the modes dropped along one axis may hold.
_DROPPED = 4e-4
_MOST_MODES = {1: 128, 2: 24, 3: 8}


def smallest_grid(modes: Sequence[int]) -> tuple[int, ...]:
    """The grid that holds the wavenumbers |k| < modes on each axis, and no others."""
    return tuple(2 * m - 1 for m in modes)


def most_modes(grid: Sequence[int]) -> tuple[int, ...]:
    """The most that an operator keeps by default, on each axis."""
    return tuple(min((size + 1) // 2, _MOST_MODES[len(grid)]) for size in grid)


def resolved_modes(fields: Float[np.ndarray, "samples channels *grid"]) -> tuple[int, ...]:
    """On each axis, as many as hold nearly all the variance of `fields`."""
    fluctuations = fields - fields.mean(0) if len(fields) > 1 else fields
    modes = []
    for axis, most in enumerate(most_modes(fields.shape[2:]), start=2):
        power = np.abs(np.moveaxis(np.fft.rfft(fluctuations, axis=axis), axis, 0)) ** 2
        power = power.reshape(len(power), -1).sum(1, dtype=np.float64)
        power[1:] *= 2  # the negative wavenumbers
        needed = int((np.cumsum(power[::-1]) > _DROPPED * power.sum()).sum())
        modes.append(min(max(needed, 4), most))
    return tuple(modes)


def wavenumbers(grid: Sequence[int]) -> Float[np.ndarray, "axes *spectrum"]:
    """The wave vector of each entry of `transform`'s result."""
    leading = [np.fft.fftfreq(n, 1 / n) for n in grid[:-1]]
    return np.stack(np.meshgrid(*leading, np.fft.rfftfreq(grid[-1], 1 / grid[-1]), indexing="ij"))


def transform(field: Float[Array, "..."], dims: int) -> Complex[Array, "..."]:
    """Fourier coefficients over the last `dims` axes, scaled alike on every grid."""
    return jnp.fft.rfftn(field, axes=range(-dims, 0), norm="forward")


def inverse(spectrum: Complex[Array, "..."], grid: Sequence[int]) -> Float[Array, "..."]:
    """The real field on `grid` whose `transform` is `spectrum`."""
    return jnp.fft.irfftn(spectrum, s=grid, axes=range(-len(grid), 0), norm="forward")


def regrid(
    spectrum: Complex[Array, "..."], old: Sequence[int], new: Sequence[int]
) -> Complex[Array, "..."]:
    """Move a spectrum between grids, keeping the modes that both hold.

    An even grid's last mode is dropped: it has no sine, so it cannot be shifted or refined.
    """
    for axis, before, after in zip(range(-len(old), 0), old, new, strict=True):
        kept = (min(before, after) + 1) // 2
        negative, length = (0, after // 2 + 1) if axis == -1 else (kept - 1, after)
        gap = list(spectrum.shape)
        gap[axis] = length - kept - negative
        size = spectrum.shape[axis]
        low = jax.lax.slice_in_dim(spectrum, 0, kept, axis=axis)
        high = jax.lax.slice_in_dim(spectrum, size - negative, size, axis=axis)
        spectrum = jnp.concatenate([low, jnp.zeros(gap, spectrum.dtype), high], axis)
    return spectrum


@checked
def resample(field: ArrayInput, grid: Sequence[Integer]) -> Float[Array, "..."]:
    """Move the last axes of a periodic `field` onto `grid`, by Fourier interpolation or truncation.

    Wavenumbers from half of either grid's size up are dropped.
    """
    field, grid = real_array("field", field), [count("grid", n) for n in grid]
    dims = len(grid)
    if not 0 < dims <= field.ndim:
        raise ValueError(f"grid must give from 1 to {field.ndim} lengths, but gives {dims}.")
    return inverse(regrid(transform(field, dims), field.shape[-dims:], grid), grid)


def spectral_convolution(
    weights: Complex[Array, "outputs inputs *spectrum"], field: Float[Array, "inputs *grid"]
) -> Float[Array, "outputs *grid"]:
    """Multiply each low mode of `field` by its own matrix, and drop the others.

    `weights` is laid out like the spectrum of an odd grid, which may be larger than the field's.
    """
    grid = field.shape[1:]
    block = (*weights.shape[2:-1], 2 * weights.shape[-1] - 1)
    spectrum = regrid(transform(field, len(grid)), grid, block)
    spectrum = jnp.einsum("oi...,i...->o...", weights, spectrum, precision="highest")
    # This plane holds both k and -k. A real result needs them conjugate, which cuFFT assumes.
    plane = spectrum[..., 0]
    axes = tuple(range(1, plane.ndim))
    mirrored = jnp.roll(jnp.flip(plane, axes), 1, axes) if axes else plane
    spectrum = spectrum.at[..., 0].set((plane + mirrored.conj()) / 2)
    return inverse(regrid(spectrum, block, grid), grid)


def bridge(field: Float[Array, "channels ..."], padding: Sequence[float]) -> Float[Array, "..."]:
    """Lengthen each axis by a fraction, with a ramp that joins its end to its start.

    Zeros would leave two jumps, whose Fourier series converge slowly.
    """
    for axis, fraction in enumerate(padding, start=1):
        size = field.shape[axis]
        if extra := round(size * fraction):
            ramp = np.sin(np.pi / 2 * np.arange(1, extra + 1) / (extra + 1)) ** 2
            ramp = jnp.asarray(ramp, field.dtype).reshape(-1, *[1] * (field.ndim - axis - 1))
            first = jax.lax.slice_in_dim(field, 0, 1, axis=axis)
            last = jax.lax.slice_in_dim(field, size - 1, size, axis=axis)
            field = jnp.concatenate([field, last + ramp * (first - last)], axis)
    return field
