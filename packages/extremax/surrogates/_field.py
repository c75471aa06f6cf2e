"""A vector field for a small state, from noisy snapshots. Held-out windows choose its form."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import special

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax.fno._dense import as_weights
from extremax.surrogates._gauss_newton import Fit, prior_of, refine, stepper
from extremax.surrogates._likelihood import (
    LEAST_VARIANCE,
    Batch,
    Variances,
    cut_windows,
    first_noise,
)
from extremax.surrogates._polynomial import PolynomialField, monomials
from extremax.surrogates._surrogate import Surrogate
from extremax.surrogates._windows import Trajectories, as_runs

LARGEST_STATE = 14
_MOST_WEIGHTS = 1700
_MOST_CUBIC_WEIGHTS = 600
_NETWORK_WEIGHTS = 200
_NUMBERS_A_WEIGHT = 10
# One iteration costs snapshots × size × weights² operations.
_OPERATIONS = 4e10
_SNAPSHOTS = (3000, 20_000)
_HELD_OUT = 0.15
_ITERATIONS = {"polynomial": 12, "network": 15}
_MOST_STEPS = 8
# Snapshots that differ by more deviations than this may come from a map, which no flow can match.
_JUMP = 0.4
# With process noise under this share of the measurement noise, no richer model could be told apart.
_EXACT = 0.05
_CHANCE = 1e-3
_STABLE = 2.5  # The fastest decay, in inner steps, that Runge–Kutta does not turn into growth.
_STEP_ERROR = 0.1  # The share of the squared misses that the inner steps may cause.


@checked
def fit_field(
    trajectories: Trajectories,
    dt: Scalar,
    *,
    key: PRNGKeyArray,
    degree: Integer | None = None,
    width: Integer | None = None,
    depth: Integer | None = None,
) -> Surrogate:
    """Fit a polynomial vector field, with a network for the rest, to states of up to 14 entries.

    The fit maximizes the likelihood of windows whose starts are left free, and estimates the noise
    as it goes, so noise in the data does not bias it. What is not given is chosen on the last 15%
    of the windows: a richer form must do clearly better there.

    Args:
        trajectories: A list of arrays (time, *state shape), of any lengths.
        dt: The time between snapshots.
        key: Draws the network's first weights.
        degree: Of the polynomial. By default from 1 to 3.
        width: Hidden units of the network; 0 for none.
        depth: Runge–Kutta steps between snapshots; 0 for a map in place of a flow.

    Example:
        >>> logistic = solvers.Map(lambda x: 3.8 * x * (1 - x), dt=1.0)
        >>> run = solvers.rollout(logistic, jnp.array([0.3]), 300)
        >>> noisy = run + 0.01 * jax.random.normal(jax.random.key(0), run.shape)
        >>> surrogate = surrogates.fit_field([noisy], 1.0, key=jax.random.key(1), degree=2, width=0)
        >>> print(f"{surrogate(jnp.array([0.5]))[0]:.2f}")
        0.95
    """
    runs, dt = as_runs(trajectories), positive("dt", dt)
    degree = None if degree is None else count("degree", degree)
    width = None if width is None else count("width", width, minimum=0)
    depth = None if depth is None else count("depth", depth, minimum=0)
    snapshots = np.concatenate(runs)
    size, varying = snapshots[0].size, np.ptp(snapshots, axis=0) > 0
    if size > LARGEST_STATE or size * monomials(size, degree or 1) > 2 * _MOST_WEIGHTS:
        raise ValueError(
            f"A state of {size} entries has too many terms for a fitted field. Lower the degree, "
            f"project the states on at most {LARGEST_STATE} modes, or use `surrogates.fit`."
        )
    if not varying.any():
        raise ValueError("The training snapshots are all the same, so there is nothing to learn.")
    offset = snapshots.mean(0, dtype=float).astype(snapshots.dtype)
    scale = np.where(varying, snapshots.std(0, dtype=float), 1).astype(snapshots.dtype)
    scaled = [np.where(varying, (run - offset) / scale, 0).reshape(-1, size) for run in runs]
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    field = _choose(scaled, degree, width, depth, rng)
    offset, scale, varying = jax.device_put((offset, scale, None if varying.all() else varying))
    return Surrogate(network=field, offset=offset, scale=scale, varying=varying, padding=(), dt=dt)


def _choose(
    runs: Sequence[Float[np.ndarray, "_ size"]],
    degree: int | None,
    width: int | None,
    depth: int | None,
    rng: np.random.Generator,
) -> PolynomialField:
    size = runs[0].shape[1]
    budget = np.clip(_OPERATIONS / (size**3 * monomials(size, 2) ** 2), *_SNAPSHOTS)
    windows = cut_windows(runs, int(budget))
    if len(windows) < 4:
        raise ValueError(f"{sum(map(len, runs))} snapshots are too few. Give longer trajectories.")
    windows, held_out = np.split(windows, [-math.ceil(_HELD_OUT * len(windows))])
    room = windows.size / _NUMBERS_A_WEIGHT
    degrees = [degree] if degree else range(1, richest_polynomial(size, windows.size / size) + 1)
    units = (
        min(24, int(min(_NETWORK_WEIGHTS, room / 2)) // (2 * size + 1)) if width is None else width
    )
    low, high = (end(np.concatenate(runs), axis=0) for end in (np.min, np.max))
    box = as_weights(np.stack([low, high]) + np.outer([-0.25, 0.25], np.maximum(high - low, 1)))

    def deviance(fit: Fit) -> Float[np.ndarray, " windows"]:
        found = fit.filtered(held_out, len(windows))
        if found is None:
            return np.full(len(held_out), 1e30)
        return np.nan_to_num(found.deviance, nan=1e30)

    def better(simple: Fit, rich: Fit) -> Fit:
        gains = deviance(simple) - deviance(rich)
        # The logarithm keeps one burst, however well fitted, from inflating the standard error.
        gains = np.arcsinh(gains / held_out[0].size)
        return rich if gains.mean() > gains.std() / math.sqrt(len(gains)) else simple

    def complete(fit: Fit) -> bool:
        """Whether no richer form is worth trying."""
        return _is_exact(fit) or (fit.field.degree == 1 and not _misses_curve(fit, windows))

    def polynomial(depth: int | None) -> Fit:
        best = _polynomial(windows, box, degrees[0], depth)
        for higher in degrees[1:]:
            if not complete(best):
                best = better(best, _polynomial(windows, box, higher, depth))
        return best

    def completed(fit: Fit) -> Fit:
        if not units or (width is None and complete(fit)):
            return fit
        rich = _with_network(fit, windows, units, rng)
        return rich if width else better(fit, rich)

    flow = polynomial(depth)
    if depth is not None or _is_exact(flow) or np.mean(np.diff(windows, axis=1) ** 2) < _JUMP**2:
        return completed(flow).field
    as_map = polynomial(0)
    if better(as_map, flow) is as_map:
        return completed(as_map).field
    return better(completed(flow), completed(as_map)).field


def richest_polynomial(size: int, snapshots: float) -> int:
    """The highest degree whose weights so many snapshots can fix."""
    room = snapshots * size / _NUMBERS_A_WEIGHT
    limits = {1: math.inf, 2: min(_MOST_WEIGHTS, room), 3: min(_MOST_CUBIC_WEIGHTS, room)}
    return max(n for n in limits if size * monomials(size, n) <= limits[n])


def _is_exact(fit: Fit) -> bool:
    return bool(np.all(fit.noise.process <= np.maximum(_EXACT**2 * fit.noise.measurement, 1e-8)))


def _misses_curve(fit: Fit, windows: Batch) -> bool:
    """A score test: whether a cubic of the filtered state explains any of the filter's misses."""
    found = fit.filtered(windows, len(windows))
    if found is None:
        return True
    states = np.concatenate([update.state for update in found.updates])
    misses = np.concatenate([(u.whitener @ u.innovation)[..., 0] for u in found.updates])
    if not np.isfinite(misses).all():
        return True
    padded = np.column_stack([np.ones(len(states)), states])
    powers = itertools.combinations_with_replacement(padded.T, 3)
    terms = np.column_stack([a * b * c for a, b, c in powers])
    weights, _, rank, _ = np.linalg.lstsq(terms.T @ terms, terms.T @ misses, rcond=1e-12)
    explained = np.sum((terms @ weights) ** 2, axis=0)
    return bool(np.any(explained > special.chdtri(rank, _CHANCE) * np.mean(misses**2, axis=0)))


@eqx.filter_jit
def _terms(field: PolynomialField, states: Float[Array, "samples size"]) -> Array:
    return jax.vmap(field.terms)(states)


def _polynomial(windows: Batch, box: Float[Array, "2 size"], degree: int, depth: int | None) -> Fit:
    """Start from least squares on the differences between snapshots."""
    size = windows.shape[-1]
    now, following = windows[:, :-1].reshape(-1, size), windows[:, 1:].reshape(-1, size)
    outer, inner = np.zeros((size, monomials(size, degree))), np.zeros((0, size + 1))
    field = PolynomialField(as_weights(outer), as_weights(inner), box, degree, 0)
    states = now if depth == 0 else (now + following) / 2
    terms = np.asarray(_terms(field, as_weights(states)), float)
    gram = terms.T @ terms + 1e-6 * len(terms) * np.eye(terms.shape[1])
    outer = np.linalg.solve(gram, terms.T @ (following - now)).T
    if open_depth := depth is None:
        # The fastest states set the step, since the events are among them.
        speeds = np.linalg.norm(following - now, axis=1) / np.maximum(
            np.linalg.norm(states, axis=1), 1
        )
        depth = int(np.clip(math.ceil(3 * np.quantile(speeds, 0.999)), 1, _MOST_STEPS))
    field = dataclasses.replace(field, outer=as_weights(outer), depth=depth)
    noise = first_noise(stepper(field, len(windows)), windows)
    fit = refine(Fit(field, noise), windows, _ITERATIONS["polynomial"])
    # A richer form would otherwise win by mending the error of the Runge–Kutta steps.
    while open_depth and fit.field.depth <= _MOST_STEPS:
        errors, unstable = _step_error(fit.field, as_weights(now))
        if not unstable and (_is_exact(fit) or np.all(errors < _STEP_ERROR * sum(fit.noise))):
            break
        finer = dataclasses.replace(fit.field, depth=2 * fit.field.depth)
        fit = refine(fit._replace(field=finer), windows, _ITERATIONS["polynomial"])
    return fit


@eqx.filter_jit
def _step_error(
    field: PolynomialField, states: Float[Array, "samples size"]
) -> tuple[Array, Array]:
    """The mean squared change of a step with twice the inner steps, and whether any is unstable.

    A variable that decays to nothing leaves no trace of that in the data, but its gradient grows.
    """
    finer = dataclasses.replace(field, depth=2 * field.depth)
    rates = jax.vmap(jax.jacfwd(field.rate))(states).diagonal(0, 1, 2) / field.depth
    errors = jnp.mean((jax.vmap(finer)(states) - jax.vmap(field)(states)) ** 2, axis=0)
    return errors, rates.min() < -_STABLE


def _with_network(fit: Fit, windows: Batch, width: int, rng: np.random.Generator) -> Fit:
    """Add units that are silent at first, each centred on a snapshot."""
    size = windows.shape[-1]
    slopes = rng.normal(size=(width, size)) / math.sqrt(size)
    centres = rng.choice(windows.reshape(-1, size), width)
    inner = np.column_stack([-(slopes * centres).sum(1), slopes])
    outer = np.pad(np.asarray(fit.field.outer), ((0, 0), (0, width)))
    field = dataclasses.replace(fit.field, outer=as_weights(outer), inner=as_weights(inner))
    return refine(Fit(field, fit.noise), windows, _ITERATIONS["network"])


def plausible_fields(
    surrogate: Surrogate,
    runs: Sequence[np.ndarray],
    noise: Sequence[Array],
    deviations: float | None,
    rng: np.random.Generator,
    count: int,
) -> list[Surrogate]:
    """Fields of the same form whose outer weights are so many standard errors from the fit.

    With `None`, they change its steps by as much as it misses the data: a model's own error does
    not average out. `noise` is the deviation of the measurements, and that of the process.
    """
    field, scale = cast(PolynomialField, surrogate.network), np.asarray(surrogate.scale, float)
    scaled = [((run - np.asarray(surrogate.offset)) / scale).reshape(len(run), -1) for run in runs]
    windows, outer = cut_windows(scaled, _SNAPSHOTS[0]), field.outer.size
    variances = Variances(
        *((np.asarray(level) / scale).ravel() ** 2 + LEAST_VARIANCE for level in noise)
    )
    if (found := Fit(field, variances).filtered(windows, len(windows), fitting=True)) is None:
        return []
    used = windows.size / sum(run.size for run in runs)
    slack = windows.size / outer if deviations is None else deviations**2 * used
    precision = found.curvature[:outer, :outer] / slack + np.diag(prior_of(field, windows)[:outer])
    sizes, axes = np.linalg.eigh(np.nan_to_num(precision))
    changes = rng.normal(size=(count, outer)) / np.sqrt(sizes.clip(1e-6)) @ axes.T
    weights = as_weights(np.asarray(field.outer) + changes.reshape(-1, *field.outer.shape))
    return [eqx.tree_at(lambda model: model.network.outer, surrogate, each) for each in weights]
