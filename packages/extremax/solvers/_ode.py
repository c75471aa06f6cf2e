"""Users' own systems: an ordinary differential equation, or any differentiable stepper."""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from extremax._checks import (
    Integer,
    Scalar,
    checked,
    positive,
    real_array,
    require_shape,
)
from extremax.solvers._flow import Flow, step_settings
from extremax.solvers._system import System


def _like_state(name: str, value: object, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
    array = real_array(name, value)
    require_shape(name, array, state.shape)
    return array.astype(state.dtype)


def _require_callable(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function of the state, but is {value!r}.")


def _require_usable(solver: object, adaptive: bool) -> None:
    if not isinstance(solver, diffrax.AbstractSolver):
        raise TypeError(
            f"solver must be a diffrax solver, such as `diffrax.Kvaerno5()`, but is {solver!r}."
        )
    name = type(solver).__name__
    if solver.term_structure not in (diffrax.AbstractTerm, diffrax.ODETerm):
        raise ValueError(
            f"{name} needs a split or stochastic equation, and ODE has one vector field. Choose "
            "`diffrax.Tsit5()` or `diffrax.Kvaerno5()`, or wrap your own solve in `solvers.Map`."
        )
    if adaptive and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise ValueError(f"{name} has no error estimate to choose its steps by. Give `substeps=`.")


class ODE(Flow):
    """The flow of x' = vector_field(x) + forcing over a time `dt`.

    By default the inner steps are chosen by error control, so `dt` only sets how often you see the
    state. Where the tolerance cannot be met in 4,096 inner steps, a plain call raises an error and
    a call under `jit`, `vmap` or `grad` returns NaN. The step holds no host callback, so it
    exports, and it can be differentiated in forward and reverse mode.

    Args:
        vector_field: Maps a real array to its rate of change, of the same shape. It may be an
            Equinox module with array parameters. For an equation that depends on time, add time
            (or the cosine and sine of a phase) to the state.
        dt: The time that one call advances.
        solver: Any diffrax solver for a single term. By default `diffrax.Tsit5()`; for a stiff
            equation, `diffrax.Kvaerno5()`.
        substeps: Take this many equal steps instead, with no error control. Check them with
            `error`.
        rtol: The relative error allowed in an inner step. By default 1e-5 in float32 and 1e-8 in
            float64.
        atol: The absolute error allowed. By default `rtol` times a thousandth of the state's
            largest component, so the units of the state do not matter. Set it if components far
            smaller than that matter.
        max_step: The longest inner step under error control.
    """

    vector_field: Callable[..., Any]
    solver: diffrax.AbstractSolver
    dt: float = eqx.field(static=True)
    substeps: int | None = eqx.field(static=True)
    rtol: float | None = eqx.field(static=True)
    atol: float | None = eqx.field(static=True)
    max_step: float | None = eqx.field(static=True)

    @checked
    def __init__(
        self,
        vector_field: Callable[..., Any] | Any,
        dt: Scalar,
        *,
        solver: diffrax.AbstractSolver | Any = None,
        substeps: Integer | None = None,
        rtol: Scalar | None = None,
        atol: Scalar | None = None,
        max_step: Scalar | None = None,
    ) -> None:
        _require_callable("vector_field", vector_field)
        solver = diffrax.Tsit5() if solver is None else solver
        _require_usable(solver, adaptive=substeps is None)
        self.vector_field = vector_field
        self.solver = solver
        self.dt = positive("dt", dt)
        settings = step_settings(self.dt, substeps, rtol, atol, max_step)
        self.substeps, self.rtol, self.atol, self.max_step = settings

    def _solve(
        self, state: Float[Array, "*state"], forcing: Float[Array, "*state"] | None, refinement: int
    ) -> Float[Array, "*state"]:
        def field(x: Float[Array, "*state"]) -> Float[Array, "*state"]:
            rate = _like_state("vector_field(state)", self.vector_field(x), x)
            return rate if forcing is None else rate + forcing

        return self._integrate(self.solver, field, state, refinement)

    def _advice(self) -> str:
        return (
            "If the equation is stiff, pass `solver=diffrax.Kvaerno5()`. If neither helps, the "
            "solution blows up or the vector field is not finite there."
        )


class Map(System):
    """Any differentiable function from a state to the next.

    A stepper knows nothing of the forcing, so half of its impulse is added before the step and half
    after: x ↦ step(x + ½·dt·forcing) + ½·dt·forcing. If `step` is the flow of x' = F(x), this is
    Strang's splitting of x' = F(x) + forcing, accurate to second order in `dt`.

    Args:
        step: Maps a real array to the next, of the same shape. It may be an Equinox module with
            array parameters.
        dt: The time that `step` advances; 1 for a system in discrete time.
        takes_forcing: Call `step(state, forcing)` instead, and leave the forcing to it. Without
            forcing it is passed zeros.
    """

    step: Callable[..., Any]
    dt: float = eqx.field(static=True)
    takes_forcing: bool = eqx.field(static=True)

    @checked
    def __init__(
        self, step: Callable[..., Any] | Any, dt: Scalar, *, takes_forcing: bool = False
    ) -> None:
        _require_callable("step", step)
        self.step = step
        self.dt = positive("dt", dt)
        self.takes_forcing = takes_forcing

    def advance(
        self, state: Float[Array, "*state"], forcing: Float[Array, "*state"] | None
    ) -> Float[Array, "*state"]:
        if self.takes_forcing:
            forcing = jnp.zeros_like(state) if forcing is None else forcing
            return _like_state("step(state, forcing)", self.step(state, forcing), state)
        if forcing is None:
            return _like_state("step(state)", self.step(state), state)
        kick = 0.5 * self.dt * forcing
        return _like_state("step(state)", self.step(state + kick), state) + kick
