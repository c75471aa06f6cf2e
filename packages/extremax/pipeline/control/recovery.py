"""Switching a law on during an event, which one that prevents events never meets in a trial."""

import math
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np

from extremax.pipeline.control import constants
from extremax.pipeline.control.trials import AnyLaw, Loop, longest_stretch
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.sampling import generator_of
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.stages import Stage

_STARTS, _MOST_BATCHES, _BATCH_VALUES = 32, 4, 2**14


@dataclass(frozen=True)
class Recovery:
    """How runs from within events went.

    Attributes:
        locked: How many were still in events far more than usual in their later half.
        peak: The highest value of all; infinite after a blow-up.
    """

    locked: int
    peak: float

    def as_well_as(self, free: "Recovery", free_peak: float, threshold: float) -> bool:
        """Whether no more runs are locked, and none went far beyond any free peak."""
        highest = max(free.peak, free_peak)
        allowed = highest + constants.OVERSHOOT * (highest - threshold)
        return self.locked <= free.locked and self.peak <= allowed


def recover(
    work: Workspace, found: Mechanism, loop: Loop, stage: Stage, law: AnyLaw | None, runs: int
) -> Recovery:
    """From training snapshots within a lead of an exceedance, for an eighth of a trial.

    They go in batches of `runs`, so that they share the program of the trial.
    """
    training, lead = found.training.eventful, found.plan.lead
    above = training.above(found.threshold)
    totals = np.cumsum(np.pad(above, ((0, 0), (lead + 1, lead))), axis=1)
    near = (totals[:, 2 * lead + 1 :] > totals[:, : above.shape[1]])[:, :: training.stride]
    pool = np.argwhere(near & training.usable())
    if not len(pool):
        return Recovery(0, -math.inf)
    affordable = _BATCH_VALUES // (runs * training.final[0].size)
    generator, tasks = generator_of(loop.key), []
    for batch in range(max(min(math.ceil(_STARTS / runs), _MOST_BATCHES, affordable), 1)):
        run, snapshot = pool[generator.integers(len(pool), size=runs)].T
        noise = jax.random.fold_in(loop.key, batch) if loop.problem.system.needs_key else None
        starts = training.restart(run, snapshot, noise)
        named = stages.RECOVERY.of(stage, batch)
        tasks.append(partial(loop.run, work, named, law, starts, (found.threshold, -1)))
    values = np.concatenate([trial.values for trial in work.background.each(tasks)])
    values = np.where(np.isfinite(values), values, np.inf)
    late = np.mean(values[:, values.shape[1] // 2 :] > found.threshold, axis=1)
    # A couple of ordinary events must not pass for locking in so short a run.
    ordinary = 2 * longest_stretch(above) / (values.shape[1] - values.shape[1] // 2)
    most = max(
        constants.LOCKED
        * found.training.above(found.threshold).sum()
        / sum(found.training.lengths),
        ordinary,
    )
    return Recovery(int(np.sum(late > min(most, 0.5))), float(values.max()))
