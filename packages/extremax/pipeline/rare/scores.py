"""Scores that see an event coming: forecasts of the quantity, as distances from the threshold.

The quantity is first mapped to the normal score of its own distribution, so that heavy tails and
units change nothing. A forecast at each lag has a mean and a deviation, and the score is the
highest (mean − threshold)/deviation. One is linear in the CoBRAS coordinates. One is the highest of
three linear ones, for events of either sign. Two are networks, which can follow any number of
routes, and whose deviation depends on the state.
"""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PyTree
from scipy import special

from extremax.control._advance import Ensemble
from extremax.control._policy import Layers

KINDS = ("the quantity", "a linear forecast", "a convex forecast", "one network", "another network")
_LAGS, _KNOTS, _EXTRAS, _BEYOND = 32, 48, 16, 3.0
_ALTERNATIONS = 5
_WIDTH, _UPDATES, _BATCH, _SAMPLES = 32, 600, 128, 2**14
_Array = np.ndarray | jax.Array


class Features(eqx.Module):
    """Standardized coordinates of a run: its state's, and a few numbers that it carries besides."""

    filters: _Array
    centre: _Array

    def __call__(self, run: Ensemble) -> jax.Array:
        return jnp.dot(self.filters, flattened(run) - self.centre, precision="highest")


def flattened(run: Ensemble) -> jax.Array:
    """The state of one run, then the first entries of its parameters, memory and commands."""
    state = jnp.ravel(run.state)
    others = jax.tree.leaves((run.parameters, run.pending, run.memory))
    others = jnp.concatenate([state[:0], *(jnp.ravel(x).astype(state.dtype) for x in others)])
    return jnp.concatenate([state, others[:_EXTRAS]])


class Score(eqx.Module):
    """All the `KINDS` at once.

    Attributes:
        features: What the forecasts see, beside the quantity.
        knots: Values of the quantity, and their normal scores, `(2, knots)`.
        goal: The normal score to reach.
        lags: In steps.
        linear: From the features, the quantity and 1 to its value at each lag, `(4, inputs, lags)`:
            the linear forecast, and then the pieces of the convex one.
        errors: Their deviations, `(4, lags)`.
        networks: Two, stacked. They add to the linear forecast, and to the logarithm of its error.
    """

    features: Features
    knots: _Array
    goal: _Array
    lags: _Array
    linear: _Array
    errors: _Array
    networks: PyTree

    def __call__(self, run: Ensemble, value: jax.Array, remaining: jax.Array) -> jax.Array:
        """Only the lags within the `remaining` steps count."""
        seen = jnp.append(self.features(run), _normal(value, self.knots))
        plain = jnp.einsum("i,kil->kl", jnp.append(seen, 1), self.linear, precision="highest")
        more = jax.vmap(lambda layers: _network(layers, seen))(self.networks)
        means = jnp.vstack([plain, plain[:1] + self.errors[:1] * more[:, 0]])
        errors = jnp.vstack([self.errors, self.errors[:1] * jnp.exp(more[:, 1])])
        within = self.lags <= jnp.maximum(remaining, self.lags[0])
        best = jnp.where(within[None], (means - self.goal) / errors, -jnp.inf).max(axis=1)
        return jnp.stack([value, best[0], best[1:-2].max(), *best[-2:]])


@jax.jit
def _normal(values: _Array, knots: _Array) -> jax.Array:
    """As `jnp.interp`, which is slow to search."""
    passed = jnp.clip((values[..., None] - knots[0, :-1]) / jnp.diff(knots[0]), 0, 1)
    return knots[1, 0] + jnp.sum(passed * jnp.diff(knots[1]), axis=-1)


def _network(layers: Layers, inputs: jax.Array) -> jax.Array:
    """It grows linearly beyond its data, where the next levels lie. Returns `(..., 2, lags)`."""
    for depth, (weights, biases) in enumerate(layers):
        inputs = jnp.matmul(jax.nn.relu(inputs) if depth else inputs, weights, precision="highest")
        inputs += jnp.broadcast_to(biases, inputs.shape)
    means, logs = jnp.split(inputs, 2, axis=-1)
    return jnp.stack([means, 3 * jnp.tanh(logs / 3)], axis=-2)


@jax.jit
def _train(networks: PyTree, inputs: _Array, residuals: _Array, batches: _Array) -> Layers:
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, _UPDATES))

    def loss(layers: Layers, rows: jax.Array) -> jax.Array:
        mean, log = jnp.moveaxis(_network(layers, jnp.asarray(inputs)[rows]), -2, 0)
        return jnp.mean(log + ((jnp.asarray(residuals)[rows] - mean) * jnp.exp(-log)) ** 2 / 2)

    def update(carry: PyTree, rows: jax.Array) -> tuple[PyTree, None]:
        slopes = jax.vmap(jax.grad(loss))(carry[0], rows)
        step, memory = optimizer.update(slopes, carry[1])
        return (optax.apply_updates(carry[0], step), memory), None

    return jax.lax.scan(update, (networks, optimizer.init(networks)), jnp.asarray(batches))[0][0]


def blank_score(features: Features) -> Score:
    """With the structure of a fitted one, to restore that into."""
    none = np.zeros(0)
    return Score(features, none, none, none, none, none, ((none, none),) * 3)


def lags_within(horizon: int) -> np.ndarray:
    """Closest where the forecast is sharp. Always as many, so horizons share their programs."""
    return np.ceil(horizon * np.linspace(0, 1, _LAGS + 1)[1:] ** 1.5).astype(np.int32)


def _knots(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the shifted lognormal law that best fits the upper quantiles, and some way beyond them.

    The sampled tail is too rough to use as it is: its steps would become part of every forecast.
    """
    order = np.argsort(-values)
    values, tail = values[order], np.cumsum(weights[order]) / weights.sum()
    normals = np.linspace(0, max(-special.ndtri(tail[min(20, len(tail) // 100)]), 1), _KNOTS)
    levels = values[np.minimum(np.searchsorted(tail, special.ndtr(-normals)), len(tail) - 1)]
    wider, fits = np.linspace(-2, normals[-1] + _BEYOND, _KNOTS), []
    least = 4 * np.finfo(np.float32).eps * np.abs(levels).max() + 1e-30  # Ties have no slope.
    for skew in np.linspace(-0.5, 3, 71) + 1e-6:
        curve, slopes = np.expm1(skew * normals) / skew, np.exp(skew * normals)
        scale = np.sum((levels - levels[0]) * curve / slopes**2) / np.sum((curve / slopes) ** 2)
        knots = levels[0] + scale * np.expm1(skew * wider) / skew + least * np.arange(_KNOTS)
        fits.append((np.mean((np.interp(levels, knots, wider) - normals) ** 2), skew, knots))
    return np.stack([min(fits)[2], wider])


def _pieces(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest of three linear fits, by alternating them with their regions (Magnani and Boyd).

    They start on either side and in the middle of the main direction of the highest targets.
    """
    highest = design[target >= np.quantile(target, 0.9), :-2]
    along = design[:, :-2] @ np.linalg.eigh(highest.T @ highest)[1][:, -1]
    owners, pieces, errors = np.digitize(along, (-1, 1)), np.zeros((3, design.shape[1])), np.ones(3)
    for _ in range(_ALTERNATIONS):
        for piece in range(3):
            own = owners == piece
            rows = own if own.sum() > 20 * design.shape[1] else slice(None)
            pieces[piece], errors[piece] = _regression(design[rows], target[rows])
        owners = (design @ pieces.T).argmax(axis=1)
    return pieces, errors


def _regression(design: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gram = design.T @ design
    weights = np.linalg.solve(gram + 1e-6 * len(design) * np.eye(len(gram)), design.T @ targets)
    return weights, np.asarray(np.maximum((targets - design @ weights).std(axis=0), 1e-3))


def fit_score(
    features: Features,
    seen: np.ndarray,
    futures: np.ndarray,
    weights: np.ndarray,
    threshold: float,
    generator: np.random.Generator,
) -> Score:
    """On the features of some runs, and the quantity along their plain `futures`, from step 0.

    The last of those runs have `weights`, which make them a sample of the true distribution.
    """
    dtype, lags = seen.dtype, lags_within(futures.shape[1] - 1)
    last = futures[-len(weights) :]
    sound = np.isfinite(last)
    knots = _knots(last[sound].astype(float), np.broadcast_to(weights[:, None], last.shape)[sound])
    rows = np.flatnonzero(np.isfinite(futures).all(axis=1) & np.isfinite(seen).all(axis=1))
    rows = np.resize(generator.permutation(rows), _SAMPLES)
    normals = np.asarray(_normal(futures[rows][:, np.r_[0, lags]], knots.astype(dtype)))
    inputs, targets = np.c_[seen[rows], normals[:, :1]], np.asarray(normals[:, 1:], float)
    design = np.c_[inputs, np.ones(len(rows))].astype(float)
    linear, errors = _regression(design, targets)
    sizes = (inputs.shape[1], _WIDTH, _WIDTH, 2 * _LAGS)
    layers = tuple(
        (
            (generator.normal(size=(2, m, n)) / m**0.5 * (n == _WIDTH)).astype(dtype),
            np.zeros((2, n), dtype),
        )
        for m, n in itertools.pairwise(sizes)
    )
    residuals = ((targets - design @ linear) / errors).astype(dtype)
    batches = generator.integers(_SAMPLES, size=(_UPDATES, 2, _BATCH), dtype=np.int32)
    networks = jax.device_get(_train(layers, inputs.astype(dtype), residuals, batches))
    goal = np.minimum(_normal(np.asarray(threshold, dtype), knots.astype(dtype)), knots[1, -1] - 1)
    pieces, spreads = (
        np.stack(x, -1) for x in zip(*(_pieces(design, y) for y in targets.T), strict=True)
    )
    linear, errors = np.concatenate([linear[None], pieces]), np.vstack([errors, spreads])
    knots, goal, linear, errors = (np.asarray(x, dtype) for x in (knots, goal, linear, errors))
    return Score(features, knots, goal, lags, linear, errors, networks)
