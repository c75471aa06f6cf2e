"""Gradients from a coarser grid, whose error is far below the scatter of the samples."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import solvers
from extremax.jobs.kolmogorov import flow
from extremax.jobs.kolmogorov.settings import ControlSettings
from extremax.pipeline.gradients.source import Gradients, Samples
from extremax.pipeline.runs.source import STATE, Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace

_BLOCK = 256


def resolution(s: ControlSettings) -> int:
    """Five eighths of the grid, but no less than that of one which resolves the flow."""
    fine, resolving = flow.system(s).resolution, solvers.Kolmogorov(s.reynolds).resolution
    return min(8 * math.ceil(5 * max(fine, resolving) / 64), fine) if s.coarse_gradients else fine


def _moved(work: Workspace, fields: np.ndarray, points: int, scale: float = 1.0) -> np.ndarray:
    """Onto a grid of so many points a side, by Fourier interpolation or truncation."""
    given = fields.shape[-1]
    waves = np.fft.rfft(np.eye(given), norm="forward")[:, : (min(given, points) + 1) // 2]
    right = np.fft.irfft(waves, points, norm="forward").astype(fields.dtype)
    left = np.ascontiguousarray(scale * right.T)
    found = work.array((*fields.shape[:-2], points, points), fields.dtype)
    old, new = fields.reshape(-1, given, given), found.reshape(-1, points, points)
    for first in range(0, len(old), _BLOCK):
        new[first : first + _BLOCK] = left @ old[first : first + _BLOCK] @ right
    return found


@dataclass(frozen=True)
class Coarse:
    """The flow's own gradients, taken at `resolution`."""

    s: ControlSettings

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        fine, coarse = training.states.shape[-1], resolution(self.s)
        source = flow.gradients(replace(self.s, resolution=coarse))
        if coarse == fine:
            return source.sample(work, plan, training, key)
        training = replace(training, records={STATE: _moved(work, training.states, coarse)})
        samples = source.sample(work, plan, training, key).samples
        assert isinstance(samples, Samples)
        # A gradient is a derivative by the value in one cell, and so scales with its area.
        scaled = (samples.states, 1.0), (samples.gradients, (coarse / fine) ** 2)
        states, gradients = work.background.each(
            partial(_moved, work, fields, fine, scale) for fields, scale in scaled
        )
        return Gradients(replace(samples, states=states, gradients=gradients))
