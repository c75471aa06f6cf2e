"""A model that is slightly wrong, and whose commands come late."""

from dataclasses import replace
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax._compiling import quickly_compiled
from extremax.control._advance import Ensemble
from extremax.pipeline.control import constants
from extremax.pipeline.control.side_effects import forced
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.starts import drawn_parameters
from extremax.solvers import System
from extremax.solvers._args import off_by, relative_errors
from extremax.solvers._wrapper import Wrapper

Kind = Literal["uncertainty", "args", "constants", "increments"]
_CONSTANTS = 64  # An equation with more shares their errors.


class Mismatched(Wrapper):
    """Each run has its own errors, and a further delay. As arrays, all sizes share a program.

    Attributes:
        system: The model.
        kind: What is wrong. The stated uncertainty, or else the first that the system has of: its
            `args`, the constants of its equation, and the change of each entry over a step.
        widths: For the first two, each entry's largest error, as a share of the largest of all.
        moved: For the last, the entries that are physical.
        longest_delay: In steps.
        errors: Of one run's increments.
        delay: Of one run.
    """

    system: System
    kind: Kind = eqx.field(static=True)
    widths: tuple[tuple[str, float], ...] = eqx.field(static=True)
    moved: np.ndarray | jax.Array
    longest_delay: int = eqx.field(static=True)
    errors: jax.Array | None = None
    delay: jax.Array | int = 0

    @property
    def size(self) -> float:
        """The error that a law should bear."""
        return max(self._uncertainty.values(), default=constants.MODEL_ERROR)

    def draw_parameters(self, key: PRNGKeyArray) -> PyTree:
        """With errors of up to 1, for `wrong` to scale."""
        own, key = jax.random.split(key)
        shape = (_CONSTANTS,) if self.kind == "constants" else self.moved.shape
        errors = jax.random.uniform(key, shape, minval=-1, maxval=1)
        errors = relative_errors(self._args, dict(self.widths), key) if self.widths else errors
        own = None if self.kind == "uncertainty" else self.system.draw_parameters(own)
        return {"own": own, "errors": errors, "delay": jnp.int32(0)}

    def with_parameters(self, parameters: PyTree) -> System:
        own, errors = parameters["own"], parameters["errors"]
        system = self.system if own is None else self.system.with_parameters(own)
        if self.kind == "increments":
            return replace(self, system=system, errors=errors, delay=parameters["delay"])
        wrong = system._with_args(off_by(self._args, errors)) if self.widths else None
        return replace(
            self, system=wrong or system._with_constants(errors), delay=parameters["delay"]
        )

    def wrong(self, runs: Ensemble, key: PRNGKeyArray, size: float, delay: int = 0) -> Ensemble:
        """Those runs with errors of up to `size`. One key gives the same errors at every size."""
        drawn = drawn_parameters(self, key, len(runs))
        errors = jax.tree.map(lambda x: x * x.dtype.type(size), drawn["errors"])
        return replace(runs, parameters=drawn | {"errors": errors, "delay": drawn["delay"] + delay})

    def _at_rest(self, state: jax.Array) -> PyTree:
        queue = jnp.zeros((self.longest_delay, *self._no_input(state).shape), state.dtype)
        return queue, self.system._at_rest(state)

    def _actuate(
        self, pending: PyTree, command: jax.Array, state: jax.Array
    ) -> tuple[PyTree, jax.Array, jax.Array]:
        own, command, applied = self.system._actuate(pending[1], command, state)
        queue = jnp.concatenate([applied[None], pending[0]])
        return (queue[:-1], own), command, queue[self.delay]

    def _advance_at(
        self,
        state: jax.Array,
        forcing: jax.Array | None,
        t: jax.Array | None,
        key: PRNGKeyArray | None,
    ) -> jax.Array:
        after = self.system._advance_at(state, forcing, t, key)
        if self.errors is None:
            return after
        return after + (self.errors * self.moved).astype(after.dtype) * (after - state)


def mismatched(found: Mechanism, problem: Problem, longest_delay: int) -> Mismatched:
    """With the kind of error that comes nearest to the system's parameters."""
    system, runs = problem.system, found.training
    state, inputs = runs.final[0], system._actuators.names if system._actuators else ()
    names = [x for x in system._real_args(state) if x not in inputs and np.any(system._args[x])]
    stated = system._uncertainty
    widths = {name: width / max(stated.values()) for name, width in stated.items()}
    kind = "uncertainty" if stated else "args" if names else "increments"
    if kind == "increments" and _has_constants(system, state):
        kind = "constants"
    wraps = False if runs.entries.periods is None else runs.entries.periods > 0
    moved = forced(found, problem) & ~np.asarray(wraps)
    widths = tuple((widths or dict.fromkeys(names, 1.0)).items())
    return Mismatched(system, kind, widths, moved, longest_delay)  # pyright: ignore[reportCallIssue]


def _has_constants(system: System, state: np.ndarray) -> bool:
    """Whether a step would change with them."""
    errors = np.full(_CONSTANTS, np.nan, state.dtype)
    if jax.eval_shape(lambda x: system._with_constants(x) and x, errors) is None:
        return False
    return not np.isfinite(_step_with(system, *jax.device_put((errors, state)))).all()


@quickly_compiled
def _step_with(system: System, errors: jax.Array, state: jax.Array) -> jax.Array:
    return system._with_constants(errors)(state, key=jax.random.key(0))  # pyright: ignore[reportOptionalCall]
