"""The closed loop."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from extremax._checks import Integer, checked, count, finite_array
from extremax.control._norms import polar
from extremax.solvers import System
from extremax.solvers._rollout import checkpointed_scan, require_bounded

Function = Callable[[Float[Array, "..."]], Any]
_Carry = tuple[Float[Array, "..."], Float[Array, "..."], Int[Array, ""]]


class Run(eqx.Module):
    """What a closed loop did at each step.

    Attributes:
        observed: `observe(x₁) … observe(x_steps)`, stacked.
        effort: The norm of the forcing held during each step.
        final: The last state.
        forcing: `observe_forcing` of each step's forcing, stacked, or `None`.
    """

    observed: PyTree
    effort: Float[Array, "... steps"]
    final: Float[Array, "..."]
    forcing: PyTree = None


@eqx.filter_jit
def _closed_loop(
    system: System,
    controller: Function,
    state: Float[Array, "..."],
    steps: int,
    observe: Function | None,
    hold: int,
    observe_forcing: Function | None,
) -> Run:
    def decide(x: Array) -> Array:
        return jnp.asarray(controller(x), x.dtype)

    def step(carry: _Carry, _: None) -> tuple[_Carry, PyTree]:
        x, u, k = carry
        u = decide(x) if hold == 1 else jax.lax.cond(k == 0, decide, lambda _: u, x)
        x = system(x, u)
        seen = x if observe is None else observe(x)
        applied = None if observe_forcing is None else observe_forcing(u)
        return (x, u, (k + 1) % hold), (seen, polar(u)[0].reshape(()), applied)

    start = (state, jnp.zeros_like(state), jnp.zeros((), jnp.int32))
    (final, _, _), (observed, effort, forcing) = checkpointed_scan(step, start, steps)
    return Run(observed, effort, final, forcing)


@checked
def closed_loop(
    system: System,
    controller: Function,
    state: Float[ArrayLike, "..."] | Any,
    steps: Integer,
    observe: Function | None = None,
    hold: Integer = 1,
    *,
    observe_forcing: Function | None = None,
) -> Run:
    """Run x' = F(x) + controller(x) as one compiled scan, with no host callback.

    It can be vmapped over an ensemble, differentiated, and lowered for any platform.

    Args:
        system: The dynamics.
        controller: Any function from a state to a forcing of the same shape.
        state: x₀.
        steps: How many steps of `system.dt` to take.
        observe: What to record of each state. By default, all of it.
        hold: Steps between decisions. The forcing is constant in between.
        observe_forcing: What to record of each forcing, beside its norm.

    Raises:
        ValueError: If the run blows up. Under `jit` or `vmap` the NaNs are returned instead.
    """
    state, steps, hold = finite_array("state", state), count("steps", steps), count("hold", hold)
    run = _closed_loop(system, controller, state, steps, observe, hold, observe_forcing)
    require_bounded(system, run.final, run.observed)
    return run
