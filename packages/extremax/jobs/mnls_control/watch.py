"""Following free seas closely: how early the warnings come, and how well the modes rebuild them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extremax import events
from extremax.analysis.ensemble import map_states
from extremax.analysis.problem import Function
from extremax.analysis.simulation import Runs
from extremax.svm_jax import SVM


@dataclass(frozen=True)
class Rebuilt:
    """The relative error of the global reconstruction over the seas, at one time."""

    time: float
    mean: float
    worst: float


def warning_times(
    runs: Runs, features: Function, classifier: SVM, threshold: float, dt: float
) -> np.ndarray:
    """The time of unbroken warning before the first onset at each point that has one."""
    times = [np.zeros(0)]
    for states, values, good in zip(runs.states, runs.values, runs.usable(), strict=True):
        values = values[:: runs.stride][good]
        # The classifier is the main cost, and few points ever see an event.
        struck = np.flatnonzero((values > threshold).any(axis=0))
        if len(struck):
            z = map_states(features, states)[good].reshape(*values.shape, -1)[:, struck]
            decisions, values = [np.asarray(classifier.decision(z))], [values[:, struck]]
            times.append(events.warning_times(decisions, values, threshold, gap=len(good)))
    return np.concatenate(times) * runs.stride * dt


def reconstruction_errors(runs: Runs, projection: Any, dt: float) -> list[Rebuilt]:
    """At the start of the runs, and a quarter and half way through."""
    found = []
    for snapshot in sorted({runs.states.shape[1] * n // 4 for n in range(3)}):
        states = runs.states[runs.usable()[:, snapshot], snapshot]
        if len(states):
            misses = np.asarray(projection.decode(projection.encode(states))) - states
            errors = np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(states, axis=(1, 2))
            time = snapshot * runs.stride * dt
            found.append(Rebuilt(time, float(errors.mean()), float(errors.max())))
    return found
