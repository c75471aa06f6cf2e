"""Random seas as data for the pipeline."""

import math
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

from extremax import solvers
from extremax._batching import default_batch
from extremax.jobs.mnls.settings import SeaSettings
from extremax.pipeline.cost import Load
from extremax.pipeline.gradients.localized import Localized, window_points
from extremax.pipeline.problem import Problem
from extremax.pipeline.settings import Plan
from extremax.store import stages
from extremax.store.stages import Stage

AMPLITUDE = "|A|"
# A gradient recomputes each step, so it costs this many times what `Load` assumes.
_RECOMPUTATION = 2
# In the default sea, such a step leaves the gradients within 1e-3, far below their scatter.
_COARSE_STEP = 4.0


class WindowEnergy(eqx.Module):
    """The local energy in each of a few evenly spaced windows."""

    sea: solvers.MNLS
    width: float
    windows: int

    def __call__(self, state: jax.Array) -> jax.Array:
        centres = self.sea.grid[window_points(self.sea.points, self.windows)].astype(state.dtype)
        return jax.vmap(lambda at: self.sea.local_energy(state, at, width=self.width))(centres)


def system(s: SeaSettings) -> solvers.MNLS:
    """The solver, in the frame of the wave groups."""
    spectrum = {"steepness": s.steepness, "bandwidth": s.bandwidth}
    return solvers.MNLS(s.points, s.dt, length=s.length, substeps=s.substeps, **spectrum)


def problem(s: SeaSettings, width: float) -> Problem:
    """Gradients of the local energy, and events in the amplitude."""
    sea = system(s)
    batch = default_batch(s.points)  # The solver works on one complex number a point.
    # The equation conserves energy and has no attractor to leave.
    energy = WindowEnergy(sea, width, s.windows)
    return Problem(sea, energy, sea.amplitude, AMPLITUDE, cut=None, batch=batch)


def _coarsening(s: SeaSettings) -> int:
    """Steps of dt in one of the gradients'. A sea's rates grow as the squares of its ε and σ."""
    if not s.coarse_gradients or s.substeps is not None:
        return 1
    ratio = max(s.steepness / SeaSettings.steepness, s.bandwidth / SeaSettings.bandwidth, 1)
    most = max(int(_COARSE_STEP / max(s.dt, 1) / ratio**2), 1)
    return max(n for n in range(1, most + 1) if s.steps("horizon") % n == 0)


def gradients(s: SeaSettings, width: float, stage: Stage = stages.GRADIENTS) -> Localized:
    """Of the energy in windows of that width."""
    every = _coarsening(s)
    coarse = replace(s, dt=every * s.dt, substeps=system(s).substeps)
    return Localized(problem(coarse, width), (-1,), stage, every)


def plan(s: SeaSettings) -> Plan:
    """The settings in steps."""
    return Plan(
        steps=s.steps("time"),
        horizon=s.steps("horizon"),
        lead=0,
        stride=s.steps("spacing"),
        rank=s.rank,
        gradient_samples=s.gradient_samples,
    )


def load(s: SeaSettings, runs: int, sample_sets: int = 1, other_seconds: float = 0.0) -> Load:
    """The cost of that many free runs and sets of gradient samples."""
    p = plan(s)
    passes = sample_sets * math.ceil(s.gradient_samples / s.windows)
    return Load(
        problem(s, 1.0),
        runs,
        steps=runs * p.steps,
        gradient_steps=_RECOMPUTATION * passes * p.horizon // _coarsening(s),
        # The amplitude, kept at every step, is half a state; a snapshot's z is rank/2 states.
        kept_states=(
            runs * p.steps // 2,
            runs * p.steps // p.stride * (1 + s.rank),
            2 * s.gradient_samples,
        ),
        dtype=np.dtype(s.precision),
        other_seconds=other_seconds,
    )


def window_warnings(s: SeaSettings) -> list[str]:
    """Windows so close that their gradients overlap."""
    # Relative to the frame, the kept waves travel at under one unit of length in a unit of time.
    if s.windows == 1 or s.length / s.windows >= s.horizon:
        return []
    return [
        f"The windows that share a backward pass lie {s.length / s.windows:.0f} apart, less than "
        f"waves travel in the horizon of {s.horizon:g}, so their gradients mix. Lower --windows."
    ]
