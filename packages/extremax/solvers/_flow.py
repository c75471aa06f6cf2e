"""What the systems that integrate an ordinary differential equation share."""

import abc

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from extremax._checks import Integer, Scalar, count, positive
from extremax._states import has_blown_up, real_dtype
from extremax._types import ArrayInput, State
from extremax.solvers._adaptive import MAX_STEPS, Tolerance, adaptive_steps
from extremax.solvers._steppers import Field, configured, fixed_steps
from extremax.solvers._system import System
from extremax.solvers._time import Time


def step_settings(
    dt: float,
    substeps: Integer | None,
    rtol: Scalar | None,
    atol: Scalar | None,
    max_step: Scalar | None,
) -> tuple[int | None, float | None, float | None, float | None]:
    """Check `substeps`, `rtol`, `atol` and `max_step`, and return them as Python numbers."""
    if max_step is not None:
        max_step = positive("max_step", max_step)
        if substeps is not None:
            raise ValueError("Give `substeps` for equal steps or `max_step` for adaptive ones.")
        if dt > MAX_STEPS * max_step:
            raise ValueError(f"max_step must be at least dt / {MAX_STEPS}. Lower dt.")
    return (
        None if substeps is None else count("substeps", substeps),
        None if rtol is None else positive("rtol", rtol),
        None if atol is None else positive("atol", atol),
        max_step,
    )


class Flow(System):
    """Takes `substeps` equal steps, or steps under error control if that is `None`."""

    substeps: eqx.AbstractVar[int | None]
    rtol: eqx.AbstractVar[float | None]
    atol: eqx.AbstractVar[float | None]
    max_step: eqx.AbstractVar[float | None]

    @abc.abstractmethod
    def _solve(self, state: State, forcing: State | None, t: Time, refinement: int) -> State:
        """Hand the equation to `_integrate`."""

    @abc.abstractmethod
    def _advice(self) -> str:
        """What else to try when a step fails."""

    def _integrate(
        self, solver: diffrax.AbstractSolver, field: Field, state: PyTree, refinement: int
    ) -> PyTree:
        """Advance by `dt`, in steps `refinement` times shorter than the settings ask for."""
        tolerance = Tolerance(self.rtol, self.atol, self.max_step)
        if self.substeps is not None:
            steps = self.substeps * refinement
            solver = configured(solver, tolerance.allowed(state), self.dt / steps)
            return fixed_steps(solver, field, state, self.dt, steps)
        tighter = refinement**-5
        rtol = tolerance.relative(state) * tighter
        tolerance = Tolerance(rtol, self.atol and self.atol * tighter, self.max_step)
        span = self.dt / refinement
        for part in range(refinement):
            state = adaptive_steps(solver, _later(field, part * span), state, span, tolerance)
        return state

    def advance(self, state: State, forcing: State | None) -> State:
        return self._advance_from(state, forcing, None)

    def with_half_step(self) -> System | None:
        return None if self.substeps is None else self._with_twice_the_substeps()

    def _tolerance(self, state: State) -> float:
        return Tolerance(self.rtol).relative(state) if self.substeps is None else 0.0

    def _advance_from(self, state: State, forcing: State | None, t: Time | None) -> State:
        result = _solve(self, state, forcing, t, 1)
        if has_blown_up(result):
            cause = (
                f"The tolerance could not be met in {MAX_STEPS} inner steps: lower dt."
                if self.substeps is None
                else f"{self.substeps} inner steps gave NaN or infinity: raise `substeps`."
            )
            raise ValueError(
                f"{type(self).__name__} could not advance this state by dt = {self.dt}. {cause} "
                + self._advice()
            )
        return result

    def error(self, state: State, *, t: ArrayInput = 0.0) -> Float[Array, ""]:
        """Estimate the relative error, in the 2-norm, of one call from `state`.

        It is the distance to a solve with steps about half as long; NaN if either solve fails.
        """
        state = self._checked(state)
        time = self._start(state, t, None)[0] if self.needs_time else None
        return _error(self, state, time)


def relative_distance(coarse: State, fine: State) -> Float[Array, ""]:
    """|coarse − fine| / |fine| in the 2-norm, in units of any size."""
    a, b = ravel_pytree(coarse)[0], ravel_pytree(fine)[0]
    size = jnp.maximum(jnp.abs(b).max(), jnp.finfo(b.dtype).tiny)
    return jnp.linalg.norm((a - b) / size) / jnp.maximum(jnp.linalg.norm(b / size), 1)


def _later(field: Field, delay: float) -> Field:
    return lambda time, state: field(time + delay, state)


@eqx.filter_jit
def _solve(
    flow: Flow, state: State, forcing: State | None, t: Time | None, refinement: int
) -> State:
    t = jnp.zeros((), real_dtype(state)) if t is None else t
    return flow._solve(state, forcing, t, refinement)


@eqx.filter_jit
def _error(flow: Flow, state: State, t: Time | None) -> Float[Array, ""]:
    return relative_distance(*(_solve(flow, state, None, t, n) for n in (1, 2)))
