"""The closed loop."""

import math

import equinox as eqx
import jax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import Integer, checked, count
from extremax._meshes import on_any_mesh
from extremax._states import is_integer
from extremax._types import ArrayInput, Observable, State
from extremax.control._advance import Ensemble, Step, advance
from extremax.control._controller import AbstractFeedback
from extremax.control._feedback import OutputFeedback, _Sensed, with_sensors
from extremax.control._input_feedback import InputFeedback
from extremax.control._norms import polar
from extremax.control._wrappers import Law, as_feedback
from extremax.solvers import System
from extremax.solvers._host import in_own_precision
from extremax.solvers._layout import layout_of
from extremax.solvers._rollout import require_bounded


class Run(eqx.Module):
    """What a closed loop did at each step.

    Attributes:
        observed: `observe(x₁) … observe(x_steps)`, stacked.
        effort: The norm of the forcing held during each step. For a plant's inputs, that of the
            commands' departure from rest, in their own units.
        final: The last state.
        forcing: `observe_forcing` of each step's forcing, or of the inputs' applied values,
            stacked; or `None`.
        readings: What the sensors of an `OutputFeedback` gave for x₀ … x_(steps − 1).
        estimates: Its estimates of the law's coordinates at those times.
        memory: The last memory of that or of a `Feedback`, to go on with. For a plant with
            inputs, a dict of the `"controller"`'s and of the commands that are `"pending"`.
    """

    observed: PyTree
    effort: Float[Array, "... steps"]
    final: State
    forcing: PyTree = None
    readings: Array | None = None
    estimates: Array | None = None
    memory: PyTree = None


@eqx.filter_jit
def _loop(
    system: System,
    controller: Law | AbstractFeedback,
    start: Ensemble,
    steps: int,
    hold: int,
    observe: Observable | None,
    observe_forcing: Observable | None,
) -> Run:
    def record(step: Step) -> PyTree:
        seen = step.after if observe is None else observe(step.after)
        effort = norm_of(jax.tree.map(_departure, step.input, system._no_input(step.before)))
        return seen, effort, observe_forcing and observe_forcing(step.applied), step.notes

    end, records, _ = advance(system, controller, start, steps, record, hold=hold, recompute=True)
    observed, effort, forcing, notes = records
    return Run(observed, effort, end.state, forcing, **notes, memory=memory_of(end))


def _departure(value: Array, rest: Array) -> Array:
    return value if is_integer(value) else value - rest


def norm_of(forcing: State) -> Float[Array, ""]:
    """Of an array or a tree."""
    return polar(layout_of(forcing).flatten(forcing))[0].reshape(())


def memory_of(run: Ensemble) -> PyTree:
    """As `Run` holds it."""
    memory = run.memory if jax.tree.leaves(run.memory) else None
    return memory if run.pending is None else {"controller": memory, "pending": run.pending}


def _require_same_hold(hold: int, own: int) -> None:
    if hold not in (1, own):
        raise ValueError(f"hold is {hold}, but this loop's own is {own}. Leave it out.")


def _require_same_times(loop: OutputFeedback, system: System, hold: int) -> None:
    _require_same_hold(hold, loop.hold)
    if loop.dt is not None and not math.isclose(loop.dt, system.dt, rel_tol=1e-6):
        raise ValueError(
            f"This loop was fitted on readings {loop.dt:g} apart, but the system's dt is "
            f"{system.dt:g}. Use the same dt, and more `substeps` for accuracy."
        )


@checked
@in_own_precision("state")
@on_any_mesh
def closed_loop(
    system: System,
    controller: Law | AbstractFeedback | OutputFeedback,
    state: State,
    steps: Integer,
    observe: Observable | None = None,
    hold: Integer = 1,
    *,
    observe_forcing: Observable | None = None,
    t: ArrayInput = 0.0,
    key: PRNGKeyArray | None = None,
    measure: Observable | None = None,
    sensor_noise: ArrayInput | None = None,
    memory: PyTree = None,
) -> Run:
    """Run x' = F(x) + controller(x) as one compiled scan, with no host callback.

    It can be vmapped over an ensemble, differentiated, and lowered for any platform.

    Args:
        system: The dynamics. For a `solvers.Plant` with inputs, the controller gives a dict of
            commands in place of a forcing.
        controller: Any function from a state to a forcing of the same form. If it has a
            parameter `t`, it is given the time, less any whole periods of the system's drive.
            Or a `Feedback`, which keeps a memory. Or an `OutputFeedback`, which sees only its
            sensors and has its own `hold`.
        state: x₀.
        steps: How many steps of `system.dt` to take.
        observe: What to record of each state. By default, all of it.
        hold: Steps between decisions. The forcing is constant in between.
        observe_forcing: What to record of each forcing, beside its norm.
        t: The time of x₀.
        key: The noise, for a random system, and the errors of an uncertain plant.
            `solvers.rollout` draws the same from the same key.
        measure: For an `OutputFeedback`, the readings of all the candidates, from a state. By
            default its own, which a saved one has lost.
        sensor_noise: The deviation of the Gaussian noise that `key` adds to each reading.
        memory: The `memory` of the run that this one continues.

    Raises:
        ValueError: If the run blows up. Under `jit` or `vmap` the NaNs are returned instead.

    Example:
        >>> unstable = solvers.Map(lambda x: 1.1 * x, dt=0.1)
        >>> run = control.closed_loop(unstable, lambda x: -3 * x, jnp.ones(2), steps=50)
        >>> print(run.observed.shape, bool(run.final.max() < 0.01))
        (50, 2) True
    """
    state, steps, hold = system._checked(state), count("steps", steps), count("hold", hold)
    t, system, pending = system._start(state, t, key)[0], system._of_run(key), None
    if isinstance(memory, dict) and memory.keys() == {"controller", "pending"}:
        memory, pending = memory["controller"], memory["pending"]
    if isinstance(controller, OutputFeedback):
        _require_same_times(controller, system, hold)
        controller = with_sensors(controller, state, measure, sensor_noise, key)
    elif isinstance(controller, InputFeedback) and hold > 1:
        _require_same_hold(hold, controller.law.hold)
        hold = 1
    if not isinstance(controller, _Sensed) and any(
        x is not None for x in (measure, sensor_noise, memory if callable(controller) else None)
    ):
        raise TypeError(
            "measure, sensor_noise and memory are for a control.OutputFeedback, but this "
            "controller sees the whole state. `extremax.analyze(..., measure=)` makes one."
        )
    if memory is None:
        memory = as_feedback(controller, system).start(state)
    start = Ensemble(state, t, key, memory, pending=pending)
    run = _loop(system, controller, start, steps, hold, observe, observe_forcing)
    require_bounded(system, run.final, run.observed)
    return run
