"""Two bases for real fields on [0, 2π)², both holding only the modes that the 2/3 rule keeps.

`to_factor` gives a field in the form that is cheapest to multiply, `stresses` makes uv and v² − u²
of two such, and `from_product` takes those back. Both transforms can differentiate on the way, `dx`
times along axis 0 and `dy` times along axis 1. Products may be formed on fewer `columns` than the
grid has points along axis 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact, Int

from extremax.solvers._separable import separable

Halves = Float[Array, "2 half columns"]
"""A field that is `even + odd` at x in [0, π), and `even − odd` half a period further on.

Each part holds half the modes on half the grid, which saves a third of a transform's work.
"""


def highest_kept(points: int) -> int:
    """The highest wavenumber whose quadratic products do not alias onto kept modes."""
    return (points - 1) // 3


def _modes(points: int) -> Int[np.ndarray, "2 modes"]:
    """Each mode's wavenumber, and whether it is a sine."""
    return np.array([(k, s) for k in range(highest_kept(points) + 1) for s in (0, 1) if k >= s]).T


def _modes_by_parity(points: int) -> Int[np.ndarray, "2 2 modes"]:
    """The same in two equal sets, of even and of odd wavenumbers, filled up with sin 0 = 0."""
    modes = _modes(points)
    sets = [modes[:, modes[0] % 2 == parity].T.tolist() for parity in (0, 1)]
    size = max(map(len, sets))
    return np.array([found + [[0, 1]] * (size - len(found)) for found in sets]).transpose(2, 0, 1)


def _waves(
    modes: Int[np.ndarray, "2 *modes"], x: Float[np.ndarray, " x"], derivative: int
) -> Float[np.ndarray, "..."]:
    """A derivative of the modes at `x`, which becomes the last axis. Their mean square is 1."""
    k, is_sine = modes[..., None]
    scale = np.where(k > 0, np.sqrt(2), 1 - is_sine) * k**derivative
    return scale * np.cos(k * x + np.pi / 2 * (derivative - is_sine))


@dataclass(frozen=True)
class _Factors:
    """The matrices of a transform between the modes and the grid, or its `Halves`."""

    points: int
    columns: int
    dx: int = 0
    dy: int = 0
    halves: bool = False
    to_modes: bool = False

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        n, modes = self.points, _modes_by_parity(self.points)
        x, y = (np.linspace(0, 2 * np.pi, size, endpoint=False) for size in (n, self.columns))
        if self.halves:
            x = np.linspace(0, np.pi, (n + 1) // 2, endpoint=False)
        left = _waves(modes if self.halves else modes.reshape(2, 1, -1), x, self.dx).swapaxes(1, 2)
        # Towards the modes, integrating by parts moves each derivative onto the wave.
        weight = (-1) ** (self.dx + self.dy) / (len(x) * len(y)) if self.to_modes else 1
        return weight * left, _waves(_modes(n), y, self.dy)


def _times(factor: Halves) -> Callable[[Halves], Halves]:
    even, odd = factor[:1], factor[1:]
    return lambda other: even * other + odd * other[::-1]


@jax.custom_jvp
def _stresses(u: Halves, v: Halves) -> tuple[Halves, Halves]:
    return _times(u)(v), _times(v)(v) - _times(u)(u)


@_stresses.defjvp
def _stresses_jvp(
    primals: tuple[Halves, Halves], tangents: tuple[Halves, Halves]
) -> tuple[tuple[Halves, Halves], tuple[Halves, Halves]]:
    # Written so, a backward pass keeps each half of u and v once, and sums over no broadcast.
    (times_u, times_v), (du, dv) = map(_times, primals), tangents
    return _stresses(*primals), (times_u(dv) + times_v(du), 2 * (times_v(dv) - times_u(du)))


@dataclass(frozen=True)
class CosineSineBasis:
    """Real coefficients, by dense matrix products: the faster basis on small grids."""

    points: int
    columns: int | None = None

    def wavenumbers(self) -> tuple[Float[np.ndarray, "2 i 1"], Float[np.ndarray, "1 1 j"]]:
        kx, ky = _modes_by_parity(self.points)[0], _modes(self.points)[0]
        return kx[:, :, None].astype(float), ky[None, None, :].astype(float)

    def to_modes(self, field: Float[Array, "n n"]) -> Float[Array, "2 i j"]:
        factors = _Factors(self.points, self.points, to_modes=True)
        modes = separable(factors, field[None], transposed=True)
        return modes.reshape(2, -1, modes.shape[-1])

    def to_grid(self, modes: Float[Array, "2 i j"]) -> Float[Array, "n n"]:
        factors = _Factors(self.points, self.points)
        return separable(factors, modes.reshape(1, -1, modes.shape[-1]))[0]

    def to_factor(self, modes: Float[Array, "2 i j"], dx: int = 0, dy: int = 0) -> Halves:
        return separable(
            _Factors(self.points, self.columns or self.points, dx, dy, halves=True), modes
        )

    def stresses(self, u: Halves, v: Halves) -> tuple[Halves, Halves]:
        return _stresses(u, v)

    def largest_norm(self, u: Halves, v: Halves) -> Float[Array, ""]:
        squares = jnp.sum(u * u + v * v, axis=0) + 2 * jnp.abs(u[0] * u[1] + v[0] * v[1])
        return jnp.sqrt(jnp.max(squares))

    def from_product(self, product: Halves, dx: int = 0, dy: int = 0) -> Float[Array, "2 i j"]:
        factors = _Factors(
            self.points, self.columns or self.points, dx, dy, halves=True, to_modes=True
        )
        return separable(factors, product, transposed=True)


@dataclass(frozen=True)
class FourierBasis:
    """Complex coefficients, by FFTs that skip the discarded columns: faster on large grids."""

    points: int
    columns: int | None = None

    def wavenumbers(self) -> tuple[Float[np.ndarray, "1 j"], Float[np.ndarray, "i 1"]]:
        # Modes are stored as (ky, kx), so that both passes of the FFT run along contiguous rows.
        kx = np.fft.fftfreq(self.points, 1 / self.points)
        return kx[None, :], np.arange(highest_kept(self.points) + 1.0)[:, None]

    def _symbol(self, dx: int, dy: int, dtype: DTypeLike) -> Inexact[np.ndarray, "i j"]:
        kx, ky = self.wavenumbers()
        kept = np.abs(kx) <= highest_kept(self.points)
        return (kept * (1j * kx) ** dx * (1j * ky) ** dy).astype(dtype)

    def to_modes(
        self, field: Float[Array, "n m"], dx: int = 0, dy: int = 0
    ) -> Inexact[Array, "i j"]:
        modes = jnp.fft.fft(jnp.fft.rfft(field)[:, : highest_kept(self.points) + 1].T)
        return modes * (self._symbol(dx, dy, modes.dtype) * (self.points / field.shape[1]))

    def to_grid(
        self, modes: Inexact[Array, "i j"], dx: int = 0, dy: int = 0
    ) -> Float[Array, "n n"]:
        return self._on(self.points, modes, dx, dy)

    def to_factor(
        self, modes: Inexact[Array, "i j"], dx: int = 0, dy: int = 0
    ) -> Float[Array, "n m"]:
        return self._on(self.columns or self.points, modes, dx, dy)

    def _on(self, columns: int, modes: Inexact[Array, "i j"], dx: int, dy: int) -> Array:
        symbol = self._symbol(dx, dy, modes.dtype) * (columns / self.points)
        return jnp.fft.irfft(jnp.fft.ifft(modes * symbol).T, n=columns)

    from_product = to_modes

    def stresses(self, u: Float[Array, "n m"], v: Float[Array, "n m"]) -> tuple[Array, Array]:
        return u * v, v * v - u * u

    def largest_norm(self, u: Float[Array, "n m"], v: Float[Array, "n m"]) -> Float[Array, ""]:
        return jnp.sqrt(jnp.max(u * u + v * v))


def fastest_basis(points: int, columns: int | None = None) -> CosineSineBasis | FourierBasis:
    """The basis that measured faster on a CPU at this size."""
    return (CosineSineBasis if points <= 160 else FourierBasis)(points, columns)
