"""The Fourier neural operator of Li et al. (2021), which the paper uses."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.fno._dense import Dense, as_weights
from extremax.fno._spectral import smallest_grid, spectral_convolution


class GeluOperator(eqx.Module):
    """Lift, `depth` layers of v ← GELU(Wv + ℱ⁻¹Rℱv), project, and add to the input.

    R is one complex matrix for each kept mode. The first harmonics of the coordinates are
    lifted with the field, so that the operator can learn a forcing that varies in space.
    """

    lift: Dense
    spectral: tuple[Float[Array, "2 width width ..."], ...]
    pointwise: tuple[Dense, ...]
    hidden: Dense
    project: Dense

    def __init__(
        self,
        channels: int,
        modes: tuple[int, ...],
        *,
        width: int,
        depth: int,
        rng: np.random.Generator,
    ) -> None:
        """Start as the identity, keeping the wavenumbers |k| < modes on each axis."""
        shape = (2, width, width, *smallest_grid(modes)[:-1], modes[-1])
        self.lift = Dense(channels + 2 * len(modes), width, rng)
        self.spectral = tuple(
            as_weights(rng.normal(size=shape) / (2 * math.sqrt(width))) for _ in range(depth)
        )
        self.pointwise = tuple(Dense(width, width, rng) for _ in range(depth))
        self.hidden = Dense(width, 2 * width, rng)
        self.project = Dense(2 * width, channels, None)

    @property
    def modes(self) -> tuple[int, ...]:
        """On each axis, the wavenumbers |k| < modes are kept."""
        *leading, last = self.spectral[0].shape[3:]
        return (*((n + 1) // 2 for n in leading), last)

    def __call__(self, field: Float[Array, "channels *grid"]) -> Float[Array, "channels *grid"]:
        """Return the next field, on the grid of this one."""
        angles = np.meshgrid(
            *(2 * np.pi * np.arange(n) / n for n in field.shape[1:]), indexing="ij"
        )
        coordinates = np.concatenate([np.cos(angles), np.sin(angles)]).astype(field.dtype)
        v = self.lift(jnp.concatenate([field, coordinates]))
        for weights, pointwise in zip(self.spectral, self.pointwise, strict=True):
            v = jax.nn.gelu(pointwise(v) + spectral_convolution(jax.lax.complex(*weights), v))
        return field + self.project(jax.nn.gelu(self.hidden(v)))
