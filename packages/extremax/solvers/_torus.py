"""Two bases for real fields on [0, 2π)², both holding only the modes that the 2/3 rule keeps.

`to_factor` gives a field in the form that is cheapest to multiply, and `from_product` takes it
back. Both can differentiate on the way, `dx` times along axis 0 and `dy` times along axis 1.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact

from extremax.solvers._separable import separable


def highest_kept(points: int) -> int:
    """The highest wavenumber whose quadratic products do not alias onto kept modes."""
    return (points - 1) // 3


def _modes(points: int, parity: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's wavenumber, and whether it is a sine. Even wavenumbers come before odd ones."""
    highest, parities = highest_kept(points), (0, 1) if parity is None else (parity,)
    pairs = [(k, s) for p in parities for k in range(p, highest + 1, 2) for s in (0, 1) if k >= s]
    k, is_sine = np.transpose(pairs).astype(float)
    return k, is_sine


def _waves(points: int, derivative: int, parity: int | None = None) -> Float[np.ndarray, "x modes"]:
    """A derivative of the cosines and sines, which are scaled to be orthonormal on the grid.

    Those of one parity are sampled on [0, π) only.
    """
    k, is_sine = _modes(points, parity)
    span, samples = (2 * np.pi, points) if parity is None else (np.pi, (points + 1) // 2)
    phase = np.outer(span * np.arange(samples) / samples, k)
    wave = np.cos(phase + np.pi / 2 * (derivative - is_sine))
    return wave * k**derivative * np.sqrt(np.where(k > 0, 2, 1) / points)


@dataclass(frozen=True)
class _Factors:
    points: int
    dx: int
    dy: int
    parity: int | None = None
    to_modes: bool = False

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        x, y = _waves(self.points, self.dx, self.parity), _waves(self.points, self.dy)
        # Towards the modes, integrating by parts moves each derivative onto the wave.
        weight = (-1) ** (self.dx + self.dy) * self.points / len(x) if self.to_modes else 1
        return weight * x, y.T


@dataclass(frozen=True)
class Halves:
    """A field that is `even + odd` at x in [0, π), and `even − odd` half a period further on.

    Each part holds half the modes on half the grid, which saves a third of a transform's work.
    """

    even: Float[Array, "half n"]
    odd: Float[Array, "half n"]

    def __mul__(self, other: "Halves") -> "Halves":
        even = self.even * other.even + self.odd * other.odd
        return Halves(even, self.even * other.odd + self.odd * other.even)

    def __sub__(self, other: "Halves") -> "Halves":
        return Halves(self.even - other.even, self.odd - other.odd)


@dataclass(frozen=True)
class CosineSineBasis:
    """Real coefficients, by dense matrix products: the faster basis on small grids."""

    points: int

    def wavenumbers(self) -> tuple[Float[np.ndarray, "i 1"], Float[np.ndarray, "1 j"]]:
        k = _modes(self.points)[0]
        return k[:, None], k[None, :]

    def to_modes(self, field: Float[Array, "n n"]) -> Inexact[Array, "i j"]:
        return separable(_Factors(self.points, 0, 0, to_modes=True), field, transposed=True)

    def to_grid(self, modes: Inexact[Array, "i j"]) -> Float[Array, "n n"]:
        return separable(_Factors(self.points, 0, 0), modes)

    def to_factor(self, modes: Inexact[Array, "i j"], dx: int = 0, dy: int = 0) -> Any:
        parts = enumerate(jnp.split(modes, [len(_modes(self.points, 0)[0])]))
        return Halves(*(separable(_Factors(self.points, dx, dy, p), part) for p, part in parts))

    def from_product(self, product: Any, dx: int = 0, dy: int = 0) -> Inexact[Array, "i j"]:
        parts = [
            separable(_Factors(self.points, dx, dy, parity, to_modes=True), part, transposed=True)
            for parity, part in enumerate((product.even, product.odd))
        ]
        return jnp.concatenate(parts)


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

    to_factor, from_product = to_grid, to_modes


def fastest_basis(points: int) -> CosineSineBasis | FourierBasis:
    """The basis that measured faster on a CPU at this size."""
    return CosineSineBasis(points) if points <= 160 else FourierBasis(points)
