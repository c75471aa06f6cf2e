"""Two-dimensional turbulence under a sinusoidal force."""

import copy
import functools
import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from extremax._checks import Integer, Scalar, checked, count, is_concrete, positive, real_array
from extremax._loops import checkpointed_scan, scan
from extremax._types import Observable
from extremax.solvers._courant import evolve, pace_for
from extremax.solvers._exponential import Coefficients, exponential_step, repeat
from extremax.solvers._system import System
from extremax.solvers._time import Time
from extremax.solvers._torus import fastest_basis, highest_kept
from extremax.solvers._vorticity import Vorticity

_FORCED_WAVENUMBER = 4
_LARGEST_RESOLUTION = 8192
# A longer `dt` is divided, so that a gradient can recompute it in parts.
_LONGEST_INTERVAL = 0.5
# As a multiple of the equal steps that are stable in all but the fastest bursts.
_MOST_SUBSTEPS = 1.5
# With equal steps, a gradient keeps two velocity fields a stage, up to this many values.
_STORED_VALUES = 2**24


def _resolving_grid(reynolds: float) -> int:
    """The enstrophy cascade ends at a wavenumber that grows as √Re; 64 points resolve Re = 40."""
    return max(32, 8 * math.ceil(8 * math.sqrt(reynolds / 40)))


def _stable_step(reynolds: float, resolution: int, order: int) -> float:
    """Advection limits the step to about 1/(speed · wavenumber), and speed grows as √Re.

    Above Re = 40 the peaks of speed stand further out and viscosity helps less, which takes a
    margin. The third-order scheme is stable to 0.61 of the fourth-order one's step.
    """
    ratio = max(reynolds, 40) / 40
    speed = math.sqrt(ratio) * min(ratio**0.4, 1.5)
    step = min(0.085, 1.06 / (highest_kept(resolution) * speed))
    return step if order == 4 else 0.61 * step


class Kolmogorov(System):
    """∂ω/∂t + v·∇ω = ∇²ω/Re − 4 cos 4y on [0, 2π)², with v = (∂ψ/∂y, −∂ψ/∂x) and ω = −∇²ψ.

    A state is the vorticity on an `(n, n)` grid whose axis 0 is x. The solver is pseudospectral,
    with exponential Runge–Kutta steps. It discards the mean of the state and of the forcing, and
    their wavenumbers from about n/3 up.

    Args:
        reynolds: The Reynolds number Re.
        resolution: Grid points a side. By default enough for `reynolds`: 64 at Re = 40.
        dt: Time between states.
        substeps: Take this many equal inner steps in each `dt`. By default their length follows
            the speed of the flow. The attribute then holds a number of equal steps that is stable
            in all but the fastest bursts, and `adaptive` is true. A GPU takes those equal steps,
            but for gradients.
        order: Order of the inner steps, 3 or 4. At equal cost, 4 is the more stable.
    """

    reynolds: float = eqx.field(static=True)
    resolution: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    substeps: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    adaptive: bool = eqx.field(static=True, default=False)
    _is_mostly_products: ClassVar[bool] = True
    _gradient_outlier: ClassVar[float | None] = 20.0

    @checked
    def __init__(
        self,
        reynolds: Scalar = 40.0,
        resolution: Integer | None = None,
        dt: Scalar = 0.5,
        *,
        substeps: Integer | None = None,
        order: Integer = 4,
    ) -> None:
        self.reynolds = positive("reynolds", reynolds)
        self.dt = positive("dt", dt)
        if resolution is None:
            resolution = _resolving_grid(self.reynolds)
        self.resolution = count("resolution", resolution, minimum=3 * _FORCED_WAVENUMBER + 1)
        if self.resolution > _LARGEST_RESOLUTION:
            raise ValueError(
                f"resolution must be at most {_LARGEST_RESOLUTION}, but is {self.resolution}."
            )
        if order not in (3, 4):
            raise ValueError(f"order must be 3 or 4, but is {order}.")
        self.order = int(order)
        self.adaptive = substeps is None
        if substeps is None:
            substeps = math.ceil(self.dt / _stable_step(self.reynolds, self.resolution, self.order))
        self.substeps = count("substeps", substeps)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (self.resolution, self.resolution)

    @property
    def _keeps_stages(self) -> bool:
        return 2 * self.order * self.substeps * self.resolution**2 <= _STORED_VALUES

    @property
    def _equation(self) -> Vorticity:
        return Vorticity(self.reynolds, self.resolution, dealiased=not self.adaptive)

    @property
    def _intervals(self) -> int:
        """The parts of each `dt`."""
        return math.ceil(self.dt / _LONGEST_INTERVAL - 1e-9)

    def _modes(
        self, state: Float[Array, "n n"], forcing: Float[Array, "n n"] | None
    ) -> tuple[Coefficients, Coefficients]:
        """Of the state, and of all that drives it."""
        basis, dtype = self._equation.basis, state.dtype
        y = 2 * np.pi * np.arange(self.resolution) / self.resolution
        body = (-_FORCED_WAVENUMBER * np.cos(_FORCED_WAVENUMBER * y)).astype(dtype)
        body = jnp.broadcast_to(body, state.shape)
        source = basis.to_modes(body if forcing is None else body + forcing)
        return basis.to_modes(state) * self._equation.kept.astype(dtype), source

    def _path(
        self, state: Float[Array, "n n"], forcing: Float[Array, "n n"] | None, steps: int
    ) -> Coefficients:
        """The modes after each of so many steps."""
        equation, (modes, source) = self._equation, self._modes(state, forcing)
        if self.adaptive:
            each = self._intervals
            most = math.ceil(_MOST_SUBSTEPS * self.substeps / each)
            pace = pace_for(equation, self.dt / each, self.order, most)
            return evolve(pace, steps * each, modes, source)[each - 1 :: each]
        nonlinear = functools.partial(equation.nonlinear, source=source)
        step = exponential_step(
            equation.linear, nonlinear, self.dt / self.substeps, order=self.order, dtype=state.dtype
        )
        if steps > 1:
            path = scan(lambda c, _: (c := step(c), c), modes, length=steps * self.substeps)[1]
            return path[self.substeps - 1 :: self.substeps]
        if self._keeps_stages:
            return repeat(step, modes, self.substeps)[None]
        return checkpointed_scan(lambda c, _: (step(c), None), modes, self.substeps)[0][None]

    @eqx.filter_jit
    def advance(
        self, state: Float[Array, "n n"], forcing: Float[Array, "n n"] | None
    ) -> Float[Array, "n n"]:
        def by(system: Kolmogorov) -> Callable[[], Array]:
            return lambda: system._equation.basis.to_grid(system._path(state, forcing, 1)[0])

        if not self.adaptive:
            return by(self)()
        # A GPU waits for the host at each turn of a loop whose length depends on the data.
        return jax.lax.platform_dependent(cpu=by(self), default=by(self._with_equal_steps()))

    def _scan(
        self,
        state: Float[Array, "n n"],
        steps: int,
        quantity: Observable,
        t: Time,
        key: PRNGKeyArray | None,
    ) -> tuple[Float[Array, "n n"], PyTree]:
        # A loop inside a loop would copy all that a gradient keeps twice more.
        if type(self) is not Kolmogorov or not (self.adaptive or self._keeps_stages):
            return super()._scan(state, steps, quantity, t, key)
        states = jax.vmap(self._equation.basis.to_grid)(self._path(state, None, steps))
        return states[-1], jax.vmap(quantity)(states)

    @property
    def _revision(self) -> int:
        return 1 if self.adaptive else 0

    @property
    def _runs_alone(self) -> bool:
        return self.adaptive and self._equation.fills_cache

    def _cost(self, state: Float[Array, "n n"]) -> Float[Array, ""] | None:
        if not self.adaptive:
            return None
        return self._equation.speed(self._equation.velocity(self._modes(state, None)[0]))

    def with_half_step(self) -> System:
        return self._with_equal_steps()._with_twice_the_substeps()

    def _with_equal_steps(self) -> "Kolmogorov":
        object.__setattr__(equal := copy.copy(self), "adaptive", False)
        return equal

    def dissipation(self, state: Float[ArrayLike, "... n n"]) -> Float[Array, "..."]:
        """The rate of energy dissipation, ε = mean(ω²)/Re."""
        return jnp.mean(real_array("state", state) ** 2, axis=(-2, -1)) / self.reynolds

    def amplitude(
        self, state: Float[ArrayLike, "... n n"], wavenumber: tuple[int, int] = (1, 0)
    ) -> Float[Array, "..."]:
        """The size of one Fourier coefficient of the vorticity; (1, 0) falls before a burst."""
        modes = jnp.fft.fft2(real_array("state", state), norm="forward")
        for k, n in zip(wavenumber, modes.shape[-2:], strict=True):
            # JAX would clamp the index, and return another wave's amplitude.
            if is_concrete(k) and np.any((k < -n) | (k >= n)):
                raise ValueError(f"A grid of {n} points a side has no wavenumber {wavenumber}.")
        return jnp.abs(modes[..., wavenumber[0], wavenumber[1]])

    def spectral_tail(self, state: Float[ArrayLike, "... n n"]) -> Float[Array, "..."]:
        """The share of ε in the top fifth of the kept wavenumbers: small on a fine enough grid."""
        power = jnp.abs(jnp.fft.fft2(real_array("state", state))) ** 2
        k = np.abs(np.fft.fftfreq(self.resolution, 1 / self.resolution))
        tail = np.maximum.outer(k, k) > 0.8 * highest_kept(self.resolution)
        return jnp.sum(power, axis=(-2, -1), where=tail) / jnp.sum(power, axis=(-2, -1))

    def initial_state(
        self, key: PRNGKeyArray, *, dtype: DTypeLike = jnp.float32
    ) -> Float[Array, "n n"]:
        """A random large-scale flow, which reaches the attractor in some 50 time units."""
        basis = fastest_basis(self.resolution)
        kx, ky = basis.wavenumbers()
        k2 = kx**2 + ky**2
        envelope = ((k2 > 0) * np.exp(-k2 / 8)).astype(dtype)
        noise = jax.random.normal(key, self.state_shape, dtype)
        vorticity = basis.to_grid(basis.to_modes(noise) * envelope)
        return vorticity / jnp.std(vorticity)
