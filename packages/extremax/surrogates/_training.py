"""Training as a value: a state that can be stored, and a pure function that advances it."""

import dataclasses
import math
from typing import Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, UInt32

from extremax._checks import Integer, Scalar, checked, count, default_key, positive
from extremax.fno._spectral import resample, smallest_grid
from extremax.surrogates._architecture import Design, untrained
from extremax.surrogates._perceptron import Perceptron
from extremax.surrogates._polynomial import PolynomialField
from extremax.surrogates._stability import stable_depth, with_depth
from extremax.surrogates._surrogate import Surrogate
from extremax.surrogates._windows import Trajectories, Windows, as_runs, windows

_CHECKS = 20
_HELD_OUT_WINDOWS = 128


class Recipe(eqx.Module):
    """AdamW with clipping, a warm-up over the first 5% of updates, and cosine decay.

    The defaults suit the product operator and the perceptron. The paper's, for its GELU
    network, are `batch_size=32, learning_rate=1e-3, weight_decay=1e-4, noise=0`.

    Attributes:
        updates: How many in all.
        batch_size: Windows in each update, over all devices.
        learning_rate: The peak. It ends at a hundredth of this.
        weight_decay: AdamW's.
        noise: The size of the noise on an operator's input, as a share of the change from one
            snapshot to the next. It penalizes growth in directions that the data never visit,
            which a forecast does not show but a gradient does. A perceptron gets none.
    """

    updates: int = eqx.field(static=True)
    batch_size: int = eqx.field(static=True)
    learning_rate: float = eqx.field(static=True)
    weight_decay: float = eqx.field(static=True)
    noise: float = eqx.field(static=True)

    def __init__(
        self,
        *,
        updates: Integer = 3000,
        batch_size: Integer = 4,
        learning_rate: Scalar = 0.02,
        weight_decay: Scalar = 0.0,
        noise: Scalar = 0.1,
    ) -> None:
        """Check the settings."""
        self.updates, self.batch_size = count("updates", updates), count("batch_size", batch_size)
        self.learning_rate = positive("learning_rate", learning_rate)
        self.weight_decay = positive("weight_decay", weight_decay, allow_zero=True)
        self.noise = positive("noise", noise, allow_zero=True)


class Training(eqx.Module):
    """All that training needs to go on, so `extremax.save` makes a checkpoint of it.

    Attributes:
        best: The surrogate that has done best on the held-out windows: the one to use.
        latest: The surrogate as the last update left it.
        recipe: The optimizer's settings.
        moments: The optimizer's arrays.
        key: With an update's number, this draws its batch.
        done: Updates so far.
        skipped: Those among them that were left out because their gradient was not finite.
        checked_at: The updates after which the held-out error was measured.
        errors: Those errors: root mean square, in standard deviations of the data.
        persistence: The same error for the forecast that nothing changes.
    """

    best: Surrogate
    latest: Surrogate
    recipe: Recipe
    moments: tuple[Array, ...]
    key: UInt32[Array, "..."]
    done: int
    skipped: int
    checked_at: tuple[int, ...]
    errors: tuple[float, ...]
    persistence: float

    @property
    def finished(self) -> bool:
        """Whether the recipe's updates are all done."""
        return self.done == self.recipe.updates


@checked
def start(surrogate: Surrogate, data: Windows, recipe: Recipe, *, key: PRNGKeyArray) -> Training:
    """Begin to train `surrogate`, new or already trained, on `data`. `key` orders the batches."""
    moments = tuple(jax.tree.leaves(_optimizer(recipe).init(_weights(surrogate))))
    error, persistence = map(float, _held_out_errors(surrogate, data))
    seed = jax.random.key_data(default_key(key))
    return Training(surrogate, surrogate, recipe, moments, seed, 0, 0, (0,), (error,), persistence)


@checked
def train(
    training: Training, data: Windows, updates: Integer | None = None, *, mesh: Mesh | None = None
) -> Training:
    """Make up to `updates` more updates, by default all that remain.

    The result does not depend on how the updates are divided among calls, nor, beyond
    rounding, on the number of devices.

    Args:
        training: From `surrogates.start`, an earlier call, or `extremax.load`.
        data: The windows that the training was started on.
        updates: Stop after this many, for instance to save a checkpoint.
        mesh: Share each batch among these devices.
    """
    total = training.recipe.updates
    stop = total if updates is None else min(total, training.done + count("updates", updates))
    interval = math.ceil(total / _CHECKS)
    while training.done < stop:
        check = min(total, (training.done // interval + 1) * interval)
        training = _advance(training, data, min(check, stop), mesh)
        if training.done == check:
            training = _check(training, data)
    return training


@checked
def fit(
    trajectories: Trajectories,
    dt: Scalar,
    *,
    key: PRNGKeyArray,
    recipe: Recipe | None = None,
    steps: Integer = 1,
    mesh: Mesh | None = None,
    **design: Unpack[Design],
) -> Surrogate:
    """Train a surrogate on snapshots in one call, and return its best held-out weights.

    An operator then gets as many Runge–Kutta steps as its gradients need at the fastest states.

    Args:
        trajectories: A list of arrays (time, *state shape), of any lengths.
        dt: The time between snapshots.
        key: Draws the first weights and the batches.
        recipe: The optimizer's settings.
        steps: How many composed steps the loss covers.
        mesh: Share each batch among these devices.
        **design: Passed to `surrogates.untrained`, such as `spatial_dims` and `padding`.
    """
    weights_key, batch_key = jax.random.split(key)
    data = windows(trajectories, steps=steps)
    surrogate = untrained(data, dt, key=weights_key, **design)
    best = train(start(surrogate, data, recipe or Recipe(), key=batch_key), data, mesh=mesh).best
    return with_depth(best, stable_depth(best, as_runs(trajectories)))


def _weights(surrogate: Surrogate) -> PyTree:
    return eqx.filter(surrogate.network, eqx.is_inexact_array)


def _with_weights(surrogate: Surrogate, weights: PyTree) -> Surrogate:
    return eqx.tree_at(lambda s: s.network, surrogate, eqx.combine(weights, surrogate.network))


def _optimizer(recipe: Recipe) -> optax.GradientTransformation:
    peak, warmup = recipe.learning_rate, recipe.updates // 20
    schedule = optax.warmup_cosine_decay_schedule(0.0, peak, warmup, recipe.updates, peak / 100)
    adamw = optax.adamw(schedule, b2=0.99, weight_decay=recipe.weight_decay)
    return optax.chain(optax.clip_by_global_norm(1.0), adamw)


def _mean_square(surrogate: Surrogate, difference: Float[Array, "steps ..."]) -> Float[Array, ""]:
    scale = surrogate.scale.reshape(1, *surrogate.scale.shape, *[1] * len(surrogate.padding))
    return jnp.mean((difference / scale) ** 2)


def _loss(surrogate: Surrogate, window: Float[Array, "time *state"]) -> Float[Array, ""]:
    def step(state: Array, _: None) -> tuple[Array, Array]:
        following = surrogate(state)
        return following, following

    forecast = jax.lax.scan(step, window[0], length=len(window) - 1)[1]
    return _mean_square(surrogate, forecast - window[1:])


@eqx.filter_jit
def _held_out_errors(
    surrogate: Surrogate, data: Windows
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    def losses(start: Array) -> tuple[Array, Array]:
        window = data.take(start[None])[0]
        return _loss(surrogate, window), _mean_square(surrogate, window[1:] - window[:1])

    starts = data.held_out[:: math.ceil(len(data.held_out) / _HELD_OUT_WINDOWS)]
    error, persistence = jax.lax.map(losses, starts)
    return jnp.sqrt(error.mean()), jnp.sqrt(persistence.mean())


def _check(training: Training, data: Windows) -> Training:
    error = float(_held_out_errors(training.latest, data)[0])
    return dataclasses.replace(
        training,
        best=training.latest if error < np.nanmin(training.errors) else training.best,
        checked_at=(*training.checked_at, training.done),
        errors=(*training.errors, error),
    )


def _advance(training: Training, data: Windows, stop: int, mesh: Mesh | None) -> Training:
    span = np.array([training.done, stop], np.int32)
    inputs: PyTree = (training.latest, training.moments, training.key, data, span)
    if mesh is not None:
        mesh = Mesh(mesh.devices.ravel(), ("batch",))
        inputs = jax.device_put(inputs, NamedSharding(mesh, PartitionSpec()))
    surrogate, moments, key, data, span = inputs
    outputs = _updates(surrogate, moments, key, data, span, training.recipe, mesh)
    # Every device holds the same copy. Leave none tied to the mesh, which may span hosts.
    latest, moments, skipped = jax.tree.map(
        lambda x: jnp.asarray(np.asarray(x.addressable_data(0))), outputs
    )
    skipped = training.skipped + int(skipped)
    return dataclasses.replace(training, latest=latest, moments=moments, done=stop, skipped=skipped)


def _with_noise(
    surrogate: Surrogate, batch: Float[Array, "batch time *state"], share: float, key: PRNGKeyArray
) -> Float[Array, "batch time *state"]:
    """Perturb each window's first state, equally in all the modes that the operator keeps."""
    if not share or isinstance(surrogate.network, Perceptron | PolynomialField):
        return batch
    grid = batch.shape[-len(surrogate.padding) :]
    coarse = map(min, grid, smallest_grid(surrogate.network.modes))
    noise = jax.random.normal(key, (len(batch), *surrogate.scale.shape, *coarse), batch.dtype)
    space = range(-len(grid), 0)
    change = jnp.mean((batch[:, 1] - batch[:, 0]) ** 2, axis=(0, *space), keepdims=True)
    return batch.at[:, 0].add(share * jnp.sqrt(change) * resample(noise, grid))


def _gradient(
    surrogate: Surrogate, batch: Float[Array, "batch time *state"], mesh: Mesh | None
) -> PyTree:
    """The gradient of the batch's mean loss with respect to the weights."""

    def share(surrogate: Surrogate, batch: Array, counts: Array) -> PyTree:
        def loss(weights: PyTree) -> Array:
            losses = jax.vmap(_loss, (None, 0))(_with_weights(surrogate, weights), batch)
            return jnp.sum(counts * losses)

        gradient = jax.grad(loss)(_weights(surrogate))
        return gradient if mesh is None else jax.lax.psum(gradient, "batch")

    size = len(batch)
    if mesh is None:
        return share(surrogate, batch, jnp.full(size, 1 / size, batch.dtype))
    # Repeats that count for nothing fill the last devices.
    slots = np.arange(math.ceil(size / mesh.size) * mesh.size)
    counts = jnp.asarray((slots < size) / size, batch.dtype)
    whole, split = PartitionSpec(), PartitionSpec("batch")
    sharded = jax.shard_map(
        share, mesh=mesh, in_specs=(whole, split, split), out_specs=whole, check_vma=False
    )
    return sharded(surrogate, batch[slots % size], counts)


@eqx.filter_jit
def _updates(
    surrogate: Surrogate,
    moments: tuple[Array, ...],
    key: UInt32[Array, "..."],
    data: Windows,
    span: Array,
    recipe: Recipe,
    mesh: Mesh | None,
) -> tuple[Surrogate, tuple[Array, ...], Array]:
    optimizer, weights = _optimizer(recipe), _weights(surrogate)
    state = jax.tree.unflatten(jax.tree.structure(optimizer.init(weights)), moments)

    def update(index: Array, carry: tuple[PyTree, PyTree, Array]) -> tuple[PyTree, PyTree, Array]:
        weights, state, skipped = carry
        pick, shake = jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(key), index))
        batch = data.take(jax.random.choice(pick, data.training, (recipe.batch_size,)))
        batch = _with_noise(surrogate, batch, recipe.noise, shake)
        gradient = _gradient(_with_weights(surrogate, weights), batch, mesh)
        finite = jnp.isfinite(optax.tree.norm(gradient))
        gradient = jax.tree.map(lambda g: jnp.where(finite, g, 0), gradient)
        step, state = optimizer.update(gradient, state, weights)
        return optax.apply_updates(weights, step), state, skipped + ~finite

    carry = (weights, state, jnp.int32(0))
    weights, state, skipped = jax.lax.fori_loop(span[0], span[1], update, carry)
    return _with_weights(surrogate, weights), tuple(jax.tree.leaves(state)), skipped
