"""Controllers made from plain functions, and from other controllers."""

import inspect
from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from extremax._loops import either
from extremax._states import real_dtype
from extremax._types import State
from extremax.control._controller import AbstractFeedback, Action, Instant
from extremax.solvers import Layout, System
from extremax.solvers._actuators import Actuators

Law = Callable[..., State]
"""A function from a state to an input, which may also take the time as `t`."""


class _Function(AbstractFeedback):
    """A law, with an empty memory."""

    law: Law
    takes_time: bool = eqx.field(static=True)

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        return memory, self.law(state, t=now.t) if self.takes_time else self.law(state), {}


class _Held(AbstractFeedback):
    """Asks a controller every `steps` steps, and remembers its answer in between."""

    controller: AbstractFeedback
    steps: int = eqx.field(static=True)

    def around(self, memory: PyTree, state: State) -> PyTree:
        """The memory of this wrapper, before a step that decides."""
        now = Instant(jnp.int32(0), jnp.zeros((), real_dtype(state)))
        answer = jax.eval_shape(lambda: self.controller._act(memory, state, now)[1:])
        return memory, *jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), answer)

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        due = now.number % self.steps == 0
        memory = either(due, lambda: self.controller._act(memory[0], state, now), lambda: memory)
        return memory, memory[1], memory[2]


class _OnArrays(AbstractFeedback):
    """A user's controller, on the real arrays that `layout` makes of a state and a forcing."""

    controller: AbstractFeedback
    layout: Layout
    actuators: Actuators | None

    @property
    def own(self) -> Law | AbstractFeedback:
        """As the user wrote it."""
        return self.controller.law if isinstance(self.controller, _Function) else self.controller

    def start(self, state: State) -> PyTree:
        return self.controller.start(self.layout.unflatten(state))

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        memory, command, notes = self.controller._act(memory, self.layout.unflatten(state), now)
        if self.actuators is None:
            return memory, self.layout._flatten_forcing(command), notes
        return memory, self.actuators.shares(command, state.dtype), notes


def _takes_time(law: Law, plant: System) -> bool:
    try:
        after_state = list(inspect.signature(law).parameters.values())[1:]
    except ValueError:
        return False
    defaults = [parameter.default for parameter in after_state if parameter.name == "t"]
    if not defaults or plant.needs_time:
        return bool(defaults)
    # In `lambda x, t=threshold: ...`, the name binds a setting.
    return defaults[0] is inspect.Parameter.empty or repr(defaults[0]) in ("0", "0.0")


def as_feedback(controller: Law | AbstractFeedback, plant: System) -> AbstractFeedback:
    """What can be called is a law, and anything else keeps a memory."""
    if callable(controller):
        return _Function(cast(Law, controller), _takes_time(controller, plant))
    return controller
