"""What every system is: a differentiable map from a state to the next."""

import abc
import copy
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from extremax._checks import finite_array, require_shape
from extremax._loops import scan
from extremax._meshes import on_any_mesh
from extremax._module import Module
from extremax._precision import precisely
from extremax._states import (
    as_state,
    integer_leaves,
    is_integer,
    like_forcing,
    like_state,
    real_dtype,
)
from extremax._types import ArrayInput, Observable, State
from extremax.solvers._actuators import Actuators
from extremax.solvers._args import named_args, replaced
from extremax.solvers._host import Host, in_own_precision
from extremax.solvers._integers import RULE, carried_leaves
from extremax.solvers._time import Time, as_time, time_after

PARAMETER_STREAM = 2**31 - 2  # No step or run has this index, so parameters are apart from noise.


class System(Module):
    """Advances a state by `dt`, under a forcing held over that time: x' = F(x) + forcing.

    A subclass gives `dt` and `advance`. Precision follows the dtype of the state. Every other
    member says what the system can do, and has a default; `analyze` asks nothing else of it.
    """

    dt: eqx.AbstractVar[float]
    accepts_trees: ClassVar[bool] = False
    """Whether a state may be a tree of arrays, and complex. If not, it is one real array.

    An integer or Boolean leaf of a tree stays so if `advance` returns integers there. Its forcing
    is zeros of its own dtype.
    """
    has_gradients: ClassVar[bool] = True
    """Whether JAX can differentiate a step. If not, `analyze` takes finite differences."""
    _is_continuous: ClassVar[bool] = False
    """Whether every leaf has a rate of change, so that integers stand for real numbers."""
    _is_mostly_products: ClassVar[bool] = False
    """Whether a step's time goes to library calls, so that its loops need little optimization."""
    _gradient_outlier: ClassVar[float | None] = None
    """For steps at the edge of stability, the multiple of the median norm at which a gradient
    looks wrong. Elsewhere heavy tails are real."""

    @property
    def state_shape(self) -> tuple[int, ...] | None:
        """The shape of a state, or `None` if the system does not fix it."""
        return None

    @property
    def input_shape(self) -> tuple[int, ...] | None:
        """That of the system's own input, which `advance` then gets in place of a forcing.

        Zero is no control, and 1 the most that a controller should ask. By default `None`: the
        input is a forcing in the form of the state.
        """
        return None

    @property
    def needs_time(self) -> bool:
        """Whether a step depends on `t`."""
        return False

    @property
    def drive_period(self) -> float | None:
        """The time after which that dependence repeats, if it does."""
        return None

    @property
    def needs_key(self) -> bool:
        """Whether a step is random."""
        return False

    @abc.abstractmethod
    def advance(self, state: State, forcing: State | None) -> State:
        """Return the next state. The arguments have been checked and share one precision."""

    def disturb(self, state: State, key: PRNGKeyArray) -> State:
        """Return the state with the noise of one step. It follows `advance`, if `needs_key`."""
        return state

    def physical_entries(self, state: State) -> State | None:
        """Return true, in the form of `state`, where a forcing may act. `None` is everywhere."""
        return None

    def draw_parameters(self, key: PRNGKeyArray) -> PyTree:
        """Return arrays that differ from run to run, for `with_parameters`; by default none."""
        return None

    def with_parameters(self, parameters: PyTree) -> "System":
        """Return the system of a run for which `draw_parameters` gave these."""
        raise NotImplementedError(f"{type(self).__name__} draws parameters, so give it this too.")

    def with_half_step(self) -> "System | None":
        """Return the same system with finer inner steps, to repeat a stretch that blew up."""
        return None

    @in_own_precision("state")
    @on_any_mesh
    def __call__(
        self,
        state: State,
        forcing: State | None = None,
        t: ArrayInput = 0.0,
        key: PRNGKeyArray | None = None,
    ) -> State:
        """Return the state one `dt` later.

        Args:
            state: The state at time `t`.
            forcing: A rate, in the form of the state; an array of `input_shape`; or for a
                `Plant`, a dict with the values of its inputs.
            t: When the step starts. An autonomous system ignores it.
            key: Draws the noise of this step. A deterministic system ignores it.
        """
        state = self._checked(state)
        kept = integer_leaves(state)
        if forcing is not None:
            forcing = self._checked_input(forcing, state)
        following = self._advance_checked(state, forcing, t, key)
        if kept:
            following = like_state("The next state", following, state)
            if lost := kept - integer_leaves(following):
                raise TypeError(f"The step turns {sorted(lost)} into floats. {RULE}")
        return following

    @precisely()
    def _advance_checked(
        self, state: State, forcing: State | None, t: ArrayInput, key: PRNGKeyArray | None
    ) -> State:
        if not (self.needs_time or self.needs_key):
            return self._advance_at(state, forcing, None, None)
        return self._advance_at(state, forcing, *self._start(state, t, key))

    def _carried_leaves(self, state: State) -> set[str]:
        """The integer leaves that stay so."""
        if self._is_continuous:
            return set()
        return carried_leaves(
            lambda x, u: self._advance_checked(x, u, 0.0, jax.random.key(0)), self._no_input, state
        )

    def _checked(self, state: State) -> State:
        if self.accepts_trees:
            return as_state("state", state, self._carried_leaves(state))
        state = finite_array("state", state)
        if self.state_shape is not None:
            require_shape("state", state, self.state_shape)
        return state

    def _start(
        self, state: State, t: ArrayInput, key: PRNGKeyArray | None
    ) -> tuple[Time, PRNGKeyArray | None]:
        """Check the time and the key that a step or a run starts with."""
        if self.needs_key and key is None:
            raise TypeError(
                f"This {type(self).__name__} is random, so it needs a key: pass "
                "`key=jax.random.key(seed)`."
            )
        return as_time(t, self.drive_period, real_dtype(state)), key if self.needs_key else None

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        """What a system that needs the time or a key overrides."""
        state = self.advance(state, forcing)
        return state if key is None else self.disturb(state, key)

    def _no_input(self, state: State) -> State:
        """The input that does nothing."""
        if self.input_shape is None:
            return jax.tree.map(jnp.zeros_like, state)
        return jnp.zeros(self.input_shape, real_dtype(state))

    def _checked_input(self, forcing: State, state: State) -> State:
        rest = self._no_input(state)
        return like_forcing(as_state("forcing", forcing, integer_leaves(rest)), rest)

    @property
    def _host(self) -> Host | None:
        """What takes its steps, if JAX does not."""
        return None

    @property
    def _actuators(self) -> Actuators | None:
        """What its own input can do, if it has one."""
        return None if self.input_shape is None else Actuators.of_shape(self.input_shape)

    def _at_rest(self, state: State) -> PyTree:
        """The commands that are on their way when a run begins, if any can be."""
        return None

    def _actuate(
        self, pending: PyTree, command: State, state: State
    ) -> tuple[PyTree, State, State]:
        """Those a step later; the command without any part that cannot act; and what is applied."""
        rest = self._no_input(state)
        is_array = isinstance(rest, jax.Array) and type(command) is tuple
        command = like_forcing(jnp.asarray(command) if is_array else command, rest)
        if self.input_shape is None and (physical := self.physical_entries(state)) is not None:
            command = jax.tree.map(jnp.where, physical, command, rest)
        return pending, command, command

    @property
    def _args(self) -> dict[str, PyTree]:
        """The real entries of its `args`, by name."""
        return named_args(getattr(self, "args", None))

    @property
    def _uncertainty(self) -> dict[str, float]:
        """The largest relative errors of those, as far as they were stated."""
        return {}

    def _real_args(self, state: State) -> tuple[str, ...]:
        """Those that may vary: no counts, and none that the step hands to Python or NumPy."""
        stated = (*(self._actuators.names if self._actuators else ()), *self._uncertainty)

        def can_vary(names: list[str]) -> bool:
            values = {name: jnp.asarray(self._args[name], real_dtype(state)) for name in names}
            try:
                jax.eval_shape(lambda x: self._with_args(x)(state, key=jax.random.key(0)), values)
            except (TypeError, ValueError):  # As JAX's errors on tracers are.
                return False
            return True

        names = [k for k, x in self._args.items() if k in stated or not is_integer(x)]
        return tuple(names if not names or can_vary(names) else (k for k in names if can_vary([k])))

    def _with_args(self, changes: dict[str, PyTree]) -> "System":
        return self._with("args", replaced(getattr(self, "args", None), changes))

    def _with_constants(self, errors: Array) -> "System | None":
        """With those relative errors in the constants of its equation, if it has one."""
        return None

    def _with(self, name: str, value: PyTree) -> "System":
        """For a field from which nothing is derived until the system is called."""
        object.__setattr__(changed := copy.copy(self), name, value)
        return changed

    def _of_run(self, key: PRNGKeyArray | None) -> "System":
        """With the parameters that a run's key draws."""
        if key is None or not self._uncertainty:
            return self
        return self.with_parameters(self.draw_parameters(jax.random.fold_in(key, PARAMETER_STREAM)))

    def _time(self, state: State, t: Time | None) -> Time | None:
        """The time that a controller is told, if the state holds a clock of its own."""
        return t

    @property
    def _inner_steps(self) -> int | None:
        """In one call, or `None` if a solver chooses them."""
        return getattr(self, "substeps", 1)

    def _with_twice_the_substeps(self) -> "System":
        return self._with("substeps", 2 * (self._inner_steps or 1))

    def _step_error(self, state: State) -> float:
        """The solver's own estimate of its relative error in one call, or else 0."""
        if (error := getattr(self, "error", None)) is None:
            return 0.0
        return float(error(state, key=jax.random.key(0)) if self.needs_key else error(state))

    def _tolerance(self, state: State) -> float:
        """The relative error that error control allows, within which rounding may change a step."""
        return 0.0

    @property
    def _revision(self) -> int:
        """Rises whenever a release changes this solver's steps by more than rounding."""
        return 0

    @property
    def _runs_alone(self) -> bool:
        """Whether a CPU takes states one at a time faster than in a batch that fits its cache."""
        return False

    def _cost(self, state: State) -> Float[Array, ""] | None:
        """Ranks states by the work of a step, if that varies. A batch waits for its slowest."""
        return None

    def _step(
        self,
        state: State,
        forcing: State | None,
        start: Time,
        key: PRNGKeyArray | None,
        index: Int[Array, ""],
    ) -> State:
        """Take the step of that index in a run. Its time and noise depend on nothing else."""
        if not (self.needs_time or self.needs_key):
            return self(state) if forcing is None else self(state, forcing)
        t = time_after(start, index, self.dt, self.drive_period)
        return self(state, forcing, t, None if key is None else jax.random.fold_in(key, index))

    def _scan(
        self,
        state: Float[Array, "*state"],
        steps: int,
        quantity: Observable,
        t: Time,
        key: PRNGKeyArray | None,
    ) -> tuple[Float[Array, "*state"], PyTree]:
        """The state some free steps later, and q after each, with nothing recomputed in reverse."""
        indices = jnp.arange(steps, dtype=jnp.int32)
        return scan(lambda x, k: (x := self._step(x, None, t, key, k), quantity(x)), state, indices)
