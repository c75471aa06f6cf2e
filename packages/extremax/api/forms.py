"""Between states as a user writes them and the real arrays that the pipeline works on."""

from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import jax
import numpy as np

from extremax._checks import finite_array
from extremax._states import as_state, integer_leaves, is_tree, matching_leaves
from extremax._types import State
from extremax.cobras import AdaptedProjection
from extremax.cobras._group import state_axes
from extremax.cobras._projection import Embedding
from extremax.control import Adapted, Controller, Feedback, InputFeedback
from extremax.control._input_laws import InputLaw
from extremax.control._wrappers import Law, _OnArrays
from extremax.pipeline.control.trials import AnyLaw
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.record import first_repeat
from extremax.solvers import Layout, System
from extremax.solvers._batches import as_states
from extremax.solvers._external import traceable
from extremax.solvers._flattened import of_array, on_arrays

_Embedding = TypeVar("_Embedding", bound=Embedding)
_ENSEMBLE = (
    "initial_states must have shape (runs, *state shape), in each leaf of a tree, with at least "
    "two runs so that one can be held out, but has {}. From one state, make an ensemble with "
    "`state + 1e-2 * jax.random.normal(key, (16, *state.shape))`."
)


def posed(
    system: object,
    quantity: Callable[..., object],
    states: State,
    name: str,
    event_quantity: Callable[..., object] | None = None,
    *,
    spatial_dims: int = 0,
    fewest: int = 2,
) -> tuple[Problem, np.ndarray]:
    """A user's problem and starts, on flat arrays."""
    if not isinstance(system, System):
        raise TypeError(
            f"system must be a solvers.System, but is a {type(system).__name__}. Wrap a vector "
            "field in `solvers.ODE(field, dt)`, a stepper in `solvers.Map(step, dt)`, or one that "
            "is not written in JAX in `solvers.External(step, dt)`."
        )
    layout, starts = flat_starts(system, states, spatial_dims, fewest if system.needs_key else 2)
    if system._host:
        state = layout.unflatten(starts[0])
        quantity, event_quantity = (
            traceable(quantity, state),
            event_quantity and traceable(event_quantity, state),
        )
    event = None if event_quantity is None else of_array(event_quantity, layout)
    quantities = cast(Function, of_array(quantity, layout)), cast(Function | None, event)
    flat = on_arrays(system, layout)
    return Problem(
        flat, *quantities, name, layout=layout, has_gradients=system.has_gradients
    ), starts


def flat_starts(
    system: System, states: State, spatial_dims: int, fewest: int = 2
) -> tuple[Layout, np.ndarray]:
    """The layout of a state and of its drive's phase, and the starts in it, at time 0."""
    if not system.accepts_trees:
        states = finite_array("initial_states", states)
    elif type(states) is list and states and is_tree(states[0]):
        states = as_states("initial_states", system, states)
    else:
        states = as_state("initial_states", states, integer_leaves(states))
    shapes = [leaf.shape for leaf in jax.tree.leaves(states)]
    refusal = ValueError(_ENSEMBLE.format(", ".join(map(str, shapes))))
    if len({shape[:1] for shape in shapes}) > 1 or shapes[0][:1] < (fewest,):
        raise refusal
    if integer_leaves(states):
        states = as_states("initial_states", system, states)
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), states)
    layout = Layout(one, system.drive_period, spatial_dims=spatial_dims)
    if not layout.shape or system.state_shape not in (None, layout.shapes[0]):
        raise refusal
    starts = np.asarray(layout.flatten(states))
    if not system.needs_key and (pair := first_repeat(starts)):
        raise ValueError(
            f"initial_states {pair[0]} and {pair[1]}, counted from 0, are equal, so one run would "
            "repeat another, and held-out runs could repeat training runs. Add a little noise."
        )
    return layout, starts


def flat_axes(layout: Layout, spatial_axes: Sequence[int] | None) -> tuple[int, ...] | None:
    """The axes of each leaf, counted from the end, where the flat array has them too."""
    if spatial_axes is None:
        return None
    if len(set(layout.shapes)) > 1:
        raise ValueError(
            "With spatial_axes, the leaves of the state must be fields of one shape, but have "
            f"shapes {list(layout.shapes)}. Split a leaf of several channels into one for each."
        )
    axes = state_axes("spatial_axes", tuple(spatial_axes), layout.shapes[0])
    if layout.period is not None and -len(layout.shape) in axes:
        raise ValueError("In a driven system, put the state's axis of channels before its grid.")
    return axes


def flat_actuators(layout: Layout, actuators: State | None) -> np.ndarray | None:
    """Their shapes, which leave the phase alone."""
    if actuators is None:
        return None
    try:
        if type(actuators) is list and actuators and is_tree(actuators[0]):
            flat = np.stack([layout._flatten_forcing(shape) for shape in actuators])
        else:
            flat = np.array(layout._flatten_forcing(actuators))
        problem = "" if flat.shape[1:] == layout.shape else f"It flattens to shape {flat.shape}."
    except ValueError as error:
        flat, problem = np.zeros(0), f"As states: {error}"
    if problem:
        raise ValueError(
            "actuators must have the form of the state, with one entry for each actuator along a "
            f"new first axis. {problem}"
        )
    flat[:, layout.parts_shape[0] :] = 0
    return flat


def _by_entry(
    layout: Layout, name: str, given: State, convert: Callable[[State], np.ndarray]
) -> np.ndarray:
    """From an array or one value for each leaf. Both parts of a complex entry get its value."""
    state = layout.unflatten(np.zeros(layout.shape))
    leaves, structure = jax.tree.flatten(state)
    parts = matching_leaves(name, given, state) if is_tree(given) else [given] * len(leaves)
    spread = []
    for part, leaf in zip(map(convert, parts), leaves, strict=True):
        if part.shape != leaf.shape and part.size != 1:
            raise ValueError(
                f"{name} must have the form of the state, with an array or one value for each "
                f"leaf, but has shape {part.shape} where the state has {leaf.shape}."
            )
        spread.append(np.broadcast_to(part * (1 + 1j if np.iscomplexobj(leaf) else 1), leaf.shape))
    return np.array(layout._flatten_forcing(structure.unflatten(spread)))


def flat_weights(layout: Layout, weights: State | None) -> np.ndarray | None:
    """The phase and integers get the mean."""
    if weights is None or layout._is_identity:
        return None if weights is None else np.asarray(finite_array("weights", weights))
    flat = _by_entry(layout, "weights", weights, lambda x: np.asarray(finite_array("weights", x)))
    rows, discrete = layout.parts_shape[0], layout._discrete
    flat[discrete] = flat[:rows][~discrete[:rows]].mean()
    flat[rows:] = flat[:rows].mean()
    return flat


def flat_carried(layout: Layout, carried: State | None, *, local: bool) -> np.ndarray | None:
    """As a mask of the flat state."""
    if carried is None:
        return None
    if local:
        raise ValueError("Localized laws act on every channel. Drop spatial_axes or carried.")
    if any(np.asarray(leaf).dtype != bool for leaf in jax.tree.leaves(carried)):
        raise ValueError("carried must have the form of the state, with Booleans.")
    flat = _by_entry(layout, "carried", carried, lambda x: np.asarray(x, np.float32)) != 0
    flat[layout.parts_shape[0] :] = False
    if flat[: layout.parts_shape[0]].all():
        raise ValueError("carried is true everywhere, which leaves nothing to force or balance.")
    return flat


def own_projection(layout: Layout, projection: _Embedding) -> _Embedding | AdaptedProjection:
    """A projection of the flat arrays, as one of the user's states."""
    return projection if layout._is_identity else AdaptedProjection(projection, layout)


def own_controller(layout: Layout, law: AnyLaw) -> Feedback | Law:
    """A law on the flat arrays, as one on the user's states."""
    if isinstance(law, _OnArrays):
        return cast(Feedback | Law, law.own)
    if isinstance(law, InputLaw):
        return InputFeedback(law, layout)
    return cast(Controller, law) if layout._is_identity else Adapted(cast(Controller, law), layout)


def recorded_problem(problem: Problem, starts: np.ndarray, key: jax.Array) -> dict[str, object]:
    """What a run folder must remember of it. Its form and its plant are named only when in use."""
    layout, system = cast(Layout, problem.layout), problem.system
    leaves = list(zip(layout.names, layout.shapes, layout.is_complex, strict=True))
    optional = {
        "integers": layout.integers,
        "inputs": system._actuators and repr(vars(system._actuators)),
        "uncertainty": system._uncertainty,
    }
    return {
        **({} if layout._is_identity else {"leaves": leaves, "period": layout.period}),
        **{name: value for name, value in optional.items() if value},
        "initial_states": starts,
        "key": key,
        "dt": system.dt,
        "name": problem.name,
    }
