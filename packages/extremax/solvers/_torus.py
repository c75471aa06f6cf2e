"""Two bases for real fields on [0, 2π)², both holding only the modes that the 2/3 rule keeps.

Each transform can differentiate on the way, `dx` times along axis 0 and `dy` times along axis 1.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact

from extremax.solvers._separable import separable


def highest_kept(points: int) -> int:
    """The highest wavenumber whose quadratic products do not alias onto kept modes."""
    return (points - 1) // 3


def _wavenumbers(points: int) -> Float[np.ndarray, " modes"]:
    k = np.arange(highest_kept(points) + 1.0)
    return np.concatenate([k, k[1:]])


def _waves(points: int, derivative: int) -> Float[np.ndarray, "points modes"]:
    """A derivative of 1, cos x … cos Kx, sin x … sin Kx, which are scaled to be orthonormal."""
    k = _wavenumbers(points)
    is_sine = np.arange(k.size) > highest_kept(points)
    phase = np.outer(2 * np.pi * np.arange(points) / points, k)
    wave = np.cos(phase + np.pi / 2 * (derivative - is_sine))
    return wave * k**derivative * np.sqrt(np.where(k > 0, 2, 1) / points)


@dataclass(frozen=True)
class _Factors:
    points: int
    dx: int
    dy: int
    to_grid: bool

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        x, y = _waves(self.points, self.dx), _waves(self.points, self.dy)
        # Towards the modes, integrating by parts moves each derivative onto the wave.
        return (x, y.T) if self.to_grid else ((-1) ** (self.dx + self.dy) * x.T, y)


@dataclass(frozen=True)
class CosineSineBasis:
    """Real coefficients, by dense matrix products: the faster basis on small grids."""

    points: int

    def wavenumbers(self) -> tuple[Float[np.ndarray, "i 1"], Float[np.ndarray, "1 j"]]:
        k = _wavenumbers(self.points)
        return k[:, None], k[None, :]

    def to_modes(
        self, field: Float[Array, "n n"], dx: int = 0, dy: int = 0
    ) -> Inexact[Array, "i j"]:
        return separable(_Factors(self.points, dx, dy, to_grid=False), field)

    def to_grid(
        self, modes: Inexact[Array, "i j"], dx: int = 0, dy: int = 0
    ) -> Float[Array, "n n"]:
        return separable(_Factors(self.points, dx, dy, to_grid=True), modes)


@dataclass(frozen=True)
class FourierBasis:
    """Complex coefficients, by FFTs that skip the discarded columns: faster on large grids."""

    points: int

    def wavenumbers(self) -> tuple[Float[np.ndarray, "1 j"], Float[np.ndarray, "i 1"]]:
        # Modes are stored as (ky, kx), so that both passes of the FFT run along contiguous rows.
        kx = np.fft.fftfreq(self.points, 1 / self.points)
        return kx[None, :], np.arange(highest_kept(self.points) + 1.0)[:, None]

    def _symbol(self, dx: int, dy: int, dtype: DTypeLike) -> Inexact[np.ndarray, "i j"]:
        kx, ky = self.wavenumbers()
        kept = np.abs(kx) <= highest_kept(self.points)
        return (kept * (1j * kx) ** dx * (1j * ky) ** dy).astype(dtype)

    def to_modes(
        self, field: Float[Array, "n n"], dx: int = 0, dy: int = 0
    ) -> Inexact[Array, "i j"]:
        modes = jnp.fft.fft(jnp.fft.rfft(field)[:, : highest_kept(self.points) + 1].T)
        return modes * self._symbol(dx, dy, modes.dtype)

    def to_grid(
        self, modes: Inexact[Array, "i j"], dx: int = 0, dy: int = 0
    ) -> Float[Array, "n n"]:
        columns = jnp.fft.ifft(modes * self._symbol(dx, dy, modes.dtype))
        return jnp.fft.irfft(columns.T, n=self.points)


def fastest_basis(points: int) -> CosineSineBasis | FourierBasis:
    """The basis that measured faster on a CPU at this size."""
    return CosineSineBasis(points) if points <= 160 else FourierBasis(points)
