"""Two bases for real fields on [0, 2π)², both holding only the modes that the 2/3 rule keeps.

`gradient` gives a field's derivatives (a, b) along y and x in the form that is cheapest to
multiply. `advection` makes (∂x² − ∂y²)(ab) − ∂x∂y(b² − a²) of them, which for a stream function is
−v·∇ω, in four transforms instead of five (Basdevant). Products may be formed on fewer `columns`
than the grid has points along y, and on fewer `rows` along x.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact, Int

from extremax.solvers._linear import LinearMap, linear
from extremax.solvers._separable import doubled, separable, summed

Halves = Float[Array, "2 2 half columns"]
"""Two fields, each `even + odd` at x in [0, π), and `even − odd` half a period further on.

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
    """The matrices of a transform between the modes and the grid, or `Halves` of so many rows."""

    points: int
    columns: int
    dx: int = 0
    dy: int = 0
    half: int | None = None
    to_modes: bool = False

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        n, modes = self.points, _modes_by_parity(self.points)
        x, y = (np.linspace(0, 2 * np.pi, size, endpoint=False) for size in (n, self.columns))
        if self.half:
            x = np.linspace(0, np.pi, self.half, endpoint=False)
        left = _waves(modes if self.half else modes.reshape(2, 1, -1), x, self.dx).swapaxes(1, 2)
        # Towards the modes, integrating by parts moves each derivative onto the wave.
        weight = (-1) ** (self.dx + self.dy) / (len(x) * len(y)) if self.to_modes else 1
        return weight * left, _waves(_modes(n), y, self.dy)


@dataclass(frozen=True)
class _Pair:
    """Two transforms as one, which halves the number of calls."""

    first: _Factors
    second: _Factors

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        left, right = map(np.stack, zip(self.first(), self.second(), strict=True))
        return left, right


def _mixed(w: Halves, z: Halves, sign: int = 1) -> Halves:
    """(bc + ad, bd − ac) of w = (a, b) and z = (c, d). With the other sign, its transpose in z."""

    def times(field: Array, pair: Halves) -> Halves:
        return field[..., :1, :, :] * pair + field[..., 1:, :, :] * pair[..., ::-1, :, :]

    a, b = w[..., :1, :, :, :], w[..., 1:, :, :, :]
    signs = np.array([sign, -sign], z.dtype).reshape(2, 1, 1, 1)
    return times(b, z) + signs * times(a, z[..., ::-1, :, :, :])


_MIXING = LinearMap(_mixed, functools.partial(_mixed, sign=-1), takes_batches=True)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _of_stresses(function: Callable[[Halves], Array], w: Halves) -> Array:
    """A linear function of 2ab and b² − a²."""
    return function(_mixed(w, w))


@_of_stresses.defjvp
def _of_stresses_jvp(
    function: Callable[[Halves], Array], primals: tuple[Halves], tangents: tuple[Halves]
) -> tuple[Array, Array]:
    # Written so, a backward pass keeps the fields once, and passes over them once.
    (w,), (change,) = primals, tangents
    return _of_stresses(function, w), 2 * function(linear(_MIXING, w, change, w.shape))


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

    def _pair(self, half: int, *derivatives: tuple[int, int], to_modes: bool = False) -> _Pair:
        sizes = self.points, self.columns or self.points
        return _Pair(*(_Factors(*sizes, *d, half, to_modes) for d in derivatives))

    def gradient(self, modes: Float[Array, "2 i j"]) -> Halves:
        half = (self.points + 1) // 2
        if self.columns and modes.dtype == jnp.float32:
            # The field is well resolved, so this aliases as little as it rounds.
            half -= half // 16
        return separable(self._pair(half, (0, 1), (1, 0)), doubled(modes))

    def advection(self, fields: Halves) -> Float[Array, "2 i j"]:
        pair = self._pair(fields.shape[2], (0, 0), (1, 1), to_modes=True)
        kx, ky = self.wavenumbers()
        weights = np.stack(np.broadcast_arrays((ky**2 - kx**2) / 2, -1))

        def combined(stresses: Halves) -> Array:
            return summed(weights, separable(pair, stresses, transposed=True))

        return _of_stresses(combined, fields)

    def largest_norm(self, fields: Halves) -> Float[Array, ""]:
        (a, c), (b, d) = fields
        return jnp.sqrt(jnp.max(a * a + b * b + c * c + d * d + 2 * jnp.abs(a * c + b * d)))


@dataclass(frozen=True)
class FourierBasis:
    """Complex coefficients, by FFTs that skip the discarded columns: faster on large grids."""

    points: int
    columns: int | None = None
    rows: int | None = None

    def wavenumbers(self) -> tuple[Float[np.ndarray, "1 j"], Float[np.ndarray, "i 1"]]:
        # Modes are stored as (ky, kx), so that both passes of the FFT run along contiguous rows.
        kx = np.fft.fftfreq(self._rows, 1 / self._rows)
        return kx[None, :].round(), np.arange(highest_kept(self.points) + 1.0)[:, None]

    @property
    def _rows(self) -> int:
        return self.rows or self.points

    def _symbol(self, dx: int, dy: int, dtype: DTypeLike) -> Inexact[np.ndarray, "i j"]:
        kx, ky = self.wavenumbers()
        kept = np.abs(kx) <= highest_kept(self.points)
        return (kept * (1j * kx) ** dx * (1j * ky) ** dy).astype(dtype)

    def _resized(self, modes: Inexact[Array, "i j"], rows: int) -> Inexact[Array, "i rows"]:
        if modes.shape[1] == rows:
            return modes
        k = highest_kept(self.points)
        zeros = jnp.zeros((len(modes), rows - 2 * k - 1), modes.dtype)
        return jnp.concatenate([modes[:, : k + 1], zeros, modes[:, -k:]], axis=1)

    def to_modes(
        self, field: Float[Array, "n m"], dx: int = 0, dy: int = 0
    ) -> Inexact[Array, "i j"]:
        modes = jnp.fft.fft(jnp.fft.rfft(field)[:, : highest_kept(self.points) + 1].T)
        symbol = self._symbol(dx, dy, modes.dtype) * (self.points**2 / field.size)
        return self._resized(modes, self._rows) * symbol

    def to_grid(self, modes: Inexact[Array, "i j"]) -> Float[Array, "n n"]:
        return self._on((self.points, self.points), modes, 0, 0)

    def _on(self, grid: tuple[int, int], modes: Inexact[Array, "i j"], dx: int, dy: int) -> Array:
        symbol = self._symbol(dx, dy, modes.dtype) * (grid[0] * grid[1] / self.points**2)
        return jnp.fft.irfft(jnp.fft.ifft(self._resized(modes * symbol, grid[0])).T, n=grid[1])

    def gradient(self, modes: Inexact[Array, "i j"]) -> tuple[Array, Array]:
        grid = self._rows, self.columns or self.points
        return self._on(grid, modes, 0, 1), self._on(grid, modes, 1, 0)

    def advection(self, fields: tuple[Array, Array]) -> Inexact[Array, "i j"]:
        (a, b), (kx, ky) = fields, self.wavenumbers()
        shear = self.to_modes(a * b) * (ky**2 - kx**2).astype(a.dtype)
        return shear - self.to_modes(b * b - a * a, dx=1, dy=1)

    def largest_norm(self, fields: tuple[Array, Array]) -> Float[Array, ""]:
        a, b = fields
        return jnp.sqrt(jnp.max(a * a + b * b))


def fastest_basis(
    points: int, columns: int | None = None, rows: int | None = None
) -> CosineSineBasis | FourierBasis:
    """The basis that measured faster on a CPU at this size. Only FFTs gain from fewer `rows`."""
    if points <= 160:
        return CosineSineBasis(points, columns)
    return FourierBasis(points, columns, rows)
