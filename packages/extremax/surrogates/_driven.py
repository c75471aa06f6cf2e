"""A surrogate of a driven record: the next snapshot from the last few, and from the inputs."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from extremax._module import Module
from extremax._types import Quantity
from extremax.surrogates import _members

_COPIES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_TIMES_A_WEIGHT, _MOST_TIMES, _MOST_VALUES = 20, 30_000, 2**28
_NEARLY = 1.01  # The fewest snapshots whose squared error is within this factor of the least.
_WORTHWHILE = 0.9  # A network must cut that of the linear map to this share.

Window = Float[Array, "copies entries"]


class DrivenSurrogate(Module):
    """Advances a window of recent rows, oldest first. A row is a flat snapshot, then its inputs.

    The inputs are given at each step, and never predicted. The map is the mean of a few members,
    which are linear unless a network did clearly better.

    Attributes:
        offset: The mean row.
        encoder: From a row to its standardized series. A large snapshot has a few POD modes.
        decoder: From the series of the snapshot back to it.
        box: The range of the features in training. Beyond it only the linear part goes on.
        layers: Of each member.
        misses: Some of its errors in a step on held-out data, in those series.
        recorded_inputs: Those of the training data, from which unknown futures are drawn.
    """

    offset: Float[Array, " entries"]
    encoder: Float[Array, "entries series"]
    decoder: Float[Array, "predicted snapshot"]
    box: Float[Array, "2 features"]
    layers: _members.Layers
    misses: Float[Array, "_ predicted"]
    recorded_inputs: Float[Array, "_ inputs"]

    def __call__(self, window: Window, inputs: Float[Array, " inputs"]) -> Window:
        """Return the window one step later, when the inputs have those values."""
        size, predicted = self.decoder.shape[1], len(self.decoder)
        series = _dot(window - self.offset, self.encoder)
        driving = _dot(inputs - self.offset[size:], self.encoder[size:, predicted:])
        x = jnp.concatenate([series.ravel(), driving])
        inside = jnp.clip(x, *self.box)
        following = jax.vmap(_members.outputs, (0, None))(self.layers, inside).mean(axis=0)
        following += _dot(x - inside, self.layers[-1].mean(axis=0)[:-1])
        row = jnp.concatenate([self.offset[:size] + _dot(following, self.decoder), inputs])
        return jnp.concatenate([window[1:], row[None].astype(window.dtype)])

    @property
    def copies(self) -> int:
        """How many rows a window has."""
        return self.box.shape[1] // self.encoder.shape[1]

    @property
    def is_linear(self) -> bool:
        """Whether it has no hidden layers."""
        return len(self.layers) == 1

    def member(self, index: int) -> "DrivenSurrogate":
        """Return the fit that did not see that part of the data."""
        layers = tuple(layer[index : index + 1] for layer in self.layers)
        return eqx.tree_at(lambda model: model.layers, self, layers)

    @eqx.filter_jit
    def forecast(
        self,
        window: Window,
        known: Float[Array, "_ inputs"],
        steps: int,
        quantity: Quantity,
        key: PRNGKeyArray,
        members: int,
    ) -> Float[Array, "members steps"]:
        """Return the quantity along futures whose first inputs are `known`.

        The later ones are those that followed the likest inputs in the training data. Each step
        gets one of the recorded errors.
        """
        past, size, keys = self.recorded_inputs, self.decoder.shape[1], jax.random.split(key)
        last, known = jnp.vstack([window[-1, size:], known[:steps]])[-1], known[:steps]
        distances = jnp.sum(((past - last) / (past.std(axis=0) + 1e-30)) ** 2, axis=1)
        order = jax.random.permutation(keys[0], max(len(past) - steps, 1))  # Ties, as of dry days.
        likest = jnp.resize(order[jnp.argsort(distances[order])][:members], (members,))
        drawn = past[(likest[:, None] + jnp.arange(1, steps - len(known) + 1)) % len(past)]
        kicks = _dot(jax.random.choice(keys[1], self.misses, (members, steps)), self.decoder)

        def step(window: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            window = self(window, given[0]).at[-1, :size].add(given[1].astype(window.dtype))
            return window, quantity(window)

        def future(drawn: Array, kicks: Array) -> Array:
            return jax.lax.scan(step, window, (jnp.vstack([known, drawn]), kicks))[1]

        return jax.vmap(future)(drawn, kicks)


def _dot(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _regression(
    series: np.ndarray, rows: np.ndarray, copies: int, predicted: int
) -> tuple[np.ndarray, np.ndarray]:
    """The features and the targets of the steps that end at those rows."""
    windows = series[rows[:, None] + np.arange(-copies, 0)].reshape(len(rows), -1)
    return np.c_[windows, series[rows, predicted:]], series[rows, :predicted]


def _rows(lengths: Sequence[int], copies: int) -> np.ndarray:
    rows = np.flatnonzero(np.concatenate([np.arange(n) for n in lengths]) >= copies)
    return rows[:: -(-len(rows) // _MOST_TIMES) or 1]


def _loss(outputs: Array, y: Array, errors: Array) -> Array:
    return jnp.mean((outputs - y) ** 2 / errors)


def fit_driven(
    rows: Float[np.ndarray, "times entries"],
    lengths: Sequence[int],
    encoder: Float[np.ndarray, "entries series"],
    decoder: Float[np.ndarray, "predicted snapshot"],
    copies: int | None,
    key: PRNGKeyArray,
) -> DrivenSurrogate:
    """From trajectories end to end. Held-out blocks choose the window, and whether it is linear."""
    offset, predicted = rows.mean(0, dtype=float), len(decoder)
    series = (rows - offset.astype(rows.dtype)) @ encoder.astype(rows.dtype)
    if copies is None:
        typical = np.median(np.repeat(lengths, lengths))
        most = min(len(rows) / _TIMES_A_WEIGHT / series.shape[1], _MOST_VALUES / rows.size)
        options = [n for n in _COPIES if n <= min(most, typical / 4)] or [1]
        at = _rows(lengths, options[-1])
        fits = (_members.fit_linear(*_regression(series, at, n, predicted)) for n in options)
        errors = np.array([_members.typical_error(misses) for _, misses in fits])
        copies = options[np.argmax(errors <= _NEARLY * errors.min())]
    x, y = _regression(series, _rows(lengths, copies), copies, predicted)
    linear, misses = _members.fit_linear(x, y)
    layers = (linear,)
    networks = _members.fit_networks(linear, _loss, x, y, key, np.mean(misses**2, axis=0) + 1e-8)
    each = np.asarray(jax.jit(jax.vmap(_members.outputs, (0, None)))(networks, x))
    theirs = y - each[_members.held_out(len(x)).argmax(axis=0), np.arange(len(x))]
    if _members.typical_error(theirs) < _WORTHWHILE * _members.typical_error(misses):
        layers, misses = networks, theirs
    inputs = rows[-_MOST_TIMES:, decoder.shape[1] :]
    fields = offset, encoder, decoder, np.stack([x.min(0), x.max(0)]), layers, misses, inputs
    return DrivenSurrogate(
        *jax.tree.map(lambda a: jax.device_put(np.asarray(a, rows.dtype)), fields)
    )
