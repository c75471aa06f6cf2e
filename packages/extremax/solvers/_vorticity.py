"""The vorticity equation on the torus, for the kept modes: c' = L·c + N(c) + source."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from extremax.solvers._exponential import Coefficients
from extremax.solvers._torus import CosineSineBasis, FourierBasis, fastest_basis, highest_kept

# The corners of the square of kept modes hold next to nothing, but would limit the step the
# most. They are cut at this multiple of the highest wavenumber along an axis.
_CORNER = 1.15
# Where viscosity damps the shortest kept wave at least at this rate, what would alias onto it from
# three quarters of the grid is far less than what the grid cuts off.
_WELL_DAMPED = 8.0
# Such a flow also carries the waves beyond this share of that wavenumber more slowly, as weather
# models do near the poles. It allows longer steps, and adds far less error than the grid's own.
_FULL_SPEED = 0.75
# From this rate, three quarters of the grid alias less than float32 rounds. They then serve along x
# too, and shifts stay a symmetry.
_FULLY_DAMPED = 64.0


@dataclass(frozen=True)
class Vorticity:
    """∂ω/∂t = ∇²ω/Re − v·∇ω + source.

    Unless it is `dealiased`, a well resolved flow slows its shortest waves, and forms its products
    on fewer points along y. Their number is a multiple of 8, which keeps every symmetry of the
    forced flow.
    """

    reynolds: float
    resolution: int
    dealiased: bool = True

    @property
    def _damping(self) -> float:
        return highest_kept(self.resolution) ** 2 / self.reynolds

    @property
    def _is_eased(self) -> bool:
        return not self.dealiased and self._damping >= _WELL_DAMPED

    @property
    def basis(self) -> CosineSineBasis | FourierBasis:
        n = self.resolution
        fewer = min(8 * math.ceil(3 * n / 32), n) if self._is_eased else None
        return fastest_basis(n, fewer, fewer if self._damping >= _FULLY_DAMPED else None)

    @property
    def fastest_wavenumber(self) -> float:
        """A stream turns no wave faster than one of this length."""
        return _CORNER * highest_kept(self.resolution) * (_FULL_SPEED if self._is_eased else 1)

    @property
    def _squares(self) -> Float[np.ndarray, "..."]:
        kx, ky = self.basis.wavenumbers()
        return kx**2 + ky**2

    @property
    def kept(self) -> Bool[np.ndarray, "..."]:
        corner = _CORNER * highest_kept(self.resolution)
        return (self._squares > 0) & (self._squares <= corner**2)

    @property
    def _slowing(self) -> Float[np.ndarray, "..."] | float:
        full = _FULL_SPEED * highest_kept(self.resolution)
        return full / np.maximum(np.sqrt(self._squares), full) if self._is_eased else 1.0

    @property
    def fills_cache(self) -> bool:
        """Whether a CPU is fastest on one state at a time, with all its stages' velocities kept."""
        return 2**10 < self.kept.size <= 2**12

    @property
    def linear(self) -> Float[np.ndarray, "..."]:
        """The diagonal of L."""
        return -self._squares / self.reynolds

    def decay(self, time: Float[Array, ""]) -> Float[Array, "..."]:
        """exp(time·L), from one exponential for each row and each column."""
        kx, ky = self.basis.wavenumbers()
        rates = -(np.concatenate([kx.ravel(), ky.ravel()]) ** 2) / self.reynolds
        along_x, along_y = jnp.split(jnp.exp(time * rates.astype(time.dtype)), [kx.size])
        return along_x.reshape(kx.shape) * along_y.reshape(ky.shape)

    def velocity(self, c: Coefficients) -> PyTree:
        """−u and v, in the form of the basis."""
        k2 = self._squares
        return self.basis.gradient(c * (-1 / np.where(k2 > 0, k2, np.inf)).astype(c.real.dtype))

    def speed(self, velocity: PyTree) -> Float[Array, ""]:
        """The largest |v|."""
        return self.basis.largest_norm(velocity)

    def advection(self, velocity: PyTree, source: Coefficients) -> Coefficients:
        """N + source."""
        kept, slowed = (x.astype(source.real.dtype) for x in (self.kept, self.kept * self._slowing))
        return source * kept + self.basis.advection(velocity) * slowed

    def nonlinear(self, c: Coefficients, source: Coefficients) -> Coefficients:
        """N(c) + source."""
        return self.advection(self.velocity(c), source)
