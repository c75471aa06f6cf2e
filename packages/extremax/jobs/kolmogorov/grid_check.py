"""Whether a grid resolves the flow: by its spectrum, and against a finer grid."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from extremax import fno, solvers
from extremax.jobs.kolmogorov import flow, waves
from extremax.jobs.kolmogorov.settings import FlowSettings
from extremax.pipeline.runs.source import Runs
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_REFINEMENT = 1.5
_SPECTRUM_SNAPSHOTS = 256
# Far below the scatter of modes that come from a few thousand samples.
_TOLERATED_ERROR = 0.02


@dataclass(frozen=True)
class GridCheck:
    """The errors are relative, in the 2-norm, over the horizon, and the worst of the states tried.

    Attributes:
        resolution: Points a side.
        finer: The same of the grid that it is checked against, which also takes shorter steps.
        tail: The share of the dissipation in the top fifth of the kept wavenumbers.
        dissipation_error: Of the dissipation.
        gradient_error: Of the gradient of its sum.
        spectrum: The share of the dissipation in each shell |k| = 1, 2, … that the grid holds.
    """

    resolution: int
    finer: int
    tail: float
    dissipation_error: float
    gradient_error: float
    spectrum: list[float]

    @property
    def warnings(self) -> list[str]:
        """Whether to raise the resolution."""
        found = waves.resolution_warnings(self.tail)
        if not self.gradient_error <= _TOLERATED_ERROR:
            found.append(
                f"Gradients differ by up to {self.gradient_error:.1%} from those on a "
                f"{self.finer}² grid. Raise --resolution."
            )
        return found


def _future(
    state: jax.Array, system: solvers.Kolmogorov, steps: int
) -> tuple[jax.Array, jax.Array]:
    def total(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        dissipation = solvers.rollout(system, x, steps, system.dissipation)
        return jnp.sum(dissipation), dissipation

    return jax.grad(total, has_aux=True)(state)


def _worst_error(coarse: np.ndarray, fine: np.ndarray) -> float:
    difference, fine = (a.reshape(len(a), -1) for a in (coarse - fine, fine))
    return float((np.linalg.norm(difference, axis=1) / np.linalg.norm(fine, axis=1)).max())


def _spectrum(runs: Runs) -> list[float]:
    run, time = np.nonzero(runs.usable())
    some = np.linspace(0, len(run) - 1, min(len(run), _SPECTRUM_SNAPSHOTS)).astype(int)
    power = (np.abs(np.fft.fft2(runs.states[run[some], time[some]])) ** 2).sum(axis=0)
    k = np.fft.fftfreq(len(power), 1 / len(power))
    shells = np.bincount(np.hypot.outer(k, k).round().astype(int).ravel(), power.ravel())
    return (shells[1 : math.ceil(len(power) / 3)] / power.sum()).tolist()


def check_grid(s: FlowSettings, work: Workspace, runs: Runs, states: int) -> GridCheck:
    """Compare from the peaks of the runs that burst highest, where the finest scales are."""
    coarse, steps = flow.system(s), s.steps("horizon")
    finer = 4 * math.ceil(_REFINEMENT * coarse.resolution / 4)
    fine = solvers.Kolmogorov(
        s.reynolds, finer, s.dt, substeps=math.ceil(_REFINEMENT * coarse.substeps), order=s.order
    )

    def compare() -> dict[str, float]:
        values = runs.snapshot_values
        highest = np.argsort(-values.max(axis=1))[: min(states, np.count_nonzero(runs.lengths))]
        peaks = runs.states[highest, values[highest].argmax(axis=1)]
        gradient, dissipation = map_members(_future, peaks, coarse, steps, batch=1)
        truth = map_members(_future, fno.resample(peaks, (finer, finer)), fine, steps, batch=1)
        # A gradient with respect to grid values scales with the area of a cell.
        gradient = np.asarray(fno.resample(gradient, (finer, finer)))
        gradient = gradient * (coarse.resolution / finer) ** 2
        return {
            "tail": waves.spectral_tail(coarse, runs),
            "dissipation_error": _worst_error(dissipation, truth[1]),
            "gradient_error": _worst_error(gradient, truth[0]),
        }

    found = {name: float(value) for name, value in work.stage(stages.FINER_GRID, compare).items()}
    return GridCheck(coarse.resolution, finer, **found, spectrum=_spectrum(runs))
