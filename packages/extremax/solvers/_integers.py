"""Which integers in a state are meant, and which stand for real numbers, as in `{"v": 0}`."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp

from extremax._states import as_state, integer_leaves, like_state
from extremax._types import State

_Step = Callable[[State, State | None], State]
_Input = Callable[[State], State | None]

RULE = (
    "An integer leaf is carried only if the step returns integers there. Add no `dt * forcing` to "
    "it; or, if it stands for a real number, write it as a float."
)


def carried_leaves(step: _Step, no_input: _Input, state: State) -> set[str]:
    """The leaves that go into `step` as integers and come out so. It is traced, and never run."""
    names, errors = integer_leaves(state), []
    # A leaf that takes up a real forcing is real, unless the step then fails.
    inputs = (lambda x: no_input(_real(x)), no_input, lambda x: None)
    for kept in (names, *(names - {name} for name in sorted(names)), set()) if names else ():
        for forcing in inputs:
            try:
                return _settled(step, forcing, state, kept)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
                return set()  # A step that cannot be traced may still be called.
            except Exception as error:  # A user's step refuses a dtype in any way it likes.
                errors.append(error)
    if errors:
        errors[0].add_note(f"The state has integers in {sorted(names)}. {RULE}")
        raise errors[0]
    return set()


def _real(state: State) -> State:
    return jax.tree.map(lambda x: x.astype(jnp.result_type(x, float)), state)


def _settled(step: _Step, forcing: _Input, state: State, kept: set[str]) -> set[str]:
    """One leaf that turns real may turn others at the next step."""
    with warnings.catch_warnings():
        # `leaf.at[0].set(0.5)` would truncate, and only warn.
        warnings.filterwarnings("error", "scatter inputs have incompatible types")
        following = jax.eval_shape(
            lambda x: like_state("The next state", step(x, forcing(x)), x),
            as_state("state", state, kept),
        )
    still = kept & integer_leaves(following)
    if len(still) == len(jax.tree.leaves(state)):
        still = set()  # There would be nothing to force, or to differentiate.
    return kept if still == kept else _settled(step, forcing, state, still)
