"""A forecaster that reads the recent past of some series.

It learns the chance that the coming peak passes each of a ladder of levels. The milder levels are
passed often, so they teach it what a few dozen events could not.
"""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from extremax._module import Module
from extremax.events import Calibration
from extremax.surrogates import _members

ROWS = 4  # The latest snapshots, which are read one by one.
_MEMORIES = (4, 16)  # In snapshots, of the fading means that stand for the earlier ones.
_RUNGS = 12  # Levels from the median peak to half of the threshold's rate.
_THRESHOLD_RUNGS = 4  # The threshold itself counts as so many.
_SHARPEST = 6.0  # In the logarithm of the peak's deviation over its forecast's.


class PeakNetwork(Module):
    """The log-odds that the coming peak passes the threshold, by each of a few networks.

    A network sees features cut to the range of the training data. Beyond that a linear fit goes
    on alone, so the odds keep rising as a precursor grows past all that was seen.

    Attributes:
        box: The least and the greatest value of each feature in training.
        mean: Their means.
        scale: Their deviations.
        slope: The linear fit of the peak, in its deviations.
        layers: Of each network, which gives the centre and the sharpness of a logistic law.
    """

    box: Float[Array, "2 features"]
    mean: Float[Array, " features"]
    scale: Float[Array, " features"]
    slope: Float[Array, " features"]
    layers: _members.Layers

    @eqx.filter_jit
    def __call__(
        self, features: Float[Array | np.ndarray, "times features"]
    ) -> Float[Array, "members times"]:
        """Return each network's log-odds at each time."""
        inside = jnp.clip(features, *self.box)
        x, beyond = (inside - self.mean) / self.scale, (features - inside) / self.scale
        found = jax.lax.map(lambda layers: _members.outputs(layers, x), self.layers)
        return (found[..., 0] + jnp.sum(beyond * self.slope, axis=-1)) * _sharpness(found)


class RecentPast(Module):
    """The probability of an event from the history of a record.

    Attributes:
        filters: Reduce a large snapshot to a few series.
        kernel: The weights of the past in each feature of a series, oldest first.
        network: On those features.
        calibration: From its mean log-odds. Without one, they are taken at their word.
        coming: Likewise the weights of the next values of the inputs, if it is told those.
    """

    filters: Float[Array, "series entries"] | None
    kernel: Float[Array, "lags window"]
    network: PeakNetwork
    calibration: Calibration | None
    coming: Float[Array, "parts lead"] | None = None

    def __call__(
        self,
        snapshots: Float[Array, "times entries"],
        others: Float[Array, "times others"],
        coming: Float[Array, "times lead inputs"] | None = None,
    ) -> Float[Array, " times"]:
        """Return it at each snapshot. `others` are the series that lie beside those."""
        if self.filters is not None:
            snapshots = jnp.matmul(snapshots, self.filters.T, precision="highest")
        features = lagged(jnp.hstack([snapshots, others]), self.kernel)
        if self.coming is not None and coming is not None:
            features = jnp.hstack([features, foreseen(coming, self.coming)])
        return (self.calibration or jax.nn.sigmoid)(self.network(features).mean(axis=0))


def past_kernel(lags: Sequence[int] = ()) -> Float[np.ndarray, "lags window"]:
    """The latest rows, those at the `lags`, and the fading means."""
    lags = np.union1d(np.arange(ROWS), lags).astype(int).tolist()
    ages = np.arange(max(3 * max(_MEMORIES), max(lags) + 1))[::-1]
    means = np.stack([(1 - 1 / memory) ** ages for memory in _MEMORIES])
    return np.vstack([ages == np.c_[lags], means / means.sum(axis=1, keepdims=True)])


@jax.jit
def lagged(
    series: Float[Array | np.ndarray, "times series"], kernel: Float[Array | np.ndarray, "_ _"]
) -> Float[Array, "times features"]:
    """Before its first row, a series is taken to have stood still."""
    padded = jnp.pad(series, ((kernel.shape[1] - 1, 0), (0, 0)), "edge")
    weights = jnp.asarray(kernel, padded.dtype)[:, None]
    found = jax.lax.conv(padded.T[:, None], weights, (1,), "VALID", precision="highest")
    return found.T.reshape(len(series), -1)


def foreseen(coming: Array | np.ndarray, weights: Array | np.ndarray) -> Float[Array, "times _"]:
    """The features of the inputs' next values."""
    return jnp.matmul(weights, coming, precision="highest").reshape(len(coming), -1)


def _sharpness(outputs: Array) -> Array:
    return jnp.exp(_SHARPEST * jnp.tanh(outputs[..., 1] / _SHARPEST))


def _loss(outputs: Array, peaks: Array, levels: Array) -> Array:
    logits = (outputs[:, :1] - levels) * _sharpness(outputs)[:, None]
    return optax.sigmoid_binary_cross_entropy(logits, peaks[:, None] > levels).mean()


def fit_peak_network(
    features: Float[np.ndarray, "times features"],
    peaks: Float[np.ndarray, " times"],
    threshold: float,
    key: PRNGKeyArray,
) -> PeakNetwork:
    """`peaks` are the highest values that followed, within the lead."""
    mean, scale = _members.moments(features)
    x, y = (features - mean) / scale, (peaks.astype(float) - threshold) / peaks.std(dtype=float)
    rates = np.geomspace(0.5, max(np.mean(y > 0) / 2, 1 / len(y)), _RUNGS)
    levels = np.append(np.quantile(y, 1 - rates), np.zeros(_THRESHOLD_RUNGS))
    centre, misses = _members.fit_linear(x, y[:, None])
    linear = np.concatenate([centre, np.zeros_like(centre)], axis=-1)
    linear[:, -1, 1] = -math.log(misses.std() + math.exp(-_SHARPEST / 2))
    fields = np.stack([features.min(0), features.max(0)]), mean, scale, centre.mean(0)[:-1, 0]
    return PeakNetwork(
        *jax.device_put([field.astype(features.dtype) for field in fields]),
        layers=_members.fit_networks(linear, _loss, x, y, key, levels),
    )
