"""A Fourier neural operator shaped like a time integrator, for the sake of its gradients."""

import itertools
import math
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float
from scipy.fft import next_fast_len

from extremax.fno._dense import as_weights
from extremax.fno._spectral import inverse, regrid, resample, smallest_grid, transform, wavenumbers
from extremax.solvers._runge_kutta import integrate

# Products of fields of unit variance level off here, so a rollout cannot blow up in finite time.
_BOUND = 8.0
_MEDIA = 2
# A mode with a smaller share of the power is rounding: the data say nothing of its dynamics.
_SILENT = 1e-10


def working_grid(modes: tuple[int, ...]) -> tuple[int, ...]:
    """Where products are taken. Only products of the weakest modes alias on it."""
    return tuple(2 * cast(int, next_fast_len(math.ceil(1.25 * m))) for m in modes)


def smooth_multipliers(
    modes: tuple[int, ...], aspect: tuple[float, ...]
) -> Complex[np.ndarray, "parities functions *spectrum"]:
    """A basis of Fourier multipliers: bumps in log |k| times low powers of the direction of k.

    Each maps real fields to real fields. A few dozen of them approximate derivatives, inverse
    Laplacians and their products, and they tie modes that the data barely excite to the others.
    """
    k = wavenumbers(working_grid(modes)) * np.reshape(aspect, (-1,) + (1,) * len(modes))
    length = np.maximum(np.linalg.norm(k, axis=0), 1.0)
    direction = k / length
    span = math.log(max(2, *((m - 1) * a for m, a in zip(modes, aspect, strict=True))))
    bumps = max(2, round(2.6 * span))
    position = np.minimum(np.log(length) / span * (bumps - 1), bumps)
    radial = np.stack([np.exp(-0.5 * ((position - j) / 0.8) ** 2) for j in range(bumps)])
    even = np.concatenate([radial / radial.sum(0) * d**2 for d in direction])
    even = np.concatenate([even, [1 - (direction**2).sum(0)]])  # the mean, on its own
    parities = itertools.product((False, True), repeat=len(modes))
    return np.stack([even * np.prod(1.4j * direction[list(odd)], axis=0) for odd in parities])


class ProductOperator(eqx.Module):
    """Runge–Kutta steps of one product layer: u' = Lu + f + Σⱼ Cⱼ bound(aⱼ bⱼ (1 + gⱼaⱼ)).

    The factors are a = Au + (a learned field), and b likewise. A, B, C and L are Fourier
    multipliers that vary smoothly with the wave vector, and f is a learned field. Nothing here
    is particular to one equation. There are few weights, so the data fix them all, and the
    Jacobian is right in directions that the data hardly visit.
    """

    factors: Float[Array, "2 width channels parities functions"]
    mixing: Float[Array, "channels width parities functions"]
    linear: Float[Array, "channels channels parities functions"]
    cubic: Float[Array, " width"]
    source: Float[Array, "channels *block"]
    media: Float[Array, "media *block"]
    media_mixing: Float[Array, "2 width media"]
    retention: Float[Array, " channels"]
    excited: Bool[Array, "channels *spectrum"]
    modes: tuple[int, ...] = eqx.field(static=True)
    aspect: tuple[float, ...] = eqx.field(static=True)
    duration: float = eqx.field(static=True)
    depth: int = eqx.field(static=True)

    def __init__(
        self,
        excited: Bool[Array, "channels *spectrum"],
        modes: tuple[int, ...],
        aspect: tuple[float, ...],
        *,
        width: int,
        depth: int,
        duration: float,
        rng: np.random.Generator,
    ) -> None:
        """Start as the identity on the modes that are `excited`, on the working grid.

        `aspect` is the longest side over each side. `duration` is the time that one call
        covers, in units in which the rate is of order one.
        """
        channels, block = len(excited), smallest_grid(modes)
        parities, functions = smooth_multipliers(modes, aspect).shape[:2]
        shape = (2, width, channels, parities)
        factors = rng.normal(size=(*shape, 1)) + 0.3 * rng.normal(size=(*shape, functions))
        self.factors = as_weights(factors / math.sqrt(channels * parities))
        self.mixing = as_weights(np.zeros((channels, width, parities, functions)))
        self.linear = as_weights(np.zeros((channels, channels, parities, functions)))
        self.cubic = as_weights(np.zeros(width))
        self.source = as_weights(np.zeros((channels, *block)))
        self.media = as_weights(np.zeros((_MEDIA, *block)))
        self.media_mixing = as_weights(0.1 * rng.normal(size=(2, width, _MEDIA)))
        self.retention = as_weights(np.zeros(channels))
        self.excited, self.modes, self.aspect = excited, modes, aspect
        self.duration, self.depth = duration, depth

    def __call__(self, field: Float[Array, "channels *grid"]) -> Float[Array, "channels *grid"]:
        """Return the next field, on the grid of this one."""
        dims, grid, work = len(self.modes), field.shape[1:], working_grid(self.modes)
        per_channel = (-1,) + (1,) * dims
        basis = smooth_multipliers(self.modes, self.aspect)
        # Rates grow with wavenumber; this keeps their weights of one size.
        growth = np.maximum(np.linalg.norm(wavenumbers(work), axis=0), 1.0) ** 0.5
        factors = _combine(self.factors, basis)
        mixing, linear = (_combine(w, basis * growth) for w in (self.mixing, self.linear))
        source = regrid(transform(self.source, dims), self.source.shape[1:], work)
        media = jnp.tensordot(self.media_mixing, resample(self.media, work), 1, precision="highest")
        cubic = 0.1 * self.cubic.reshape(per_channel)

        def rate(u: Array) -> Array:
            a, b = (inverse(_apply(factors[i], u), work) + media[i] for i in range(2))
            product = a * b * (1 + cubic * a)
            product = transform(product * jax.lax.rsqrt(1 + (product / _BOUND) ** 2), dims)
            return (_apply(linear, u) + source + _apply(mixing, product)) * self.excited

        start = regrid(transform(field, dims), grid, work) * self.excited
        end = integrate(rate, start, self.duration, self.depth)
        # What the kept modes leave out persists by a learned share.
        retention = self.retention.reshape(per_channel)
        return retention * field + inverse(regrid(end - retention * start, work, grid), grid)


def _combine(weights: Float[Array, "..."], basis: np.ndarray) -> Complex[Array, "..."]:
    real, imaginary = (
        jnp.tensordot(weights, part.astype(weights.dtype), 2, precision="highest")
        for part in (np.real(basis), np.imag(basis))
    )
    return jax.lax.complex(real, imaginary)


def _apply(
    multipliers: Complex[Array, "outputs inputs *spectrum"],
    spectrum: Complex[Array, "inputs *spectrum"],
) -> Complex[Array, "outputs *spectrum"]:
    return (multipliers * spectrum[None]).sum(1)


def excited_modes(
    fields: Float[Array, "samples channels *grid"], modes: tuple[int, ...]
) -> Bool[Array, "channels ..."]:
    """Which kept modes the data hold at all. A conserved mean, for one, is not among them."""
    grid, block = fields.shape[2:], smallest_grid(modes)

    @jax.jit
    def power(fields: Array) -> Array:
        kept = regrid(transform(fields, len(grid)), grid, block)
        return jnp.mean(jnp.abs(regrid(kept, block, working_grid(modes))) ** 2, axis=0)

    # Corner modes are the fastest and the least seen in the data, so they would go unstable.
    k = wavenumbers(working_grid(modes)) / np.reshape(modes, (-1,) + (1,) * len(modes))
    return jax.device_put((np.asarray(power(fields)) > _SILENT) & ((k**2).sum(0) < 1))
