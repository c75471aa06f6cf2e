"""The vorticity equation on the torus, for the kept modes: c' = L·c + N(c) + source."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Bool, Float

from extremax.solvers._exponential import Coefficients
from extremax.solvers._torus import CosineSineBasis, FourierBasis, fastest_basis, highest_kept

# The corners of the square of kept modes hold next to nothing, but would limit the step the
# most. They are cut at this multiple of the highest wavenumber along an axis.
_CORNER = 1.15
# Where viscosity damps the shortest kept wave at least at this rate, what would alias onto it from
# three quarters of the grid is far less than what the grid cuts off.
_WELL_DAMPED = 8.0


@dataclass(frozen=True)
class Vorticity:
    """∂ω/∂t = ∇²ω/Re − v·∇ω + source.

    Unless it is `dealiased`, a well resolved flow forms its products on fewer points along y. Their
    number is a multiple of 8, which keeps every symmetry of the forced flow.
    """

    reynolds: float
    resolution: int
    dealiased: bool = True

    @property
    def basis(self) -> CosineSineBasis | FourierBasis:
        n = self.resolution
        if self.dealiased or highest_kept(n) ** 2 / self.reynolds < _WELL_DAMPED:
            return fastest_basis(n)
        return fastest_basis(n, min(8 * math.ceil(3 * n / 32), n))

    @property
    def highest_wavenumber(self) -> float:
        return _CORNER * highest_kept(self.resolution)

    @property
    def _squares(self) -> Float[np.ndarray, "..."]:
        kx, ky = self.basis.wavenumbers()
        return kx**2 + ky**2

    @property
    def kept(self) -> Bool[np.ndarray, "..."]:
        return (self._squares > 0) & (self._squares <= self.highest_wavenumber**2)

    @property
    def linear(self) -> Float[np.ndarray, "..."]:
        """The diagonal of L."""
        return -self._squares / self.reynolds

    def _velocity(self, c: Coefficients) -> tuple[Array, Array]:
        """−u and v."""
        k2 = self._squares
        minus_psi = c * (-1 / np.where(k2 > 0, k2, np.inf)).astype(c.real.dtype)
        return self.basis.to_factor(minus_psi, dy=1), self.basis.to_factor(minus_psi, dx=1)

    def speed(self, c: Coefficients) -> Float[Array, ""]:
        """The largest |v|."""
        return self.basis.largest_norm(*self._velocity(c))

    def nonlinear(self, c: Coefficients, source: Coefficients) -> Coefficients:
        """N(c) + source."""
        basis, dtype = self.basis, c.real.dtype
        kx, ky = basis.wavenumbers()
        # v·∇ω = (∂x² − ∂y²)(uv) + ∂x∂y(v² − u²) needs four transforms, not five (Basdevant).
        minus_uv, squares = basis.stresses(*self._velocity(c))
        shear = basis.from_product(minus_uv) * (ky**2 - kx**2).astype(dtype)
        strain = basis.from_product(squares, dx=1, dy=1)
        return (source + shear - strain) * self.kept.astype(dtype)
