"""A system made from another."""

import equinox as eqx
from jaxtyping import Array, PRNGKeyArray, PyTree

from extremax._types import State
from extremax.solvers._actuators import Actuators
from extremax.solvers._host import Host
from extremax.solvers._system import System
from extremax.solvers._time import Time


class Wrapper(System):
    """Can do what its `system` can, wherever a subclass does not say otherwise."""

    system: eqx.AbstractVar[System]

    def _around(self, system: System) -> System:
        return self._with("system", system)

    @property
    def dt(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.dt

    @property
    def state_shape(self) -> tuple[int, ...] | None:
        return self.system.state_shape

    @property
    def input_shape(self) -> tuple[int, ...] | None:
        return self.system.input_shape

    @property
    def needs_time(self) -> bool:
        return self.system.needs_time

    @property
    def drive_period(self) -> float | None:
        return self.system.drive_period

    @property
    def needs_key(self) -> bool:
        return self.system.needs_key

    def advance(self, state: State, forcing: State | None) -> State:
        return self._advance_at(state, forcing, *self._start(state, 0.0, None))

    def physical_entries(self, state: State) -> State | None:
        return self.system.physical_entries(state)

    def draw_parameters(self, key: PRNGKeyArray) -> PyTree:
        return self.system.draw_parameters(key)

    def with_parameters(self, parameters: PyTree) -> System:
        return self._around(self.system.with_parameters(parameters))

    def with_half_step(self) -> System | None:
        finer = self.system.with_half_step()
        return finer and self._around(finer)

    @property
    def _is_mostly_products(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system._is_mostly_products

    @property
    def _runs_alone(self) -> bool:
        return self.system._runs_alone

    @property
    def _host(self) -> Host | None:
        return self.system._host

    @property
    def _actuators(self) -> Actuators | None:
        return self.system._actuators

    @property
    def _uncertainty(self) -> dict[str, float]:
        return self.system._uncertainty

    @property
    def _args(self) -> dict[str, PyTree]:
        return self.system._args

    def _with_args(self, changes: dict[str, PyTree]) -> System:
        return self._around(self.system._with_args(changes))

    def _with_constants(self, errors: Array) -> System | None:
        wrong = self.system._with_constants(errors)
        return wrong and self._around(wrong)

    def _at_rest(self, state: State) -> PyTree:
        return self.system._at_rest(state)

    def _time(self, state: State, t: Time | None) -> Time | None:
        return self.system._time(state, t)

    @property
    def _inner_steps(self) -> int | None:
        return self.system._inner_steps

    @property
    def _revision(self) -> int:
        return self.system._revision

    def _tolerance(self, state: State) -> float:
        return self.system._tolerance(state)

    def _step_error(self, state: State) -> float:
        return self.system._step_error(state)
