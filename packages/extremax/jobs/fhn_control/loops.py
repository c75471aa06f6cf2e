"""Closing the loop on a network, through all of its nodes or a few."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np

from extremax import control
from extremax.analysis.forecasting import count_events
from extremax.analysis.pipeline import Mechanism
from extremax.analysis.problem import Function, Problem
from extremax.analysis.trials import Trial, Verdict, trial
from extremax.analysis.workspace import Workspace
from extremax.jobs.fhn_control.locking import spike_level, steps_before_lock


@dataclass(frozen=True)
class Tally:
    """A verdict, and its events again with each train of locked spikes counted once."""

    verdict: Verdict
    events: int
    locked_runs: int
    scored_time: int


@dataclass(frozen=True)
class Bench:
    """Fresh starts, and the rules by which every controller is tried from them."""

    work: Workspace
    problem: Problem
    found: Mechanism
    starts: np.ndarray
    hold: int
    settle: int
    key: Any

    def run(self, name: str, controller: Function | None, steps: int) -> Trial:
        """Close the loop from each start."""
        return trial(self.work, name, self.problem, controller, self.starts, steps, hold=self.hold)

    def tally(self, outcome: Trial, steps: int | None = None) -> Tally:
        """Score a trial, or its first `steps`."""
        values, effort = outcome.values[:, :steps], outcome.effort[:, :steps]
        threshold, gap = self.found.threshold, self.found.plan.lead
        verdict = dataclasses.replace(outcome, values=values, effort=effort).verdict(
            threshold, settle=self.settle, gap=gap, key=self.key
        )
        level = max(spike_level(self.found.training.series), threshold)
        scored = values[:, self.settle :]
        lengths = np.array([steps_before_lock(run, level) for run in scored])
        locked = (lengths < scored.shape[1]) & np.isfinite(scored).all(axis=1)
        repeats = sum(
            count_events([run], threshold, gap) - max(count_events([run[:n]], threshold, gap), 1)
            for run, n in zip(scored[locked], lengths[locked], strict=True)
        )
        return Tally(verdict, verdict.events - repeats, int(locked.sum()), scored.size)


def svm_law(found: Mechanism, share: float) -> control.SVMGradient:
    """The paper's law, with a gain that is a share of the mean norm of the training states."""
    energy = np.concatenate(found.training.series).astype(float)
    mean_norm = np.sqrt(energy * found.training.final[0].size).mean()
    return control.SVMGradient(found.projection, found.classifier, share * mean_norm)


def through_nodes(law: control.SVMGradient, nodes: np.ndarray, scale: float) -> control.SVMGradient:
    """The same forecast and `scale` times the gain, spent on `nodes` alone.

    With Ψ on those nodes in place of Φ, the law pushes along −Ψ∇d there. That is the steepest
    descent of the decision that they allow, so every set of nodes is used as well as it can be.
    """
    psi = law.projection.psi
    reach = psi * np.isin(np.arange(psi.shape[-1]), nodes)
    return eqx.tree_at(lambda c: (c.projection.phi, c.gain), law, (reach, scale * law.gain))


@dataclass(frozen=True)
class Example:
    """One start before an event, run freely and under control. Records hold the coordinates `z`."""

    free: Trial
    controlled: Trial


_CANDIDATES = 16
_EXAMPLE_LEADS = 2, 6


def example(bench: Bench, law: control.SVMGradient) -> Example | None:
    """The first training event that recurs from a snapshot before the forecast warned of it."""
    found, runs = bench.found, bench.found.training
    before, length = (n * max(found.plan.lead, runs.stride) for n in _EXAMPLE_LEADS)
    starts = []
    for states, values, good in zip(runs.states, runs.values, runs.lengths, strict=True):
        above = np.flatnonzero(values[:good] > found.threshold)
        if len(above) and above[0] >= before:
            starts.append(states[(above[0] - before) // runs.stride])
    if not starts:
        return None
    starts, record = np.array(starts[:_CANDIDATES]), {"z": found.projection.encode}
    free, controlled = (
        trial(bench.work, name, bench.problem, c, starts, length, hold=bench.hold, record=record)
        for name, c in (("example, free", None), ("example, controlled", law))
    )
    recurs = free.values.max(axis=1) > found.threshold
    if not recurs.any():
        return None
    unwarned = recurs & (controlled.effort[:, 0] == 0)
    chosen = int(unwarned.argmax() if unwarned.any() else recurs.argmax())
    return Example(_one_run(free, chosen), _one_run(controlled, chosen))


def _one_run(outcome: Trial, run: int) -> Trial:
    records = {name: array[run] for name, array in outcome.records.items()}
    return Trial(outcome.values[run], outcome.effort[run], records, outcome.final[run], outcome.dt)
