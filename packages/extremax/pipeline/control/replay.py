"""Training events run again from shortly before they began."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline.control.candidates import SVMLaw, default_gains
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.control.trials import AnyLaw, Loop, Trial
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.constants import DOUBTFUL
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.record import rows_with_future
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.sampling import thin
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_RUNS = 16
_EXAMPLE_LEADS = 2, 6


def replay(data: Recorded, found: Mechanism, key: PRNGKeyArray) -> Experiment | None:
    """With no true system, choose a gain on the surrogate, if that and the forecast are sound."""
    checks, before = found.surrogate, 2 * max(found.plan.lead, 1)
    if not checks or checks.errors.ratio > DOUBTFUL or COBRAS not in found.forecasts:
        return None
    states = data.snapshots(found.training)
    above = np.concatenate(found.training.series) > found.threshold
    rows = rows_with_future(found.training.lengths, before)
    rows = [row for row in rows[above[rows + before]] if not above[row : row + before].any()]
    if not rows:
        return None
    problem = Problem(checks.trained.systems[0], data.differentiable_quantity[0])
    gains = default_gains(states[:: -(-len(states) // 1000)], before / 2 * data.dt)
    loop = Loop(problem, 2 * before, key, gap=found.plan.lead)
    return Experiment(loop, [SVMLaw(gains)], states[rows][thin(len(rows), _RUNS, key)])


@dataclass(frozen=True)
class Example:
    """One start before an event, run freely and under control. Records hold the coordinates `z`."""

    free: Trial
    controlled: Trial


def example(work: Workspace, found: Mechanism, loop: Loop, law: AnyLaw) -> Example | None:
    """The first training event that recurs from a snapshot before the forecast warned of it."""
    runs = found.training
    before, length = (n * max(found.plan.lead, runs.stride) for n in _EXAMPLE_LEADS)
    rows = []
    for run, (values, good) in enumerate(zip(runs.values, runs.lengths, strict=True)):
        above = np.flatnonzero(values[:good] > found.threshold)
        if len(above) and above[0] >= before:
            rows.append((run, (above[0] - before) // runs.stride))
    if not rows:
        return None
    which, when = np.transpose(rows[:_RUNS])
    starts = runs.restart(which, when, jax.random.fold_in(loop.key, 1))
    loop = replace(loop, steps=length, record={"z": found.projection.encode})
    free, controlled = (
        loop.run(work, stage, controller, starts)
        for stage, controller in ((stages.EXAMPLE_FREE, None), (stages.EXAMPLE_CONTROLLED, law))
    )
    recurs = free.values.max(axis=1) > found.threshold
    if not recurs.any():
        return None
    unwarned = recurs & (controlled.effort[:, 0] == 0)
    chosen = int(unwarned.argmax() if unwarned.any() else recurs.argmax())
    return Example(_one_run(free, chosen), _one_run(controlled, chosen))


def _one_run(trial: Trial, run: int) -> Trial:
    records = {name: array[run] for name, array in trial.records.items()}
    return Trial(trial.values[run], trial.effort[run], records, trial.final[run], trial.dt)
