"""Samples of the gradient of a quantity's future: g = ∇ₓ(ξᵀQ), Q = [q(x₁) … q(xₙ)], ξ ~ N(0, I)."""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from extremax._batching import default_batch
from extremax._checks import Integer, checked, count, is_concrete
from extremax._meshes import on_any_mesh
from extremax._precision import precisely
from extremax._types import ArrayInput, Quantity, State
from extremax.solvers import System
from extremax.solvers._batches import as_states, start_times
from extremax.solvers._flattened import of_array, on_arrays
from extremax.solvers._host import in_own_precision
from extremax.solvers._layout import layout_of
from extremax.solvers._rollout import _rollout
from extremax.solvers._time import Time, as_time, time_after

# What the backward pass of a batch keeps should stay modest.
_KEPT_BYTES = 2**29
_OVERLAPS_A_PIECE = 8


@precisely()
def _future(
    system: System,
    quantity: Quantity,
    state: Float[Array, "*state"],
    steps: int,
    together: int,
    t: Time,
    key: PRNGKeyArray | None,
) -> tuple[Float[Array, "*state"], Float[Array, "steps ..."]]:
    """The last state and Q, with recomputation only if `together` of them would keep too much."""
    step = functools.partial(system._step, forcing=None, start=t, key=key, index=jnp.int32(0))
    shared = set(map(id, jax.tree.leaves(system)))  # Such as a graph, which is kept only once.
    kept = jax.eval_shape(
        lambda x: [a for a in jax.tree.leaves(jax.vjp(step, x)[1]) if id(a) not in shared], state
    )
    if together * steps * sum(a.size * a.dtype.itemsize for a in kept) > _KEPT_BYTES:
        return _rollout(system, state, steps, quantity, t, key)
    return system._scan(state, steps, quantity, t, key)


def _varies_in_cost(system: System, states: Float[Array, "n *state"]) -> bool:
    return jax.eval_shape(lambda x: system._cost(x[0]), states) is not None


def _draw_weights(
    quantity: Quantity, states: State, samples: int, horizon: int, key: PRNGKeyArray
) -> Float[Array, "samples horizon ..."]:
    value = jax.eval_shape(lambda x: quantity(jax.tree.map(lambda leaf: leaf[0], x)), states)
    if not (hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jnp.floating)):
        raise TypeError(
            f"quantity must return a real floating-point number or array, but returns {value}. "
            "A count or a comparison has no gradient: use a smooth function of the state."
        )
    return jax.random.normal(key, (samples, horizon, *value.shape), jnp.float32).astype(value.dtype)


@eqx.filter_jit
def _sample(
    system: System,
    quantity: Quantity,
    states: Float[Array, "n *state"],
    xi: Float[Array, "n horizon ..."],
    batch: int,
    times: Float[Array, " n"],
    keys: jax.Array | None,
) -> Float[Array, "n *state"]:
    # The gradient of a batch, unlike a batch of gradients, keeps its tape in the system's layout.
    @jax.grad
    def gradient(states: Array, xi: Array, times: Array, keys: Array | None) -> Float[Array, ""]:
        def future(x: Array, t: Time, key: PRNGKeyArray | None) -> Array:
            return _future(system, quantity, x, xi.shape[1], batch, t, key)[1]

        if batch == 1:  # An axis of length 1 would still cost copies.
            return jnp.sum(xi[0] * future(*jax.tree.map(lambda x: x[0], (states, times, keys))))
        return jnp.sum(xi * jax.vmap(future)(states, times, keys))

    # Repeating samples to fill the last batch costs less than compiling for a second size.
    batches = jnp.arange(math.ceil(len(states) / batch) * batch).reshape(-1, batch) % len(states)
    samples, order = (states, xi, times, keys), None
    if 1 < batch < len(states) and _varies_in_cost(system, states):
        order = jnp.argsort(jax.lax.map(system._cost, jax.lax.stop_gradient(states)))
        batches = order[jnp.minimum(jnp.arange(batches.size), len(states) - 1).reshape(-1, batch)]
    gradients = jax.lax.map(lambda i: gradient(*jax.tree.map(lambda x: x[i], samples)), batches)
    gradients = gradients.reshape(-1, *states.shape[1:])[: len(states)]
    return gradients if order is None else gradients[jnp.argsort(order)]


@eqx.filter_jit
def _sample_along(
    system: System,
    quantity: Quantity,
    snapshots: Float[Array, "n *state"],
    xi: Float[Array, "samples horizon ..."],
    spacing: int,
) -> Float[Array, "samples *state"]:
    samples, horizon, *value_shape = xi.shape
    overlap = math.ceil(horizon / spacing)
    # A long trajectory is cut into a batch of pieces, each of which repeats the next one's start.
    batch = default_batch(snapshots[0].size)
    # Where pieces would wait for each other, the samples that share a future fill the batch.
    apart = _varies_in_cost(system, snapshots)
    pieces = max(
        min(batch // overlap if apart else batch, samples // (_OVERLAPS_A_PIECE * overlap)), 1
    )
    length = math.ceil(samples / pieces)
    times = np.arange(length + overlap - 1)[:, None] + length * np.arange(pieces)
    xi = jnp.pad(xi, [(0, 0), (0, overlap * spacing - horizon)] + [(0, 0)] * len(value_shape))
    xi = xi.reshape(samples, overlap, spacing, *value_shape)
    # On the stretch after snapshot b, slot j carries the adjoint of the sample begun at b − j.
    # Slots of samples that do not exist get some other's ξ, and their results are dropped.
    slot = np.arange(overlap)[:, None]
    slots = xi[np.clip(times[:, None] - slot, 0, samples - 1), slot]
    zero = jnp.zeros((), snapshots.dtype)
    future = jax.vmap(lambda x: _future(system, quantity, x, spacing, pieces, zero, None))

    def back(adjoints: Array, stretch: tuple[Array, Array]) -> tuple[Array, Array]:
        starts, weights = stretch
        _, pull_back = jax.vjp(future, starts)
        in_turn = pieces == batch and not apart
        each = functools.partial(jax.lax.map, pull_back) if in_turn else jax.vmap(pull_back)
        (adjoints,) = each((adjoints, weights))
        return jnp.concatenate([adjoints[1:], jnp.zeros_like(adjoints[:1])]), adjoints[0]

    starts = snapshots[np.minimum(times, len(snapshots) - 1)]
    none_yet = jnp.zeros_like(starts[:overlap])
    gradients = jax.lax.scan(back, none_yet, (starts, slots), reverse=True)[1][:length]
    return gradients.swapaxes(0, 1).reshape(-1, *snapshots.shape[1:])[:samples]


def _require_finite(gradients: Float[Array, "n *state"]) -> Float[Array, "n *state"]:
    if is_concrete(gradients):
        bad = ~jnp.isfinite(gradients.reshape(len(gradients), -1)).all(axis=1)
        if bad.any():
            raise ValueError(
                f"{bad.sum()} of {len(bad)} gradients are NaN or infinite, the first for state "
                f"{bad.argmax()}. If the simulation blew up, raise the system's `substeps`; if the "
                "gradient overflowed, shorten `horizon`; a norm or root at zero has no gradient."
            )
    return gradients


@checked
@in_own_precision("states")
@on_any_mesh
def sample_gradients(
    system: System,
    quantity: Quantity,
    states: State,
    horizon: Integer,
    *,
    key: PRNGKeyArray,
    batch_size: Integer | None = None,
    t: ArrayInput = 0.0,
) -> State:
    """Return one gradient sample for each state, with its own random ξ.

    The gradients have the form of the states. That of a complex entry is ∂/∂Re + i·∂/∂Im, and
    that of an integer leaf is zero. In a random system each is taken along its own path of the
    noise.

    Args:
        system: The dynamics.
        quantity: q, a differentiable function of one state; a number or an array.
        states: `(samples, *state shape)`, or a tree of such arrays.
        horizon: How many steps of the future Q holds.
        key: Draws ξ, as `jax.random.normal(key, (samples, horizon, *q.shape), "float32")`.
            The noise is drawn from `jax.random.split(jax.random.fold_in(key, 1), samples)`.
        batch_size: Samples computed at once. The default suits the device.
        t: The time of each state, or of all.

    Example:
        The first entry never feels the second.

        >>> system = solvers.Map(lambda x: 0.5 * x, dt=1.0)
        >>> gradients = cobras.sample_gradients(
        ...     system, lambda x: x[0], np.ones((8, 2)), horizon=3, key=jax.random.key(0)
        ... )
        >>> print(np.asarray(gradients).any(axis=0))
        [ True False]
    """
    states = as_states("states", system, states)
    times, layout = start_times(system, states, t), layout_of(states, batched=True)
    system, quantity = on_arrays(system, layout), of_array(quantity, layout)
    states = layout.flatten(states)
    keys = jax.random.split(jax.random.fold_in(key, 1), len(states)) if system.needs_key else None
    if batch_size is None:
        batch_size = default_batch(states[0].size, system)
    xi = _draw_weights(quantity, states, len(states), count("horizon", horizon), key)
    batch = min(count("batch_size", batch_size), len(states))
    return layout.unflatten(
        _require_finite(_sample(system, quantity, states, xi, batch, times, keys))
    )


@checked
@on_any_mesh
def trajectory_gradients(
    system: System,
    quantity: Quantity,
    snapshots: State,
    horizon: Integer,
    *,
    key: PRNGKeyArray,
    spacing: Integer = 1,
    t: ArrayInput = 0.0,
) -> State:
    """Like `sample_gradients`, for snapshots of one trajectory, whose futures overlap.

    One forward pass serves them all, which nearly halves the cost. That of a driven or random
    system cannot be shared, and the cost is that of `sample_gradients`.

    Args:
        system: The dynamics that made the snapshots.
        quantity: q, a differentiable function of one state.
        snapshots: `(n, *state shape)`, in order of time.
        horizon: How many steps of the future Q holds.
        key: Draws ξ, as in `sample_gradients`.
        spacing: Steps between snapshots.
        t: The time of the first snapshot.

    Returns:
        Gradients at the first n + 1 − ⌈horizon/spacing⌉ snapshots, whose futures the rest cover.
    """
    snapshots = as_states("snapshots", system, snapshots)
    layout = layout_of(snapshots, batched=True)
    system, quantity = on_arrays(system, layout), of_array(quantity, layout)
    snapshots = layout.flatten(snapshots)
    horizon, spacing = count("horizon", horizon), count("spacing", spacing)
    needed = math.ceil(horizon / spacing)
    if len(snapshots) < needed:
        raise ValueError(
            f"A horizon of {horizon} steps needs at least {needed} snapshots {spacing} steps "
            f"apart, but there are {len(snapshots)}. Use `sample_gradients`, or a longer run."
        )
    samples = len(snapshots) + 1 - needed
    if system.needs_time or system.needs_key:
        first = as_time(t, system.drive_period, snapshots.dtype)
        times = time_after(first, spacing * jnp.arange(samples), system.dt, system.drive_period)
        gradients = sample_gradients(
            system, quantity, snapshots[:samples], horizon, key=key, t=times
        )
    else:
        xi = _draw_weights(quantity, snapshots, samples, horizon, key)
        gradients = _require_finite(_sample_along(system, quantity, snapshots, xi, spacing))
    return layout.unflatten(gradients)
