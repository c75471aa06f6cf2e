"""How often events come, and how high the rarest go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extremax.events import Estimate, Tail, fit_tail
from extremax.events._excursions import peaks_of, starts_of
from extremax.events._intervals import dispersion, poisson_range
from extremax.events._tails import FEWEST_PEAKS
from extremax.pipeline.forecast import constants


@dataclass(frozen=True)
class Returns:
    """Of one set of runs.

    Attributes:
        duration: Their time in all.
        events: How many separate ones pass the threshold.
        period: The mean time between those. With none it is infinite, and only its lower end
            tells anything.
        tail: The fit of the peaks, from a lower level if few pass the threshold. `None` if there
            are too few even so.
    """

    duration: float
    events: int
    period: Estimate
    tail: Tail | None

    def level(self, period: float) -> Estimate | None:
        """The level that is passed once in `period`, if the tail reaches it."""
        if self.tail is None or period < self.duration / len(self.tail.peaks):
            return None
        return self.tail.return_level(period)


def find_returns(series: Sequence[np.ndarray], threshold: float, gap: int, dt: float) -> Returns:
    """From runs `(steps, *space)`, each up to its first NaN. A field stands by its maximum."""
    runs = [np.asarray(run, float).reshape(len(run), -1).max(axis=1) for run in series if len(run)]
    runs = [run for run in (r[np.logical_and.accumulate(np.isfinite(r))] for r in runs) if len(run)]
    if not runs:
        return Returns(0.0, 0, Estimate(None, None, None), None)

    def peaks(level: float) -> int:
        return sum(len(peaks_of(run, level, gap)) for run in runs)

    lower = np.quantile(np.concatenate(runs), constants.LOWER_LEVELS)
    counts = {float(level): peaks(float(level)) for level in (threshold, *lower[lower < threshold])}
    level = max(counts, key=lambda level: min(counts[level], constants.ENOUGH_PEAKS))
    tail = fit_tail(runs, level, gap=gap, dt=dt) if counts[level] >= FEWEST_PEAKS else None

    duration, count = dt * sum(map(len, runs)), counts[float(threshold)]
    cluster = dispersion([starts_of(run > threshold, gap) for run in runs])
    fewest, most = (cluster * end for end in poisson_range(count / cluster))
    value, high = (duration / n if n else math.inf for n in (count, fewest))
    return Returns(duration, count, Estimate(value, duration / most, high), tail)


def round_periods(duration: float) -> list[float]:
    """Three powers of ten: the last is beyond the record, by ten times at most."""
    power = math.floor(math.log10(duration))
    return [10.0 ** (power + k) for k in (-1, 0, 1)]
