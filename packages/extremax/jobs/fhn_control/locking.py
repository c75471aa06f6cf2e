"""Finding where chaos gives way, for good, to periodic spiking of the whole network."""

import numpy as np

_FEWEST_SPIKES = 4
# The last intervals must agree closely. Those that lead up to them may still be converging.
_LOCKED_TOLERANCE, _APPROACH_TOLERANCE = 0.03, 0.25


def spike_level(series: list[np.ndarray]) -> float:
    """Half the highest energy in an ensemble, which only network-wide firing passes."""
    return 0.5 * max(float(run.max()) for run in series if len(run))


def steps_before_lock(energy: np.ndarray, level: float) -> int:
    """The steps before a train of evenly spaced spikes that lasts to the end, or all of them.

    The first spike of the train came out of chaos like any other event, and is kept.
    """
    spikes = np.flatnonzero((energy[:-1] <= level) & (energy[1:] > level))
    if len(spikes) < _FEWEST_SPIKES:
        return len(energy)
    intervals = np.diff(spikes)
    period = intervals[-1]
    regular = np.ptp(intervals[1 - _FEWEST_SPIKES :]) <= _LOCKED_TOLERANCE * period + 1
    if not regular or len(energy) - spikes[-1] > (1 + _APPROACH_TOLERANCE) * period:
        return len(energy)
    irregular = np.flatnonzero(np.abs(intervals - period) > _APPROACH_TOLERANCE * period)
    first = spikes[irregular[-1] + 1 if len(irregular) else 0]
    return 0 if first <= period else int(first + period // 2)


def cut_locked(values: list[np.ndarray], norms: list[np.ndarray]) -> list[int]:
    """The pipeline's `Cut`. Most runs of a large network lock, so a majority is no guide."""
    level = spike_level(values)
    return [steps_before_lock(run, level) for run in values]
