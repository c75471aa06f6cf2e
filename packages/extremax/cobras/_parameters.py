"""Samples of the gradient of a quantity's future by a system's `args`: the paper's Q(x, u)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._batching import default_batch
from extremax._checks import Integer, checked, count
from extremax._loops import scan
from extremax._states import real_dtype
from extremax._types import ArrayInput, Quantity, State
from extremax.cobras._gradients import _draw_weights, _require_finite
from extremax.solvers import System
from extremax.solvers._batches import as_states, start_times
from extremax.solvers._time import Time


@eqx.filter_jit
def _sample(
    system: System, quantity: Quantity, names: tuple[str, ...], samples: PyTree, batch: int
) -> dict[str, Array]:
    def gradient(sample: tuple[State, Array, Time, PRNGKeyArray]) -> dict[str, Array]:
        state, xi, t, key = sample
        start = system._start(state, t, key)

        def step(x: State, given: tuple[Array, dict[str, Array]]) -> tuple[State, Array]:
            x = system._with_args(given[1])._step(x, None, *start, given[0])
            return x, quantity(x)

        def future(values: dict[str, Array]) -> Array:
            return jnp.sum(xi * scan(step, state, (jnp.arange(len(xi)), values))[1])

        args = {name: jnp.asarray(system._args[name], real_dtype(state)) for name in names}
        return jax.grad(future)(
            {k: jnp.broadcast_to(x, (len(xi), *x.shape)) for k, x in args.items()}
        )

    return jax.lax.map(gradient, samples, batch_size=batch)


@checked
def parameter_gradients(
    system: System,
    quantity: Quantity,
    states: State,
    horizon: Integer,
    *,
    key: PRNGKeyArray,
    t: ArrayInput = 0.0,
) -> dict[str, Float[Array, "samples horizon ..."]]:
    """Return the gradient of ξᵀQ by each real entry of `args`, as it stands during each step.

    That is the gradient by a sequence of inputs. Its sum over axis 1 is the gradient by a
    parameter that stays fixed. Integers are left out, unless they are a plant's inputs.

    Args:
        system: An `ODE`, `SDE`, `Map` or `Plant` with `args`.
        quantity: q, a differentiable function of one state.
        states: `(samples, *state shape)`, or a tree of such arrays.
        horizon: How many steps of the future Q holds.
        key: Draws the same ξ and the same noise as in `sample_gradients`.
        t: The time of each state, or of all.

    Example:
        >>> system = solvers.Map(lambda x, p: p["a"] * x + p["u"], 1.0, args={"a": 0.5, "u": 0.0})
        >>> states, key = np.ones((8, 1)), jax.random.key(0)
        >>> found = cobras.parameter_gradients(system, jnp.sum, states, horizon=3, key=key)
        >>> print({name: gradients.shape for name, gradients in found.items()})
        {'a': (8, 3), 'u': (8, 3)}
    """
    states = as_states("states", system, states)
    times, names = (
        start_times(system, states, t),
        system._real_args(jax.tree.map(lambda x: x[0], states)),
    )
    if not (names and system.has_gradients):
        raise ValueError(
            "This system has no args that JAX can differentiate by. Give it some, as in "
            "`solvers.ODE(field, dt, args={'a': 1.0})`, and use them through `jnp`."
        )
    xi = _draw_weights(quantity, states, len(times), count("horizon", horizon), key)
    keys = jax.random.split(jax.random.fold_in(key, 1), len(times))
    batch = min(default_batch(sum(x[0].size for x in jax.tree.leaves(states))), len(times))
    found = _sample(system, quantity, names, (states, xi, times, keys), batch)
    return {name: _require_finite(gradients) for name, gradients in found.items()}
