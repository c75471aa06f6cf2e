"""Users' own steppers."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, PyTree

from extremax._checks import Scalar, checked, positive
from extremax._module import as_tree
from extremax._states import is_integer, like_state
from extremax._types import State
from extremax.solvers._functions import accepts, drive_settings, require_callable
from extremax.solvers._system import System
from extremax.solvers._time import Time


class Map(System):
    """Any differentiable function from a state to the next.

    A stepper knows nothing of the forcing, so half of its impulse is added before the step and half
    after: x ↦ step(x + ½·dt·forcing) + ½·dt·forcing. If `step` is the flow of x' = F(x), this is
    Strang's splitting of x' = F(x) + forcing, accurate to second order in `dt`.

    An integer or Boolean leaf of a tree, such as a counter, is carried exactly and never forced, if
    `step` returns integers there. Other integers stand for real numbers.

    With every option, the call is `step(t, state, forcing, key, args)`. Each that is off drops its
    argument.

    Args:
        step: Maps a state to the next, of the same form: an array or a tree, real or complex. It
            may be an Equinox module with array parameters.
        dt: The time that `step` advances; 1 for a system in discrete time.
        takes_forcing: Call `step(state, forcing)` instead, and leave the forcing to it. Without
            forcing it is passed zeros.
        takes_key: Call `step(state, key)`, with a new random key at each step.
        time_dependent: Call `step(t, state)`, with the time at which the step starts.
        period: The period of that dependence, as for `ODE`.
        args: Call `step(state, args)`. A `Plant` makes its entries inputs, or uncertain.

    Example:
        >>> logistic = solvers.Map(lambda x: 4 * x * (1 - x), dt=1.0)
        >>> print(logistic(jnp.array([0.25])))
        [0.75]
    """

    step: Callable[..., PyTree]
    dt: float = eqx.field(static=True)
    takes_forcing: bool = eqx.field(static=True)
    takes_key: bool = eqx.field(static=True)
    time_dependent: bool = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    args: PyTree = None
    accepts_trees: ClassVar[bool] = True

    @checked
    def __init__(
        self,
        step: Callable[..., PyTree],
        dt: Scalar,
        *,
        takes_forcing: bool = False,
        takes_key: bool = False,
        time_dependent: bool | None = None,
        period: Scalar | None = None,
        args: PyTree = None,
    ) -> None:
        require_callable("step", step)
        self.step, self.args = as_tree(step), args
        self.dt = positive("dt", dt)
        self.takes_forcing, self.takes_key = takes_forcing, takes_key
        self.time_dependent, self.period = drive_settings(time_dependent, period, False)
        names = self._chosen("t", "state", "forcing", "key", "args")
        if not accepts(step, len(names)):
            raise TypeError(
                f"step cannot be called as step({', '.join(names)}). Say what else it takes with "
                "`time_dependent=`, `takes_forcing=`, `takes_key=` and `args=`. With all four the "
                "call is step(t, state, forcing, key, args)."
            )

    @property
    def needs_time(self) -> bool:
        return self.time_dependent

    @property
    def drive_period(self) -> float | None:
        return self.period

    @property
    def needs_key(self) -> bool:
        return self.takes_key

    def advance(self, state: State, forcing: State | None) -> State:
        return self._advance_at(state, forcing, *self._start(state, 0.0, None))

    def _chosen(self, *arguments: PyTree) -> list[PyTree]:
        taken = (
            self.time_dependent,
            True,
            self.takes_forcing,
            self.takes_key,
            self.args is not None,
        )
        return [argument for argument, is_taken in zip(arguments, taken, strict=True) if is_taken]

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        name = f"step({', '.join(self._chosen('t', 'state', 'forcing', 'key', 'args'))})"

        def step(x: State, u: State | None = None) -> State:
            return like_state(name, self.step(*self._chosen(t, x, u, key, self.args)), state)

        def kick(x: State) -> State:
            return jax.tree.map(
                lambda x, u: x if is_integer(x) else x + 0.5 * self.dt * u, x, forcing
            )

        if self.takes_forcing:
            return step(state, jax.tree.map(jnp.zeros_like, state) if forcing is None else forcing)
        return step(state) if forcing is None else kick(step(kick(state)))
