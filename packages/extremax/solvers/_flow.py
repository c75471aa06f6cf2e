"""What the systems that integrate an ordinary differential equation share."""

import abc
from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from extremax._checks import (
    Integer,
    Scalar,
    count,
    finite_array,
    is_concrete,
    positive,
    require_shape,
)
from extremax.solvers._adaptive import MAX_STEPS, Tolerance, adaptive_steps
from extremax.solvers._steppers import Field, configured, fixed_steps
from extremax.solvers._system import System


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
    def _solve(
        self, state: Float[Array, "*state"], forcing: Float[Array, "*state"] | None, refinement: int
    ) -> Float[Array, "*state"]:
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
        for _ in range(refinement):
            state = adaptive_steps(solver, field, state, self.dt / refinement, tolerance)
        return state

    def advance(
        self, state: Float[Array, "*state"], forcing: Float[Array, "*state"] | None
    ) -> Float[Array, "*state"]:
        result = _solve(self, state, forcing, 1)
        if is_concrete(result) and not jnp.isfinite(result).all():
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

    def error(self, state: Float[ArrayLike, "..."] | Any) -> Float[Array, ""]:
        """Estimate the relative error, in the 2-norm, of one call from `state`.

        It is the distance to a solve with steps about half as long; NaN if either solve fails.
        """
        state = finite_array("state", state)
        if self.state_shape is not None:
            require_shape("state", state, self.state_shape)
        coarse, fine = _solve(self, state, None, 1), _solve(self, state, None, 2)
        size = jnp.maximum(jnp.abs(fine).max(), jnp.finfo(state.dtype).tiny)
        norm = jnp.maximum(jnp.linalg.norm((fine / size).ravel()), 1)
        return jnp.linalg.norm(((coarse - fine) / size).ravel()) / norm


@eqx.filter_jit
def _solve(
    flow: Flow,
    state: Float[Array, "*state"],
    forcing: Float[Array, "*state"] | None,
    refinement: int,
) -> Float[Array, "*state"]:
    return flow._solve(state, forcing, refinement)
