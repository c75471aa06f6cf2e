"""The one loop. Free runs, trials, sensor loops and training windows are all calls of `advance`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from extremax._loops import checkpointed_scan, scan
from extremax._precision import precisely
from extremax._types import State
from extremax.control._controller import AbstractFeedback, Instant
from extremax.control._wrappers import Law, _Held, as_feedback
from extremax.solvers import System
from extremax.solvers._time import time_after


class Ensemble(eqx.Module):
    """All that fixes some runs. Those from the same ensemble share their noise, under any law.

    It is a tree of arrays with the runs along their first axis. Inside `vmap` it is one run.

    Attributes:
        state: The states.
        t: The times at which the runs began.
        noise: A key for each, or its data. `None` if nothing is random.
        memory: The controller's.
        parameters: What the plant drew for each run, if it draws any.
        log_weight: Of each run in a mean over them. `None` is zero for all.
        elapsed: Steps since `t`, the same for all. A step's time and noise follow from it.
        pending: The commands on their way through the plant's actuators. `None` is at rest.
    """

    state: State
    t: np.ndarray | Array
    noise: np.ndarray | Array | None = None
    memory: PyTree = ()
    parameters: PyTree = None
    log_weight: np.ndarray | Array | None = None
    elapsed: Array | None = None
    pending: PyTree = None

    @property
    def key(self) -> PRNGKeyArray | None:
        """The noise, as systems take it."""
        if self.noise is None:
            return None
        noise = jnp.asarray(self.noise)
        is_key = jnp.issubdtype(noise.dtype, jax.dtypes.prng_key)
        return noise if is_key else jax.random.wrap_key_data(noise)

    def plant(self, nominal: System) -> System:
        """That of one run."""
        return nominal if self.parameters is None else nominal.with_parameters(self.parameters)

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.state)[0])

    def __getitem__(self, rows: int | slice | np.ndarray | Array) -> "Ensemble":
        return jax.tree.map(lambda array: array[rows], self)


class Step(NamedTuple):
    """One step of a run. The `input` is what the controller commands, and `applied` what acts.

    `notes` are the controller's, such as what its sensors read.
    """

    before: State
    after: State
    input: State
    applied: State
    notes: dict[str, Array]


Observer = Callable[[Step], PyTree]


def _nothing(step: Step) -> None:
    return None


@precisely()
def advance(
    plant: System,
    controller: Law | AbstractFeedback | None,
    run: Ensemble,
    steps: int,
    observe: Observer = _nothing,
    *,
    hold: int = 1,
    total: Observer = _nothing,
    signal: PyTree = None,
    recompute: bool = False,
) -> tuple[Ensemble, PyTree, PyTree]:
    """Take one run of an ensemble some steps further, as one scan. Two calls equal one longer.

    Args:
        plant: With nominal parameters.
        controller: `None` runs freely.
        run: With the memory of that controller.
        steps: How many.
        observe: What to record of each step.
        hold: Steps between the controller's decisions. `run.elapsed` is a multiple of it.
        total: What to add up over the steps, where a record of each would be too large.
        signal: Arrays with an entry for each step, which the controller is handed in turn.
        recompute: Let a gradient keep about √steps states, and compute the rest again.

    Returns:
        The run as it ends, the stacked records, and the sums.
    """
    plant, key = run.plant(plant), run.key
    state, memory = jax.tree.map(jnp.asarray, (run.state, run.memory))
    start, noise = plant._start(state, run.t, key)
    elapsed, rest = jnp.int32(0) if run.elapsed is None else run.elapsed, plant._no_input(state)
    feedback = None if controller is None else as_feedback(controller, plant)
    if held := feedback is not None and hold > 1 and not feedback._has_own_hold:
        feedback = _Held(cast(AbstractFeedback, feedback), hold)
        memory = feedback.around(memory, state)

    pending = plant._at_rest(state) if run.pending is None and feedback else run.pending

    def step(carry: PyTree, given: tuple[Array, PyTree]) -> tuple[PyTree, PyTree]:
        (x, memory, pending, sums), index = carry, elapsed + given[0]
        if feedback is None:
            taken = Step(x, plant._step(x, None, start, noise, index), rest, rest, {})
        else:
            t = plant._time(x, time_after(start, index, plant.dt, plant.drive_period))
            memory, command, notes = feedback._act(memory, x, Instant(index, t, key, given[1]))
            pending, command, u = plant._actuate(pending, command, x)
            taken = Step(x, plant._step(x, u, start, noise, index), command, u, notes)
        sums = jax.tree.map(jnp.add, sums, total(taken))
        return (taken.after, memory, pending, sums), observe(taken)

    zeros = jax.tree.map(jnp.zeros_like, total(Step(state, state, rest, rest, {})))
    carry = (state, memory, jax.tree.map(jnp.asarray, pending), zeros)
    if recompute:
        carry, records = checkpointed_scan(
            lambda carry, k: step(carry, (k, jax.tree.map(lambda x: x[k], signal))), carry, steps
        )
    else:
        carry, records = scan(step, carry, (jnp.arange(steps, dtype=jnp.int32), signal))
    state, memory, pending, sums = carry
    ended = replace(run, state=state, memory=memory[0] if held else memory, pending=pending)
    return replace(ended, elapsed=elapsed + steps), records, sums
