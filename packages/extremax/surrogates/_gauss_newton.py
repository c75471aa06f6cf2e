"""Fitting a field's weights and the noise together, by Levenberg–Marquardt steps."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.fno._dense import as_weights
from extremax.surrogates._likelihood import (
    Batch,
    Likelihood,
    Linearization,
    Step,
    Variances,
    likelier_noise,
    likelihood,
)
from extremax.surrogates._polynomial import PolynomialField

# Prior deviations of the weights. The outer ones are in units of the change between snapshots.
_OUTER, _INNER = 3.0, 2.0
_NOISE_PASSES = 3
_FIRST_DAMPING = 1e3
# A step that gains less deviance than this for each number in the data ends the fit.
_TOLERANCE = 1e-3


class Fit(NamedTuple):
    """A field, and the noise that it leaves unexplained."""

    field: PolynomialField
    noise: Variances

    def filtered(self, windows: Batch, batch: int, *, fitting: bool = False) -> Likelihood | None:
        """The likelihood of the windows, or `None` if the filter breaks down."""
        try:
            with np.errstate(all="ignore"):
                return likelihood(stepper(self.field, batch, fitting=fitting), windows, self.noise)
        except np.linalg.LinAlgError:
            return None


@eqx.filter_jit
def _linearize(
    field: PolynomialField, states: Float[Array, "windows size"]
) -> tuple[Array, Array, Array]:
    def advance(state: Array, outer: Array, inner: Array) -> tuple[Array, Array]:
        following = dataclasses.replace(field, outer=outer, inner=inner)(state)
        return following, following

    def one(state: Array) -> tuple[Array, Array, Array]:
        derivatives = jax.jacrev(advance, (0, 1, 2), has_aux=True)
        (jacobian, *weights), following = derivatives(state, field.outer, field.inner)
        return following, jacobian, jnp.hstack([w.reshape(len(state), -1) for w in weights])

    return jax.vmap(one)(states)


def stepper(field: PolynomialField, batch: int, *, fitting: bool = False) -> Step:
    """The field as the filter wants it. Fewer states are padded to `batch`, to compile once."""

    def step(states: Float[np.ndarray, "windows size"]) -> Linearization:
        padded = np.resize(states, (batch, states.shape[1])).astype(np.float32)
        parts = [np.asarray(x)[: len(states)] for x in _linearize(field, jax.device_put(padded))]
        following, jacobian = (part.astype(float) for part in parts[:2])
        return Linearization(following, jacobian, parts[2] if fitting else None)

    return step


def _flat(field: PolynomialField) -> Float[np.ndarray, " weights"]:
    return np.concatenate([np.ravel(field.outer), np.ravel(field.inner)]).astype(float)


def _with_weights(
    field: PolynomialField, weights: Float[np.ndarray, " weights"]
) -> PolynomialField:
    outer, inner = np.split(weights, [field.outer.size])
    outer, inner = outer.reshape(field.outer.shape), inner.reshape(field.inner.shape)
    return dataclasses.replace(field, outer=as_weights(outer), inner=as_weights(inner))


def prior_of(field: PolynomialField, windows: Batch) -> Float[np.ndarray, " weights"]:
    """One over the variance of each weight, before any fit."""
    change = np.maximum(np.sqrt(np.mean(np.diff(windows, axis=1) ** 2, axis=(0, 1))), 1e-4)
    widths = np.repeat(_OUTER * change, field.outer.shape[1])
    return np.concatenate([widths, np.full(field.inner.size, _INNER)]) ** -2.0


def refine(start: Fit, windows: Batch, iterations: int) -> Fit:
    """Maximize the likelihood of the windows, under a weak Gaussian prior on the weights."""
    prior = prior_of(start.field, windows)

    def evaluate(fit: Fit) -> tuple[float, Likelihood | None]:
        found = fit.filtered(windows, len(windows), fitting=True)
        if found is None:
            return np.inf, None
        cost = float(found.deviance.sum() + prior @ _flat(fit.field) ** 2)
        return (cost, found) if np.isfinite(cost) else (np.inf, None)

    best, (cost, found) = start, evaluate(start)
    if found is None:
        return start
    outer = slice(start.field.outer.size)

    def stepped(fit: Fit, found: Likelihood, damping: float | None) -> Fit:
        """The outer weights enter almost linearly, and need no damping. `None` moves them alone."""
        weights, free = _flat(fit.field), outer if damping is None else slice(None)
        ridge = prior * (1 + (damping or 0.0) * (np.arange(len(prior)) >= outer.stop))
        matrix, descent = found.curvature + np.diag(ridge), found.descent - prior * weights
        weights[free] += np.linalg.solve(matrix[free, free], descent[free])
        return fit._replace(field=_with_weights(fit.field, weights))

    network = bool(start.field.inner.size)
    damping, stalled = _FIRST_DAMPING, 0
    noise = likelier_noise(found.updates, windows, best.noise, _NOISE_PASSES)
    for _ in range(iterations):
        trial = stepped(best, found, damping)._replace(noise=noise)
        trial_cost, trial_found = evaluate(trial)
        if network and trial_found is not None and trial_cost > cost:
            # Moving the units spoils the outer weights to second order, which one solve mends.
            trial = stepped(trial, trial_found, None)
            trial_cost, trial_found = evaluate(trial)
        elif not network and trial_cost > cost + _TOLERANCE * windows.size:
            shorter = (3 * _flat(best.field) + _flat(trial.field)) / 4
            trial = Fit(_with_weights(best.field, shorter), noise)
            trial_cost, trial_found = evaluate(trial)
        gained = cost - trial_cost
        if trial_found is not None and gained > 0:
            best, cost, found, damping = trial, trial_cost, trial_found, damping / 4
            noise = likelier_noise(found.updates, windows, best.noise, _NOISE_PASSES)
        elif network:
            damping *= 10
        else:
            break
        stalled = stalled + 1 if abs(gained) < _TOLERANCE * windows.size else 0
        if stalled > network:
            break
    return best
