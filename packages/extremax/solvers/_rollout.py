"""Trajectories of a system."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from extremax._checks import Integer, checked, count, finite_array, is_concrete
from extremax.solvers._system import Quantity, System

# Up to this many steps, keeping one state a step costs less than a second recomputation.
_SINGLE_LEVEL_STEPS = 256


def checkpointed_scan(
    step: Callable[[Any, None], tuple[Any, Any]], carry: PyTree, steps: int
) -> tuple[PyTree, PyTree]:
    """`lax.scan` whose gradient keeps about √steps carries and the inside of one step."""
    step = jax.checkpoint(step, prevent_cse=False)
    if steps <= _SINGLE_LEVEL_STEPS:
        return jax.lax.scan(step, carry, length=steps)
    inner = math.isqrt(steps)
    outer, rest = divmod(steps, inner)
    block = jax.checkpoint(lambda c, _: jax.lax.scan(step, c, length=inner), prevent_cse=False)
    carry, blocks = jax.lax.scan(block, carry, length=outer)
    outputs = jax.tree.map(lambda x: x.reshape(outer * inner, *x.shape[2:]), blocks)
    if rest:
        carry, tail = jax.lax.scan(step, carry, length=rest)
        outputs = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), outputs, tail)
    return carry, outputs


def require_bounded(system: System, final: Float[Array, "..."], observed: PyTree) -> None:
    """Refuse a run that ended in NaN or infinity, saying when. Traced runs pass unchecked."""
    if not is_concrete(final) or np.isfinite(final).all():
        return
    when = "before its end"
    series = [np.asarray(leaf).reshape(len(leaf), -1) for leaf in jax.tree.leaves(observed)]
    bad = np.any([~np.isfinite(values).all(axis=1) for values in series], axis=0)
    if bad.any():
        when = f"at step {bad.argmax() + 1}, time {(bad.argmax() + 1) * system.dt:g}"
    raise ValueError(
        f"The run blew up {when}. Take smaller steps (raise the system's `substeps`, or lower "
        "its `dt`), and lower the gain of any controller."
    )


@eqx.filter_jit
def _rollout(
    system: System, state: Float[Array, "*state"], steps: int, observe: Quantity | None
) -> tuple[Float[Array, "*state"], PyTree]:
    def step(x: Float[Array, "*state"], _: None) -> tuple[Float[Array, "*state"], PyTree]:
        x = system(x)
        return x, x if observe is None else observe(x)

    return checkpointed_scan(step, state, steps)


@checked
def rollout(
    system: System,
    state: Float[ArrayLike, "..."] | Any,
    steps: Integer,
    observe: Quantity | None = None,
    *,
    return_final: bool = False,
) -> PyTree:
    """Stack `observe(x₁) … observe(x_steps)` along a new first axis.

    Args:
        system: The map from xₖ to xₖ₊₁.
        state: x₀, which is not part of the result.
        steps: How many times to apply `system`.
        observe: A function of a state, returning any tree of arrays. By default, the state.
        return_final: Return the pair of the last state and the observations.

    Raises:
        ValueError: If the run blows up. Under `jit` or `vmap` the NaNs are returned instead.
    """
    steps = count("steps", steps)
    final, observed = _rollout(system, finite_array("state", state), steps, observe)
    require_bounded(system, final, observed)
    return (final, observed) if return_final else observed
