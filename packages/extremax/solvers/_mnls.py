"""Deep-water wave envelopes: the modified nonlinear Schrödinger equation."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from extremax._checks import (
    Integer,
    Scalar,
    checked,
    count,
    finite_array,
    positive,
    require_shape,
)
from extremax._types import ArrayInput
from extremax.solvers._exponential import exponential_step, repeat
from extremax.solvers._system import System

_GROUP_SPEED = 0.5
# A step of 1 is accurate up to this wavenumber in the frame of the waves.
_UNIT_STEP_WAVENUMBER = 4 / 3


class MNLS(System):
    """The envelope A of deep-water waves on a periodic line, after Cousins and Sapsis (2016).

        A_t + (½ − c)A_η + (i/8)A_ηη − (1/16)A_ηηη
            + (i/2)|A|²A + (3/2)|A|²A_η + ¼A²A*_η + iAG = forcing,      ℱG = −½|k|·ℱ|A|²

    The grid moves at speed c. A state has shape `(2, points)`: the real part of A, then the
    imaginary part. Lengths are in radians of the carrier wave and times in radians of its period,
    so |A| is a steepness. G, the nonlinear terms and the forcing are filtered to the Fourier modes
    |j| ≤ `kept_modes`. Without forcing, ∫|A|² is conserved.

    Args:
        points: Grid points. Keep `length / points` near π/4 or below, to resolve steep groups.
        dt: The time that one call advances.
        frame_speed: c. The default follows the wave groups; 0 is the frame of the laboratory.
        length: The period of the domain.
        steepness: ε of `initial_state`, whose seas have mean |A|² = 2ε².
        bandwidth: σ of `initial_state`, the standard deviation of its spectrum in wavenumber.
        substeps: Fourth-order exponential Runge–Kutta steps in one call. By default, as many as
            the grid and the frame need.
    """

    points: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    frame_speed: float = eqx.field(static=True)
    length: float = eqx.field(static=True)
    steepness: float = eqx.field(static=True)
    bandwidth: float = eqx.field(static=True)
    substeps: int = eqx.field(static=True)

    def __init__(
        self,
        points: Integer = 1024,
        dt: Scalar = 1.0,
        frame_speed: Scalar = _GROUP_SPEED,
        *,
        length: Scalar = 256 * math.pi,
        steepness: Scalar = 0.05,
        bandwidth: Scalar = 0.1,
        substeps: Integer | None = None,
    ) -> None:
        if np.ndim(frame_speed) != 0 or not math.isfinite(frame_speed):
            raise ValueError(f"frame_speed must be one finite number, but is {frame_speed}.")
        self.points = count("points", points, minimum=12)
        self.dt = positive("dt", dt)
        self.frame_speed = float(frame_speed)
        self.length = positive("length", length)
        self.steepness = positive("steepness", steepness)
        self.bandwidth = positive("bandwidth", bandwidth)
        if substeps is None:
            finest = 2 * math.pi * self.kept_modes / self.length / _UNIT_STEP_WAVENUMBER
            drift = abs(self.frame_speed / _GROUP_SPEED - 1)
            substeps = math.ceil(self.dt * max(1.0, finest) * (1 + drift))
        self.substeps = count("substeps", substeps)

    @property
    def state_shape(self) -> tuple[int, int]:
        """`(2, points)`."""
        return (2, self.points)

    @property
    def kept_modes(self) -> int:
        """The highest Fourier mode that the nonlinear terms and the forcing reach."""
        return self.points // 6

    @property
    def grid(self) -> Float[np.ndarray, " points"]:
        """The positions η of the grid points."""
        return np.arange(self.points) * (self.length / self.points)

    def _modes(self) -> Float[np.ndarray, " points"]:
        return np.rint(np.fft.fftfreq(self.points) * self.points)

    @eqx.filter_jit
    def advance(
        self, state: Float[Array, "2 points"], forcing: Float[Array, "2 points"] | None
    ) -> Float[Array, "2 points"]:
        """Return the envelope one `dt` later."""
        coefficients = _transform(state)
        k = self._modes() * (2 * math.pi / self.length)
        kept = np.abs(self._modes()) <= self.kept_modes
        linear = 1j * ((self.frame_speed - _GROUP_SPEED) * k + k**2 / 8 - k**3 / 16)
        derivative = (1j * k).astype(coefficients.dtype)
        mean_flow = (-0.5 * np.abs(k) * kept)[: self.points // 2 + 1].astype(state.dtype)
        push = 0.0 if forcing is None else _transform(forcing)

        def nonlinear(c: Complex[Array, " points"]) -> Complex[Array, " points"]:
            a, slope = jnp.fft.ifft(c), jnp.fft.ifft(derivative * c)
            density = a.real**2 + a.imag**2
            g = jnp.fft.irfft(mean_flow * jnp.fft.rfft(density), self.points)
            # With w = A*·A_η, the two derivative terms are A·(3w/2 + w*/4).
            w = a.conj() * slope
            rate = jax.lax.complex(1.75 * w.real, 1.25 * w.imag + 0.5 * density + g)
            return jnp.where(kept, push - jnp.fft.fft(a * rate), 0)

        step = exponential_step(
            linear, nonlinear, self.dt / self.substeps, order=4, dtype=coefficients.dtype
        )
        envelope = jnp.fft.ifft(repeat(step, coefficients, self.substeps))
        return jnp.stack([envelope.real, envelope.imag])

    @checked
    def initial_state(self, key: PRNGKeyArray) -> Float[Array, "2 points"]:
        """Return a random sea: a Gaussian spectrum with independent, uniform phases."""
        spacing = 2 * math.pi / self.length
        gaussian = np.exp(-0.5 * (self._modes() * spacing / self.bandwidth) ** 2)
        spectrum = self.steepness**2 * gaussian / (self.bandwidth * math.sqrt(2 * math.pi))
        amplitudes = np.sqrt(2 * spacing * spectrum) * (np.abs(self._modes()) <= self.kept_modes)
        phases = jax.random.uniform(key, (self.points,), maxval=2 * math.pi)
        envelope = jnp.fft.ifft(amplitudes * jnp.exp(1j * phases), norm="forward")
        return jnp.stack([envelope.real, envelope.imag])

    def with_half_step(self) -> System:
        return self._with_twice_the_substeps()

    @checked
    def amplitude(self, state: ArrayInput) -> Float[Array, " points"]:
        """Return |A| at each grid point. Where A is zero, so is the gradient."""
        density = self._density(state)
        flat = density == 0
        return jnp.where(flat, 0, jnp.sqrt(jnp.where(flat, 1, density)))

    @checked
    def local_energy(
        self, state: ArrayInput, centre: Scalar, *, width: Scalar = math.pi / 2
    ) -> Float[Array, ""]:
        """Return ∫|A|²ρ dη, where ρ is a Gaussian window of unit mass that moves with the grid.

        Args:
            state: An envelope.
            centre: The window's position η, not an index. The window wraps round the domain.
            width: The window's standard deviation.
        """
        density = self._density(state)
        centre = finite_array("centre", centre).astype(density.dtype)
        require_shape("centre", centre, ())
        offset = self.grid.astype(density.dtype) - centre
        offset -= self.length * jnp.round(offset / self.length)
        # Normalizing on the grid keeps the mass at one for windows narrower than a cell, too.
        window = jax.nn.softmax(-0.5 * (offset / positive("width", width)) ** 2)
        return jnp.sum(density * window)

    def _density(self, state: ArrayInput) -> Float[Array, " points"]:
        envelope = finite_array("state", state)
        require_shape("state", envelope, self.state_shape)
        return envelope[0] ** 2 + envelope[1] ** 2


def _transform(field: Float[Array, "2 points"]) -> Complex[Array, " points"]:
    return jnp.fft.fft(jax.lax.complex(field[0], field[1]))
