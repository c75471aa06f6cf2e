"""Gradient samples about one point of a periodic field, and the localized modes they give."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from extremax import cobras
from extremax.analysis.ensemble import key_data
from extremax.analysis.modes import Modes, balance_samples
from extremax.analysis.problem import Plan, Problem
from extremax.analysis.sampling import Samples, gradients_at, thin
from extremax.analysis.simulation import Runs
from extremax.analysis.workspace import Workspace

Axes = tuple[int, ...]
"""The spatial axes of a state, counted from its end."""

# The paper's localized POD sees an eighth of the domain.
_POD_WINDOWS = 8


def window_points(points: int, windows: int) -> np.ndarray:
    """Evenly spaced indices along the first spatial axis, from 0."""
    return np.arange(windows) * points // windows


def separate(samples: Samples, windows: int, axis: int) -> Samples:
    """Split each gradient of a sum over distant windows into one for each, centred on index 0.

    Information may travel one way, so the cut lies where the mean squared gradient is least,
    which need not be halfway between two windows.
    """
    if windows == 1:
        return samples
    points = samples.states.shape[axis]
    states, gradients = (
        np.stack([np.roll(a, -p, axis) for p in window_points(points, windows)], axis=1).reshape(
            -1, *a.shape[1:]
        )
        for a in (samples.states, samples.gradients)
    )
    cell = points // windows
    profile = np.moveaxis(gradients**2, axis, 0)[:cell].reshape(cell, -1).sum(axis=1)
    cut = 1 + int(profile[1:].argmin())
    np.moveaxis(gradients, axis, 0)[cut : cut + points - cell] = 0
    return Samples(states, gradients, samples.dropped * windows)


def local_modes(
    work: Workspace,
    problem: Problem,
    plan: Plan,
    training: Runs,
    key: Any,
    *,
    axes: Axes,
    name: str = "",
) -> Modes:
    """Balance about random points of the training snapshots, with localized POD as the baseline.

    `problem.quantity` returns the local quantity at each of the `window_points`. One backward pass
    serves them all, so they must lie further apart than information travels within the horizon.
    """
    snapshots = training.states.reshape(-1, *training.states.shape[2:])
    usable = np.flatnonzero(training.usable(plan.horizon))
    if not len(usable):
        raise ValueError(f"No run lasts the horizon of {plan.horizon} steps. {training.cuts[0]}")
    space = [snapshots.shape[axis] for axis in axes]
    (windows,) = jax.eval_shape(problem.quantity, snapshots[0]).shape
    passes = math.ceil(plan.gradient_samples / windows)

    # A snapshot can serve more than once, about different points.
    row_key, point_key, gradient_key = jax.random.split(key, 3)
    repeats = math.ceil(passes / len(usable))
    rows = usable[thin(len(usable) * repeats, passes, row_key) // repeats]
    points = np.random.default_rng(key_data(point_key, 1)[0]).integers(
        space, size=(passes, len(axes))
    )
    states = np.asarray(cobras.centre(snapshots[rows], points, axes))
    samples = gradients_at(work, f"gradients{name}", problem, states, plan.horizon, gradient_key)

    window = min(max(min(space) // _POD_WINDOWS, 2 * max(plan.rank, plan.shown_modes)), *space)
    return balance_samples(
        work,
        f"modes{name}",
        separate(samples, windows, axes[0]),
        plan.rank,
        shown=plan.shown_modes,
        weights=problem.weights,
        balance=functools.partial(cobras.local_balance, spatial_axes=axes),
        pod=functools.partial(cobras.local_pod, spatial_axes=axes, window=window),
    )


def modes_of_field(
    work: Workspace, problem: Problem, plan: Plan, training: Runs, key: Any, *, axes: Axes
) -> Modes:
    """`local_modes` for a quantity that returns a whole field, one window to a backward pass."""
    field = problem.quantity
    at_origin = dataclasses.replace(problem, quantity=lambda x: field(x).ravel()[:1])
    return local_modes(work, at_origin, plan, training, key, axes=axes)
