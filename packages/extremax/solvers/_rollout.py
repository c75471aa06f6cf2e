"""Trajectories of a system."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from extremax._checks import Integer, checked, count
from extremax._loops import checkpointed_scan
from extremax._meshes import on_any_mesh
from extremax._precision import precisely
from extremax._states import has_blown_up
from extremax._types import ArrayInput, Observable, State
from extremax.solvers._host import in_own_precision
from extremax.solvers._system import System
from extremax.solvers._time import Time


def require_bounded(system: System, final: State, observed: PyTree) -> None:
    """Refuse a run that ended in NaN or infinity, saying when. Traced runs pass unchecked."""
    if not has_blown_up(final):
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
@precisely()
def _rollout(
    system: System,
    state: State,
    steps: int,
    observe: Observable | None,
    t: Time,
    key: PRNGKeyArray | None,
) -> tuple[State, PyTree]:
    def step(x: State, index: Int[Array, ""]) -> tuple[State, PyTree]:
        x = system._step(x, None, t, key, index)
        return x, x if observe is None else observe(x)

    return checkpointed_scan(step, state, steps)


@checked
@in_own_precision("state")
@on_any_mesh
def rollout(
    system: System,
    state: State,
    steps: Integer,
    observe: Observable | None = None,
    *,
    return_final: bool = False,
    t: ArrayInput = 0.0,
    key: PRNGKeyArray | None = None,
) -> PyTree:
    """Stack `observe(x₁) … observe(x_steps)` along a new first axis.

    Args:
        system: The map from xₖ to xₖ₊₁.
        state: x₀, which is not part of the result.
        steps: How many times to apply `system`.
        observe: A function of a state, returning any tree of arrays. By default, the state.
        return_final: Return the pair of the last state and the observations.
        t: The time of x₀, for a system that depends on time.
        key: The noise, for a random system. Step k, from 0, uses `jax.random.fold_in(key, k)`.
            It also draws the errors of a `Plant` with an uncertainty.

    Raises:
        ValueError: If the run blows up. Under `jit` or `vmap` the NaNs are returned instead.

    Example:
        >>> print(solvers.rollout(solvers.Map(lambda x: 2 * x, dt=1.0), jnp.ones(2), 3, jnp.sum))
        [ 4.  8. 16.]
    """
    state, steps = system._checked(state), count("steps", steps)
    final, observed = _rollout(
        system._of_run(key), state, steps, observe, *system._start(state, t, key)
    )
    require_bounded(system, final, observed)
    return (final, observed) if return_final else observed
