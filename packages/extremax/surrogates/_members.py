"""A few small regressions side by side, each fitted with a part of the data held out.

Those parts choose among forms and stop the training, and the members' scatter gives intervals.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

MEMBERS = 6
_BLOCKS = 4  # For each member. They are long, since neighbouring times are alike.
_WIDTH, _BATCH, _CHECKS, _UPDATES_A_CHECK = 32, 256, 24, 50
_RATE, _DECAY = 5e-3, 0.1
_PENALTIES = (1e-9, 1e-4, 1e-2, 1.0)

Layers = tuple[Array, ...]
"""Weights, with the biases as a last row. The last layer is linear, and skips all the others."""


def held_out(times: int) -> Bool[np.ndarray, "members times"]:
    """Each time is held out from one member."""
    return np.arange(times) * _BLOCKS * MEMBERS // times % MEMBERS == np.arange(MEMBERS)[:, None]


def moments(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each column. That of a constant one is 1."""
    varies = np.ptp(features, axis=0) > 0
    return features.mean(0, dtype=float), np.where(varies, features.std(0, dtype=float), 1)


def outputs(layers: Layers, x: Float[Array, "*times features"]) -> Float[Array, "*times outputs"]:
    """Of one member."""

    def affine(x: Array, weights: Array) -> Array:
        weights = weights.astype(x.dtype)
        return jnp.matmul(x, weights[:-1], precision="highest") + weights[-1]

    hidden = x
    for layer in layers[:-2]:
        hidden = jax.nn.silu(affine(hidden, layer))
    return affine(x, layers[-1]) + (affine(hidden, layers[-2]) if len(layers) > 1 else 0)


def fit_linear(
    x: Float[np.ndarray, "times features"], y: Float[np.ndarray, "times outputs"]
) -> tuple[Float[np.ndarray, "members _ outputs"], Float[np.ndarray, "times outputs"]]:
    """Each member's ridge regression, and the misses on what was held out from it."""
    x, parts = np.c_[x, np.ones(len(x))], held_out(len(x))
    grams, sums = (np.stack([x[at].T @ z[at] for at in parts]) for z in (x, y))
    ridge, found = len(x) * np.diag([1.0] * (x.shape[1] - 1) + [0.0]), []
    for penalty in _PENALTIES:
        weights = np.linalg.solve(grams.sum(0) - grams + penalty * ridge, sums.sum(0) - sums)
        misses = y.astype(float)
        for at, each in zip(parts, weights, strict=True):
            misses[at] -= x[at] @ each
        found.append((weights, misses))
    return min(found, key=lambda fit: typical_error(fit[1]))


def typical_error(misses: Float[np.ndarray, "times outputs"]) -> float:
    """The geometric mean of the outputs' squared errors, so that a noisy one hides no other."""
    return math.exp(np.mean(np.log(np.mean(misses**2, axis=0) + 1e-12)))


def fit_networks(
    linear: Float[np.ndarray, "members _ outputs"],
    loss: Callable[..., Array],
    x: Float[np.ndarray, "times features"],
    y: np.ndarray,
    key: PRNGKeyArray,
    *more: np.ndarray,
) -> Layers:
    """Add hidden layers to the linear ones, and lower `loss(outputs, y, *more)`."""
    rng, parts = np.random.default_rng(np.asarray(jax.random.key_data(key))), held_out(len(x))
    layers = [rng.normal(size=(MEMBERS, n + 1, _WIDTH)) / n**0.5 for n in (x.shape[1], _WIDTH)]
    layers += [np.zeros((MEMBERS, _WIDTH + 1, linear.shape[-1])), linear]
    rows = [rng.choice(np.flatnonzero(~at), (_CHECKS, _UPDATES_A_CHECK, _BATCH)) for at in parts]
    checked = [np.resize(np.flatnonzero(at), parts.sum(axis=1).max()) for at in parts]
    first, data = jax.tree.map(lambda a: a.astype(np.float32), (tuple(layers), (x, y, *more)))
    return _train(loss, *jax.device_put(((first, np.stack(rows), np.stack(checked)), data)))


@eqx.filter_jit
def _train(
    loss: Callable[..., Array], members: tuple[Layers, Array, Array], data: tuple[Array, ...]
) -> Layers:
    rate, (x, y, *more) = optax.cosine_decay_schedule(_RATE, _CHECKS * _UPDATES_A_CHECK), data
    optimizer = optax.adamw(rate, weight_decay=_DECAY, mask=(True, True, True, False))

    def cost(layers: Layers, at: Array) -> Array:
        return loss(outputs(layers, x[at]), y[at], *more)

    def update(carry: tuple, at: Array) -> tuple[tuple, None]:
        change, state = optimizer.update(jax.grad(cost)(carry[0], at), carry[1], carry[0])
        return (optax.apply_updates(carry[0], change), state), None

    def member(given: tuple[Layers, Array, Array]) -> Layers:
        layers, rows, checked = given

        def stretch(carry: tuple, rows: Array) -> tuple[tuple, tuple]:
            return jax.lax.scan(update, carry, rows)[0], (carry[0], cost(carry[0], checked))

        kept, costs = jax.lax.scan(stretch, (layers, optimizer.init(layers)), rows)[1]
        return tuple(each[jnp.nanargmin(costs)] for each in kept)

    return jax.lax.map(member, members)
