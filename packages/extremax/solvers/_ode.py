"""Users' ordinary differential equations."""

from typing import ClassVar

import diffrax
import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import Integer, Scalar, checked, positive
from extremax._states import like_state
from extremax._types import State
from extremax.solvers._constants import _Miscopied
from extremax.solvers._flow import Flow, step_settings
from extremax.solvers._functions import Equation, as_equation, drive_settings, evaluate
from extremax.solvers._layout import layout_of
from extremax.solvers._system import System
from extremax.solvers._time import Time


def _usable(solver: diffrax.AbstractSolver | type, adaptive: bool) -> diffrax.AbstractSolver:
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
    return solver


class ODE(Flow):
    """The flow of x' = vector_field(x) + forcing over a time `dt`.

    By default the inner steps are chosen by error control, so `dt` only sets how often you see the
    state. Where the tolerance cannot be met in 4,096 inner steps, a plain call raises an error and
    a call under `jit`, `vmap` or `grad` returns NaN. The step holds no host callback, so it
    exports, and it can be differentiated in forward and reverse mode.

    Args:
        vector_field: The rate of change, in the form of the state: an array or a tree, real or
            complex. It is a function of `x`, of `(t, x)` or of `(t, x, args)`, or a
            `diffrax.ODETerm`. It may be an Equinox module with array parameters.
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
        time_dependent: Whether the field depends on `t`. By default, whether it takes `t`.
        args: The field's third argument. Its arrays can be differentiated and vmapped over, and a
            `Plant` makes its entries inputs, or uncertain.
        period: The period of a drive. The field and controllers then get `t` less its whole
            periods, so runs of any length keep their phase in float32, and `extremax.analyze`
            gives the phase to its forecasts and laws.

    Example:
        >>> decay = solvers.ODE(lambda x: -x, dt=1.0)
        >>> print(f"{decay(jnp.ones(1))[0]:.3f}")
        0.368
    """

    vector_field: Equation
    args: PyTree
    solver: diffrax.AbstractSolver = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    substeps: int | None = eqx.field(static=True)
    rtol: float | None = eqx.field(static=True)
    atol: float | None = eqx.field(static=True)
    max_step: float | None = eqx.field(static=True)
    time_dependent: bool = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    _arguments: int = eqx.field(static=True)
    accepts_trees: ClassVar[bool] = True
    _is_continuous: ClassVar[bool] = True

    @checked
    def __init__(
        self,
        vector_field: Equation | diffrax.AbstractTerm,
        dt: Scalar,
        *,
        solver: diffrax.AbstractSolver | type | None = None,
        substeps: Integer | None = None,
        rtol: Scalar | None = None,
        atol: Scalar | None = None,
        max_step: Scalar | None = None,
        time_dependent: bool | None = None,
        args: PyTree = None,
        period: Scalar | None = None,
    ) -> None:
        timed = bool(time_dependent) or period is not None
        self.vector_field, self._arguments = as_equation(
            "vector_field", vector_field, timed=timed, has_args=args is not None
        )
        self.args = args
        self.time_dependent, self.period = drive_settings(
            time_dependent, period, self._arguments > 1
        )
        self.solver = _usable(diffrax.Tsit5() if solver is None else solver, substeps is None)
        self.dt = positive("dt", dt)
        settings = step_settings(self.dt, substeps, rtol, atol, max_step)
        self.substeps, self.rtol, self.atol, self.max_step = settings

    @property
    def needs_time(self) -> bool:
        return self.time_dependent

    @property
    def drive_period(self) -> float | None:
        return self.period

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        return (
            self._advance_from(state, forcing, t)
            if self.needs_time
            else self.advance(state, forcing)
        )

    def _with_constants(self, errors: Array) -> System:
        return self._with("vector_field", _Miscopied(self.vector_field, errors))

    def _solve(self, state: State, forcing: State | None, t: Time, refinement: int) -> State:
        layout = layout_of(state)
        push = None if forcing is None else layout.flatten(forcing)

        def field(elapsed: Time, x: Float[Array, "*flat"]) -> Float[Array, "*flat"]:
            now = t + elapsed if self.time_dependent else t
            rate = evaluate(self.vector_field, self._arguments, now, layout.unflatten(x), self.args)
            rate = layout.flatten(like_state("vector_field(state)", rate, state))
            return rate if push is None else rate + push

        return layout.unflatten(
            self._integrate(self.solver, field, layout.flatten(state), refinement)
        )

    def _advice(self) -> str:
        return (
            "If the equation is stiff, pass `solver=diffrax.Kvaerno5()`. If neither helps, the "
            "solution blows up or the vector field is not finite there."
        )
