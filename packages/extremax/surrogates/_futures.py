"""What the recorded future of a state is good for: testing forecasts, and anchoring gradients."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from extremax._batching import default_batch
from extremax._checks import checked, finite_array
from extremax._types import ArrayInput, Quantity
from extremax.solvers import System, rollout


def _as_futures(futures: object) -> tuple[Float[Array, "samples time *state"], int]:
    """The checked array, and how many of its samples to advance together."""
    futures = finite_array("futures", futures)
    if futures.ndim < 3 or futures.shape[1] < 2 or not futures.size:
        raise ValueError(
            "futures must have shape (samples, 1 + steps, *state shape), with at least one step, "
            f"but has {futures.shape}."
        )
    values = futures.size // (len(futures) * futures.shape[1])
    # A network holds several fields for each one of the state.
    return futures, min(default_batch(2 * values), len(futures))


@eqx.filter_jit
def _errors(system: System, futures: Array, scale: Array, batch: int) -> Array:
    def errors(future: Array) -> Array:
        difference = (rollout(system, future[0], len(future) - 1) - future[1:]) / scale
        return jnp.sqrt(jnp.mean(difference.reshape(len(difference), -1) ** 2, axis=1))

    return jax.lax.map(errors, futures, batch_size=batch)


@checked
def forecast_errors(
    system: System, futures: ArrayInput, *, scale: ArrayLike = 1.0
) -> Float[Array, "samples steps"]:
    """The root-mean-square error of a free forecast, at each of its steps.

    Args:
        system: Usually a surrogate. A forecast that blows up gives NaN.
        futures: States, each followed by its true future: (samples, 1 + steps, *state shape).
        scale: The unit of the error, which broadcasts against a state.
    """
    futures, batch = _as_futures(futures)
    return _errors(system, futures, jnp.asarray(scale, futures.dtype), batch)


@eqx.filter_jit
def _gradients(system: System, quantity: Quantity, futures: Array, xi: Array, batch: int) -> Array:
    def back(adjoint: Array, step: tuple[Array, Array, Array]) -> tuple[Array, None]:
        state, following, weight = step
        adjoint = adjoint + weight * jax.grad(quantity)(following)
        return jax.vjp(system, state)[1](adjoint)[0], None

    def gradient(sample: tuple[Array, Array]) -> Array:
        future, weights = sample
        steps = (future[:-1], future[1:], weights)
        return jax.lax.scan(back, jnp.zeros_like(future[0]), steps, reverse=True)[0]

    return jax.lax.map(gradient, (futures, xi), batch_size=batch)


@checked
def anchored_gradients(
    system: System,
    quantity: Quantity,
    futures: ArrayInput,
    *,
    key: PRNGKeyArray,
) -> Float[Array, "samples ..."]:
    """Gradient samples from a surrogate's Jacobians, taken along the recorded trajectory.

    This is the adjoint recursion λₖ = J(xₖ)ᵀ(λₖ₊₁ + ξₖ₊₁∇q(xₖ₊₁)), with the true xₖ. The
    surrogate never runs freely, so it cannot drift or go wild, and memory does not grow with the
    horizon. For an exact system the result is that of `cobras.sample_gradients` with this key.

    Args:
        system: Usually a surrogate.
        quantity: q, a differentiable function from a state to a number.
        futures: States, each followed by its true future: (samples, 1 + horizon, *state shape).
        key: Draws ξ.
    """
    futures, batch = _as_futures(futures)
    xi = jax.random.normal(key, (len(futures), futures.shape[1] - 1), jnp.float32)
    gradients = _gradients(system, quantity, futures, xi.astype(futures.dtype), batch)
    return finite_array("The gradient of the quantity's future", gradients)
