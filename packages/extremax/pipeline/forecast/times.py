"""The snapshots at which probabilities are fitted or scored, and what followed each."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import ndimage, optimize, special

from extremax import events
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import thin

_MOST_POINTS = 200_000
_SUREST = 20.0  # In log-odds.

Series = list[np.ndarray]
"""For each run, an array `(moments, *space)`."""


@dataclass(frozen=True)
class ForecastTimes:
    """Snapshots of some runs, in order: for each, its `run` and its number within that."""

    runs: Runs
    threshold: float
    run: np.ndarray
    snapshot: np.ndarray
    _labels: dict[int, Series] = field(default_factory=dict, repr=False)

    @property
    def step(self) -> np.ndarray:
        """When each was taken, in steps from the start of its run."""
        return self.snapshot * self.runs.stride

    def take(self, records: np.ndarray) -> np.ndarray:
        """From `(runs, snapshots, ...)` to `(moments, ...)`."""
        return records[self.run, self.snapshot]

    def split(self, values: np.ndarray) -> Series:
        """From `(moments, ...)` to an array for each run that has any."""
        return np.split(values, np.flatnonzero(np.diff(self.run)) + 1)

    def known(self, series: Series, lead: int) -> Series:
        """Only at the moments that `lead` more steps follow."""
        followed = self.split(self.step + lead < np.array(self.runs.lengths)[self.run])
        return [run[at] for run, at in zip(series, followed, strict=True) if at.any()]

    def labels(self, lead: int) -> Series:
        """As `events.labels` has them, at the moments that are `known`."""
        if lead not in self._labels:
            above, size = self.runs.values > self.threshold, lead + 1
            ahead = ndimage.maximum_filter1d(above, size, axis=1, origin=-(size // 2))
            self._labels[lead] = self.known(self.split(ahead[self.run, self.step]), lead)
        return self._labels[lead]

    def under_way(self, lead: int) -> Series:
        """Whether an event is, at the moments that are `known`."""
        return self.known(self.split(self.runs.values[self.run, self.step] > self.threshold), lead)

    def certain(self, probabilities: Series, lead: int) -> Series:
        """At the moments that are `known`, and 1 where an event is under way."""
        pairs = zip(self.known(probabilities, lead), self.under_way(lead), strict=True)
        return [np.where(under_way, 1.0, run) for run, under_way in pairs]


def choose_times(runs: Runs, threshold: float, lead: int, key: PRNGKeyArray) -> ForecastTimes:
    """The snapshots that `lead` steps follow, or an even share of very many."""
    run, snapshot = runs.usable(lead).nonzero()
    some = thin(len(run), max(_MOST_POINTS // runs.values[0, 0].size, 500), key)
    return ForecastTimes(runs, threshold, run[some], snapshot[some])


def calibration_of(decisions: np.ndarray, labels: np.ndarray, log_odds: bool) -> events.Calibration:
    """Isotonic; but `log_odds` need only a slope and a shift (Platt), which few events fix."""
    if not (log_odds and 0 < labels.mean() < 1):
        return events.calibrate([decisions], [labels])
    hits = labels.sum()
    targets = np.where(labels, (hits + 1) / (hits + 2), 1 / (len(labels) - hits + 2))
    decisions = decisions.astype(float).clip(-_SUREST, _SUREST)

    def cost(line: np.ndarray) -> float:
        odds = line[0] * decisions + line[1]
        return float(np.sum(np.logaddexp(0, odds) - targets * odds))

    slope, shift = optimize.minimize(cost, [1, 0], bounds=[(0.01, None), (None, None)]).x
    odds = np.linspace(-_SUREST / 2, _SUREST / 2, 97, dtype=np.float32)
    return events.Calibration(
        *jax.device_put(((odds - float(shift)) / float(slope), special.expit(odds)))
    )
