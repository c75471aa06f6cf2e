"""Checks on a batch of states, and on their times."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from extremax._checks import finite_array
from extremax._states import as_state, integer_leaves, is_tree, named_leaves, real_dtype
from extremax._types import ArrayInput, State
from extremax.solvers._system import System
from extremax.solvers._time import as_times


def as_states(name: str, system: System, states: State) -> State:
    """Return states along the first axis of each leaf. A list of states is stacked."""
    if not system.accepts_trees:
        states = finite_array(name, states)
    elif type(states) is list and states and is_tree(states[0]):
        each = [as_state(name, state, integer_leaves(state)) for state in states]
        states = jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)
    else:
        states = as_state(name, states, integer_leaves(states))
    shape, leaves = system.state_shape, jax.tree.leaves(states)
    lengths = {len(leaf) if leaf.ndim else 0 for leaf in leaves}
    if len(lengths) > 1 or 0 in lengths or shape not in (None, leaves[0].shape[1:]):
        found = ", ".join(f"{key} {x.shape}".strip() for key, x in named_leaves(states).items())
        raise ValueError(
            f"{name} must hold at least one state{f' of shape {shape}' if shape else ''} along its "
            f"first axis, but has shape {found}. For a single state, pass `state[None]`."
        )
    if not integer_leaves(states):
        return states
    return as_state(name, states, system._carried_leaves(jax.tree.map(lambda x: x[0], states)))


def start_times(system: System, states: State, t: ArrayInput) -> Float[Array, " samples"]:
    """One time for each of the states."""
    samples = len(jax.tree.leaves(states)[0])
    times = as_times(t, system.drive_period, real_dtype(states))
    if times.shape not in ((), (samples,)):
        raise ValueError(
            f"t must be one time, or one for each of the {samples} states, but has shape "
            f"{times.shape}."
        )
    return jnp.broadcast_to(times, (samples,))
