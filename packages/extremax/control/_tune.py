"""Improving a controller by differentiating through the closed loop."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import Integer, Scalar, checked, count, finite_array, positive
from extremax._types import ArrayInput, Observable, Quantity, State
from extremax.control._actuators import Actuated
from extremax.control._adapted import Adapted
from extremax.control._advance import Ensemble
from extremax.control._controller import CannotActError, Controller
from extremax.control._feedback import OutputFeedback
from extremax.control._input_feedback import InputFeedback
from extremax.control._input_laws import InputLaw
from extremax.control._loop import Run, closed_loop, memory_of
from extremax.solvers import System
from extremax.solvers._batches import as_states, start_times
from extremax.solvers._time import time_after

_Law = TypeVar("_Law", bound=Controller | InputFeedback | OutputFeedback)
_Where = Callable[..., Sequence[Array]]
_Runs = tuple[State, Float[Array, " runs"], PyTree]
"""The state, the time and the memory of each run."""


def _tunable(
    controller: Controller | InputFeedback | InputLaw | OutputFeedback,
) -> Sequence[PyTree]:
    if isinstance(controller, Actuated | Adapted | InputFeedback | OutputFeedback):
        return _tunable(controller.law)
    return [getattr(controller, name) for name in controller.tunable]


def _adjusted(controller: _Law, where: _Where, changes: list[Array]) -> _Law:
    """Numbers change by a factor, so they keep their sign; arrays, in proportion to their size."""
    values = [
        value * jnp.exp(change) if value.ndim == 0 else value + change * jnp.mean(value**2) ** 0.5
        for value, change in zip(where(controller), changes, strict=True)
    ]
    return eqx.tree_at(where, controller, values)


@eqx.filter_jit
def _measure(
    system: System,
    controller: Controller | InputFeedback | OutputFeedback,
    quantity: Quantity,
    starts: _Runs,
    steps: int,
    hold: int,
    key: PRNGKeyArray,
    sensors: dict[str, PyTree],
) -> tuple[Float[Array, "runs steps ..."], Float[Array, ""], _Runs]:
    def run(x: State, t: Array, memory: PyTree, key: PRNGKeyArray) -> Run:
        given = {"t": t, "key": key, "memory": memory} | sensors
        return closed_loop(system, controller, x, steps, quantity, hold, **given)

    times = starts[1]
    keys = jax.random.split(jax.random.fold_in(key, 1), len(times))
    runs = jax.vmap(run)(*starts, keys)
    times = time_after(times, jnp.int32(steps), system.dt, system.drive_period)
    return runs.observed, jnp.mean(runs.effort**2), (runs.final, times, runs.memory)


def _restarted(runs: _Runs, index: int, fresh: _Runs) -> _Runs:
    return jax.tree.map(lambda old, new: old.at[index].set(new[0]), runs, fresh)


@checked
def tune(
    system: System,
    controller: _Law,
    quantity: Quantity,
    states: State,
    *,
    threshold: Scalar,
    steps: Integer,
    key: PRNGKeyArray,
    hold: Integer = 1,
    effort_weight: Scalar = 0.01,
    softness: Scalar | None = None,
    updates: Integer = 60,
    batch_size: Integer = 8,
    learning_rate: Scalar = 0.1,
    parameters: _Where | None = None,
    t: ArrayInput = 0.0,
    measure: Observable | None = None,
    sensor_noise: ArrayInput | None = None,
) -> _Law:
    """Return a controller with a lower cost of exceedance and effort.

    The cost is mean(softplus((q − threshold)/softness)) + effort_weight·mean(|u|²)/E, where E is
    the mean |u|² of the given controller. Gradients of a chaotic run grow with its length, so Adam
    sees short windows. Each run goes on from where its last window ended, and now and then
    restarts from one of `states`. Windows that seldom hold the birth of an event undervalue the
    gain, so judge the result on long, fresh runs.

    Args:
        system: The dynamics.
        controller: Where to start.
        quantity: q, a differentiable function of a state.
        states: Training states to start from, `(samples, *state shape)`.
        threshold: The level that q should stay under.
        steps: The length of a window: long enough for an event to form.
        key: Draws the starts, the noise of a random system, and an uncertain plant's errors.
        hold: Steps between decisions.
        effort_weight: The price of effort.
        softness: How far below the threshold the cost begins to rise, in units of q. By default a
            quarter of the standard deviation of q over `states`.
        updates: How many windows to descend on.
        batch_size: Runs in each update.
        learning_rate: Adam's first step, as a relative change. It decays along a cosine.
        parameters: Picks the arrays to adjust, such as `lambda c: [c.gain, c.projection.phi]`. By
            default, the law's gain, and a ring's radius.
        t: The time of each of `states`, or of all.
        measure: For an `OutputFeedback`, as in `closed_loop`. Its law is tuned through its sensors.
        sensor_noise: As in `closed_loop`.

    Example:
        >>> states = np.random.default_rng(0).normal(size=(100, 2))
        >>> law = control.Ring(cobras.pod(states, 2), radius=2.0)
        >>> tuned = control.tune(
        ...     solvers.Map(lambda x: 1.1 * x, dt=0.1), law, lambda x: x @ x, states,
        ...     threshold=1.0, steps=10, updates=10, key=jax.random.key(0),
        ... )
        >>> bool(tuned.radius < law.radius)
        True
    """
    states, where = as_states("states", system, states), parameters or _tunable
    if isinstance(states, jax.Array) and states.shape[1:] != controller.state_shape:
        raise ValueError(
            f"states must hold states of shape {controller.state_shape} along its first axis, but "
            f"has shape {states.shape}."
        )
    starts = (states, start_times(system, states, t))
    steps, hold, updates = count("steps", steps), count("hold", hold), count("updates", updates)
    level, batch = finite_array("threshold", threshold), count("batch_size", batch_size)
    price = positive("effort_weight", effort_weight, allow_zero=True)
    spread = jnp.std(jax.vmap(quantity)(states))
    width = positive("softness", spread / 4 if softness is None else softness)
    schedule = optax.cosine_decay_schedule(positive("learning_rate", learning_rate), updates, 0.05)
    optimizer = optax.adam(schedule, b1=0.7, b2=0.9)

    sensors = {"measure": measure, "sensor_noise": sensor_noise}
    state = jax.tree.map(lambda leaf: leaf[0], states)
    blank = (
        controller._blank() if isinstance(controller, OutputFeedback) else controller.start(state)
    )
    blank = memory_of(Ensemble(state, starts[1], memory=blank, pending=system._at_rest(state)))
    blanks = jax.tree.map(lambda leaf: jnp.zeros((batch, *leaf.shape), leaf.dtype), blank)

    def draw(key: PRNGKeyArray) -> _Runs:
        chosen = jax.random.choice(key, len(starts[1]), (batch,))
        return *jax.tree.map(lambda leaf: leaf[chosen], starts), blanks

    first_key, *keys = jax.random.split(key, updates + 1)
    runs = draw(first_key)
    usual_effort = _measure(system, controller, quantity, runs, steps, hold, first_key, sensors)[1]
    if not usual_effort > 0:
        raise CannotActError(
            "The controller blew up or never acted in the first windows, so there is nothing to "
            "improve. Start from a gain that works, with more `steps` or states nearer an event."
        )

    def cost(changes: list[Array], runs: _Runs, key: PRNGKeyArray) -> tuple[Array, _Runs]:
        law = _adjusted(controller, where, changes)
        q, effort, final = _measure(system, law, quantity, runs, steps, hold, key, sensors)
        # The logarithm gives windows with and without an event steps of like size.
        exceedance = jnp.mean(jax.nn.softplus((q - level) / width))
        return jnp.log(exceedance + price * effort / usual_effort), final

    descend = jax.jit(jax.grad(cost, has_aux=True))
    changes: PyTree = [jnp.zeros_like(value) for value in where(controller)]
    memory, skipped = optimizer.init(changes), 0
    for update, update_key in enumerate(keys):
        gradient, runs = descend(changes, runs, update_key)
        if all(np.isfinite(array).all() for array in jax.tree.leaves((gradient, runs))):
            step, memory = optimizer.update(gradient, memory)
            changes = optax.apply_updates(changes, step)
            runs = _restarted(runs, update % batch, draw(update_key))
        else:
            runs, skipped = draw(update_key), skipped + 1
    if skipped:
        warnings.warn(
            f"{skipped} of {updates} updates blew up and were skipped. Lower `steps` or "
            "`learning_rate`, or raise the system's `substeps`.",
            RuntimeWarning,
            stacklevel=2,
        )
    return _adjusted(controller, where, changes)
