"""Any system as one on real arrays."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._module import Module
from extremax._types import Observable
from extremax.solvers._differences import differenced
from extremax.solvers._layout import Layout
from extremax.solvers._system import System
from extremax.solvers._time import Time
from extremax.solvers._wrapper import Wrapper


class _Flattened(Wrapper):
    """`system` on the arrays of `layout`. Its own input, if it has one, is an array of shares.

    If those hold the drive's phase, the system is autonomous: the phase turns at its own rate,
    whatever the forcing.
    """

    system: System
    layout: Layout

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def input_shape(self) -> tuple[int, ...] | None:
        return self._actuators and (self._actuators.size,)

    @property
    def needs_time(self) -> bool:
        return self.system.needs_time and self.layout.period is None

    @property
    def drive_period(self) -> float | None:
        return self.system.drive_period if self.needs_time else None

    def physical_entries(self, state: Array) -> Array | None:
        layout = self.layout
        own = self.system.physical_entries(layout.unflatten(state))
        if own is None and layout.period is None and not layout.integers:
            return None
        ones = layout.unflatten(jnp.ones_like(state))
        marked = ones if own is None else jax.tree.map(lambda x, at: jnp.where(at, x, 0), ones, own)
        return (layout._flatten_forcing(marked) != 0).at[layout.parts_shape[0] :].set(False)

    def _at_rest(self, state: Array) -> PyTree:
        return self.system._at_rest(self.layout.unflatten(state))

    def _actuate(
        self, pending: PyTree, command: Array, state: Array
    ) -> tuple[PyTree, Array, Array]:
        pending, command, applied = super()._actuate(pending, command, state)
        if pending is None or self._actuators is None:
            return pending, command, applied
        return self._actuators.carry_out(pending, command)

    def _advance_at(
        self, state: Array, forcing: Array | None, t: Time | None, key: PRNGKeyArray | None
    ) -> Array:
        if self.system.has_gradients:
            return _own_step(state, forcing, (self, t, key))
        forcing = self._no_input(state) if forcing is None else forcing
        fixed = self.layout._discrete
        return differenced(state, forcing, step=_own_step, rest=(self, t, key), fixed=fixed)

    def _time(self, state: Array, t: Time | None) -> Time | None:
        if (period := self.layout.period) is None:
            return t
        # In a field every point holds the phase, and the mean favours none.
        return jnp.arctan2(state[-1].mean(), state[-2].mean()) * (period / (2 * math.pi)) % period

    def _step_error(self, state: Array) -> float:
        return self.system._step_error(self.layout.unflatten(state))


def _own_step(
    state: Array, forcing: Array | None, rest: tuple[_Flattened, Time | None, PRNGKeyArray | None]
) -> Array:
    (flat, t, key), layout = rest, rest[0].layout
    t = flat._time(state, t)
    if forcing is not None:
        own = flat._actuators
        forcing = own.values(forcing) if own else layout.unflatten(layout._unforced(forcing))
    following = flat.system._advance_at(layout.unflatten(state), forcing, t, key)
    return layout.flatten(following, 0.0 if t is None else t + flat.dt)


class _OfArray(Module):
    """A function of a state, as one of its array."""

    function: Observable
    layout: Layout

    def __call__(self, array: Float[Array, "..."]) -> PyTree:
        return self.function(self.layout.unflatten(array))


def on_arrays(system: System, layout: Layout) -> System:
    """The differentiable system that advances `layout.flatten(state, t)`."""
    if layout._is_identity and system.has_gradients and system.input_shape is None:
        return system
    return _Flattened(system=system, layout=layout)  # pyright: ignore[reportCallIssue]


def of_array(function: Observable, layout: Layout) -> Observable:
    """`function`, to be called on `layout.flatten(state, t)`."""
    return function if layout._is_identity else _OfArray(function, layout)
