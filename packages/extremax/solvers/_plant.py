"""A system with real inputs, and with parameters that are not known exactly."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax._states import real_dtype
from extremax._types import ArrayInput, State
from extremax.solvers._actuators import Actuators
from extremax.solvers._args import off_by, relative_errors
from extremax.solvers._system import System
from extremax.solvers._time import Time
from extremax.solvers._wrapper import Wrapper


@dataclass(frozen=True)
class Input:
    """What an actuator can do to an entry of `args`, which rests at its value there.

    For an array, `low`, `high`, `rate` and `lag` are each one number, or one for each entry.

    Attributes:
        low: The least value. It may be the resting one, as for a harvest.
        high: The greatest value.
        rate: The largest change of the command in a unit of time.
        lag: The time constant with which the applied value follows the command.
        delay: Whole steps before a command arrives.
    """

    low: ArrayInput
    high: ArrayInput
    _: KW_ONLY
    rate: ArrayInput | None = None
    lag: ArrayInput = 0.0
    delay: Integer = 0

    def __post_init__(self) -> None:
        low, high, lag = (np.asarray(x, float) for x in (self.low, self.high, self.lag))
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            raise ValueError("low and high must be finite, since effort is a share of that range.")
        if (low > high).any() or (low == high).all():
            raise ValueError(f"low must be under high, but they are {self.low} and {self.high}.")
        if self.rate is not None and not (np.asarray(self.rate, float) > 0).all():
            raise ValueError(f"rate must be positive, or None for no limit, but is {self.rate}.")
        if not (np.isfinite(lag) & (lag >= 0)).all():
            raise ValueError(f"lag must be finite, and zero or positive, but is {self.lag}.")
        count("delay, in steps,", self.delay, minimum=0)


class Plant(Wrapper):
    """A system whose `args` can be turned, or are uncertain. It goes wherever a system does.

    A controller commands the inputs with a dict in their own units, such as `{"pump": 2.5}`. In
    `control.closed_loop` and `extremax.analyze`, each command is held to its bounds and its rate,
    and then passes through the delay and the lag. `plant(state, values)` applies them as they are.

    Args:
        system: An `ODE`, `SDE`, `Map` or `External` with `args`.
        inputs: An `Input` for each entry of `args` that can be turned. With none, control is an
            additive forcing, as for the system itself. A nested entry is named as `"laser.pump"`.
        uncertainty: The largest relative error of each uncertain entry, such as 0.03 for ±3%. A
            run with a `key` draws its errors once, uniformly, and for each entry of an array.

    Example:
        >>> tank = solvers.ODE(
        ...     lambda t, x, args: args["tap"] - args["leak"] * x, dt=0.1,
        ...     args={"tap": 1.0, "leak": 1.0}, time_dependent=False,
        ... )
        >>> plant = solvers.Plant(tank, {"tap": solvers.Input(0.0, 2.0, lag=0.5)}, {"leak": 0.03})
        >>> run = control.closed_loop(plant, lambda x: {"tap": 5.0}, jnp.ones(1), steps=200)
        >>> print(f"{run.final[0]:.2f}")
        2.00
    """

    system: System
    _limits: Actuators | None
    _widths: tuple[tuple[str, float], ...] = eqx.field(static=True)

    @checked
    def __init__(
        self,
        system: System,
        inputs: Mapping[str, object] | None = None,
        uncertainty: Mapping[str, Scalar] | None = None,
    ) -> None:
        inputs, uncertainty, args = inputs or {}, uncertainty or {}, system._args
        if system.input_shape is not None or system._uncertainty:
            raise ValueError("This system has inputs or uncertainty. State them all in one Plant.")
        for name in (*inputs, *uncertainty):
            _require_entry(name, args)
        for name, width in uncertainty.items():
            if positive(f"The uncertainty of {name!r}", width, allow_zero=True) >= 1:
                raise ValueError(f"The uncertainty of {name!r} is {width}. Write 0.03 for ±3%.")
            if width and not np.any(args[name]):
                raise ValueError(
                    f"{name!r} is zero, so a relative error does nothing. Write it as the "
                    "difference of two entries of args, and make one uncertain."
                )
        self.system = system
        self._limits = _actuators(inputs, args, system.dt) if inputs else None
        self._widths = tuple((name, float(width)) for name, width in uncertainty.items() if width)

    @property
    def accepts_trees(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.accepts_trees

    @property
    def has_gradients(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.system.has_gradients

    @property
    def input_shape(self) -> tuple[int, ...] | None:
        return self._limits and (self._limits.size,)

    def draw_parameters(self, key: PRNGKeyArray) -> PyTree:
        """Return the relative error of each uncertain entry."""
        return relative_errors(self._args, self._uncertainty, key) if self._widths else None

    def with_parameters(self, parameters: PyTree) -> System:
        return self._with_args(off_by(self._args, parameters))

    @property
    def _actuators(self) -> Actuators | None:
        return self._limits

    @property
    def _uncertainty(self) -> dict[str, float]:
        return dict(self._widths)

    def _with_args(self, changes: dict[str, PyTree]) -> System:
        left = tuple(pair for pair in self._widths if pair[0] not in changes)
        return super()._with_args(changes)._with("_widths", left)

    def _carried_leaves(self, state: State) -> set[str]:
        return self.system._carried_leaves(state)

    def _no_input(self, state: State) -> State:
        if self._limits is None:
            return self.system._no_input(state)
        return self._limits.values(jnp.zeros(self._limits.size, real_dtype(state)))

    def _checked_input(self, forcing: State, state: State) -> State:
        if self._limits is None:
            return self.system._checked_input(forcing, state)
        return self._limits.values(self._limits.shares(forcing, real_dtype(state)))

    def _at_rest(self, state: State) -> PyTree:
        return self._limits and self._limits.at_rest(real_dtype(state))

    def _actuate(
        self, pending: PyTree, command: State, state: State
    ) -> tuple[PyTree, State, State]:
        if (limits := self._limits) is None:
            return self.system._actuate(pending, command, state)
        pending, *shares = limits.carry_out(pending, limits.shares(command, real_dtype(state)))
        return pending, *(limits.values(each, bounded=True) for each in shares)

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        if self._limits is None or forcing is None:
            return self.system._advance_at(state, forcing, t, key)
        args, rest = self._args, self._no_input(state)
        # An error in the resting value stays, whatever is commanded.
        turned = {name: args[name] + (value - rest[name]) for name, value in forcing.items()}
        return self.system._with_args(turned)._advance_at(state, None, t, key)


def _require_entry(name: str, args: dict[str, PyTree]) -> None:
    if not args:
        raise ValueError(
            f"The system has no args, so {name!r} cannot be turned or uncertain. Write it as "
            f"`solvers.ODE(field, dt, args={{{name!r}: value}})`, with `field(t, x, args)`."
        )
    if name not in args:
        near = "".join(f" Did you mean {x!r}?" for x in difflib.get_close_matches(name, args, 1))
        raise ValueError(f"args has no real entry {name!r}. It has {list(args)}.{near}")


def _actuators(inputs: Mapping[str, object], args: dict[str, PyTree], dt: float) -> Actuators:
    columns = []
    for name, given in inputs.items():
        if not isinstance(given, Input):
            raise TypeError(
                f"inputs[{name!r}] must be a `solvers.Input(low, high)`, not {given!r}."
            )
        rest, rate = np.asarray(args[name], float), math.inf if given.rate is None else given.rate
        settings = [np.asarray(x, float) for x in (given.low, given.high, rate, given.lag)]
        if wrong := [x.shape for x in settings if x.shape not in ((), rest.shape)]:
            raise ValueError(f"{name!r} has shape {rest.shape}, but its Input has {wrong[0]}.")
        low, high, rate, lag = (np.broadcast_to(x, rest.shape) for x in settings)
        if not np.allclose(np.clip(rest, low, high), rest, rtol=1e-6, atol=0):
            raise ValueError(
                f"{name!r} rests at {args[name]}, which is outside its bounds of {given.low} and "
                f"{given.high}. They bound the value itself, and not its change."
            )
        each = np.clip(rest, low, high), low, high, rate * dt, lag / dt, 0 * rest + given.delay
        columns.append(np.reshape(each, (6, -1)))
    *numbers, delay = map(tuple, np.concatenate(columns, axis=1).tolist())
    shapes = tuple(np.shape(args[name]) for name in inputs)
    return Actuators(tuple(inputs), shapes, *numbers, tuple(map(int, delay)))  # pyright: ignore[reportCallIssue]
