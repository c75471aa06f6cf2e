"""The likelihood of noisy windows under a model, from an extended Kalman filter.

The model is xₖ₊₁ = f(xₖ) + process noise, yₖ = xₖ + measurement noise. Nothing is assumed of a
window's start, which the filter infers from the whole window. A regression of each snapshot on the
last takes the noisy one for the true start, and so learns a map that contracts too much.

The algebra is in NumPy's float64, whatever JAX's precision, for its matrices are ill-conditioned.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# Variances are in units of the data's own. Below this, rounding would pass for information.
LEAST_VARIANCE = 1e-9
_WINDOW = 32

Batch = Float[np.ndarray, "windows time size"]


class Linearization(NamedTuple):
    """f at a batch of states, and its derivatives in the state and, if fitted, in the weights."""

    following: Float[np.ndarray, "windows size"]
    jacobian: Float[np.ndarray, "windows size size"]
    sensitivity: Float[np.ndarray, "windows size weights"] | None = None


Step = Callable[[Float[np.ndarray, "windows size"]], Linearization]


class Variances(NamedTuple):
    """Of the two kinds of noise, in each entry."""

    measurement: Float[np.ndarray, " size"]
    process: Float[np.ndarray, " size"]


class Update(NamedTuple):
    """One step of the filter, from `state`. `whitener` is the inverse root of the covariance."""

    state: Float[np.ndarray, "windows size"]
    model: Linearization
    innovation: Float[np.ndarray, "windows size 1"]
    whitener: Float[np.ndarray, "windows size size"]
    gain: Float[np.ndarray, "windows size size"]


class Likelihood(NamedTuple):
    """−2 log likelihood of each window, and its Gauss–Newton equations for the weights."""

    deviance: Float[np.ndarray, " windows"]
    updates: list[Update]
    curvature: Float[np.ndarray, "weights weights"]
    descent: Float[np.ndarray, " weights"]


def cut_windows(runs: Sequence[Float[np.ndarray, "_ size"]], snapshots: int) -> Batch:
    """Windows that do not overlap, spread evenly over the runs, of about `snapshots` at most."""
    lengths = np.array([len(run) for run in runs])
    length = max(min(_WINDOW, int(np.median(np.repeat(lengths, lengths))), lengths.sum() // 16), 2)
    found = [run[i : i + length] for run in runs for i in range(0, len(run) - length + 1, length)]
    if not found:
        raise ValueError("No trajectory has two snapshots. Time must be the first axis.")
    kept = np.linspace(0, len(found) - 1, min(len(found), max(snapshots // length, 1)))
    return np.stack([found[int(i)] for i in kept]).astype(float)


def likelihood(step: Step, windows: Batch, noise: Variances) -> Likelihood:
    """Filter every window, and carry the estimate's sensitivity to the weights along."""
    measurement, process = np.diag(noise.measurement), np.diag(noise.process)
    state, covariance, carried = windows[:, 0], measurement, None
    deviance, updates, last_gain = np.zeros(len(windows)), [], np.zeros_like(measurement)
    curvature, descent = np.zeros((0, 0)), np.zeros(0)
    for observed in windows.swapaxes(0, 1)[1:]:
        following, jacobian, direct = step(state)
        covariance = jacobian @ covariance @ jacobian.mT + process
        whitener = np.linalg.inv(np.linalg.cholesky(covariance + measurement))
        gain = covariance @ whitener.mT @ whitener
        innovation = (observed - following)[..., None]
        white = whitener @ innovation
        deviance += (white**2).sum((1, 2)) - 2 * np.log(whitener.diagonal(0, 1, 2)).sum(1)
        updates.append(
            Update(state, Linearization(following, jacobian), innovation, whitener, gain)
        )
        state, covariance = following + (gain @ innovation)[..., 0], gain * noise.measurement
        covariance = (covariance + covariance.mT) / 2
        if direct is not None:
            first = carried is None
            transition = (jacobian - jacobian @ last_gain).astype(direct.dtype)
            # These are the largest arrays by far, and only their Gram matrix needs float64.
            carried = direct if first else transition @ carried + direct
            rows = (whitener.astype(direct.dtype) @ carried).reshape(-1, carried.shape[-1])
            rows = rows.astype(float)
            curvature = rows.T @ rows + (0 if first else curvature)
            descent = rows.T @ white.ravel() + (0 if first else descent)
        last_gain = gain
    return Likelihood(deviance, updates, curvature, descent)


def _rescaled(updates: list[Update], noise: Variances) -> Variances:
    """Scale each variance by the ratio of the two terms of its score, equal at the maximum.

    The terms come from the disturbance smoother of Durbin and Koopman, with their names.
    """
    r, n = np.zeros_like(updates[0].innovation), np.zeros_like(updates[0].gain)
    seen, expected = np.zeros((2, 2, len(noise.process)))
    for update in reversed(updates):
        precision, gain = update.whitener.mT @ update.whitener, update.gain
        u, d = precision @ update.innovation - gain.mT @ r, precision + gain.mT @ n @ gain
        rest = np.eye(gain.shape[-1]) - gain
        r, n = u + r, precision + rest.mT @ n @ rest
        seen += [(u**2).sum((0, 2)), (r**2).sum((0, 2))]
        expected += [d.sum(0).diagonal(), n.sum(0).diagonal()]
        jacobian = update.model.jacobian
        r, n = jacobian.mT @ r, jacobian.mT @ n @ jacobian
    seen[0] += (r**2).sum((0, 2))
    expected[0] += n.sum(0).diagonal()
    return Variances(*np.maximum(np.array(noise) * seen / expected, LEAST_VARIANCE))


def likelier_noise(
    updates: list[Update], windows: Batch, noise: Variances, passes: int
) -> Variances:
    """Move the variances towards their maximum likelihood, with f linearized as in `updates`."""

    def linearized() -> Step:
        remaining = iter(updates)

        def step(state: Float[np.ndarray, "windows size"]) -> Linearization:
            at = next(remaining)
            moved = at.model.jacobian @ (state - at.state)[..., None]
            return Linearization(at.model.following + moved[..., 0], at.model.jacobian)

        return step

    noise = _rescaled(updates, noise)
    for _ in range(passes - 1):
        noise = _rescaled(likelihood(linearized(), windows, noise).updates, noise)
    return noise


def first_noise(step: Step, windows: Batch) -> Variances:
    """Share the one-step error equally among the two snapshots and the step between them."""
    times = windows.swapaxes(0, 1)
    misses = [after - step(now).following for now, after in itertools.pairwise(times)]
    variance = np.maximum(np.mean(np.square(misses), axis=(0, 1)) / 3, LEAST_VARIANCE)
    return Variances(variance, variance)
