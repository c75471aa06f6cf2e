"""Gradient samples about one point of a periodic field."""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras
from extremax.pipeline.gradients.simulator import gradients_at
from extremax.pipeline.gradients.source import Gradients, Samples
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import generator_of, thin
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.stages import Stage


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


@dataclass(frozen=True)
class Localized:
    """Differentiates the system about random points of the training snapshots.

    Attributes:
        problem: Its quantity returns the local value at each of the `window_points`. One backward
            pass serves them all, so they must lie further apart than information travels within
            the horizon.
        axes: The spatial axes of a state, counted from its end.
        stage: Keeps the gradients.
        every: One step of the problem's system spans so many of the plan's. The gradients are
            scaled to stand for the values in between.
    """

    problem: Problem
    axes: tuple[int, ...]
    stage: Stage = stages.GRADIENTS
    every: int = 1

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        snapshots, axes = training.snapshots, self.axes
        usable = np.flatnonzero(training.usable(plan.horizon))
        if not len(usable):
            raise ValueError(f"No run lasts the horizon of {plan.horizon} steps.{training.remedy}")
        (windows,) = jax.eval_shape(self.problem.quantity, snapshots.state[0]).shape
        passes = math.ceil(plan.gradient_samples / windows)

        # A snapshot can serve more than once, about different points.
        row_key, point_key, key = jax.random.split(key, 3)
        repeats = math.ceil(passes / len(usable))
        rows = usable[thin(len(usable) * repeats, passes, row_key) // repeats]
        points = generator_of(point_key).integers(
            [snapshots.state.shape[axis] for axis in axes], size=(passes, len(axes))
        )
        at = snapshots[rows]
        at = replace(at, state=np.asarray(cobras.centre(at.state, points, axes)))
        samples = gradients_at(work, self.stage, self.problem, at, plan.horizon // self.every, key)
        samples.gradients[:] *= math.sqrt(self.every)
        return Gradients(replace(separate(samples, windows, axes[0]), spatial_axes=axes))


def of_field(problem: Problem, axes: tuple[int, ...]) -> Localized:
    """For a quantity that returns a whole field: one window to a backward pass."""
    field = problem.quantity
    return Localized(replace(problem, quantity=lambda x: field(x).ravel()[:1]), axes)
