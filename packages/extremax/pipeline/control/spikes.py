"""Counting the events of closed loops that may lock into periodic spiking."""

from dataclasses import dataclass

import numpy as np

from extremax.pipeline.control.trials import Loop, Trial, TrialScores
from extremax.pipeline.cuts import spike_level, steps_before_lock
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.labels import count_events


@dataclass(frozen=True)
class SpikeCounts:
    """A trial's scores, and its events again with each train of locked spikes counted once."""

    verdict: TrialScores
    events: int
    locked_runs: int
    scored_time: int


def count_spikes(found: Mechanism, loop: Loop, trial: Trial) -> SpikeCounts:
    """Score as much of a trial as the loop is long."""
    threshold, gap = found.threshold, loop.gap
    score, level = loop.score(trial, threshold), max(spike_level(found.training.series), threshold)
    scored = trial.values[:, loop.settle : loop.steps]
    lengths = np.array([steps_before_lock(run, level) for run in scored])
    locked = (lengths < scored.shape[1]) & np.isfinite(scored).all(axis=1)
    repeats = sum(
        count_events([run], threshold, gap) - max(count_events([run[:n]], threshold, gap), 1)
        for run, n in zip(scored[locked], lengths[locked], strict=True)
    )
    return SpikeCounts(score, score.events - repeats, int(locked.sum()), scored.size)
