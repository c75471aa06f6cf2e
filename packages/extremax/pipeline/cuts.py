"""Finding where a run blows up, leaves the attractor, or locks into periodic spiking."""

import numpy as np

from extremax.pipeline import constants


def steps_before_blow_up(finite: np.ndarray, norms: np.ndarray) -> list[int]:
    """For each run, the steps before the growth that ended in a blow-up, or all of them.

    Both arguments are `(runs, time)`. The last finite states of such a run are already huge, and
    would dominate a threshold and the modes, so the cut goes back to the last ordinary one.
    """
    lengths = [len(run) if run.all() else int(run.argmin()) for run in finite]
    typical = [np.quantile(run[:n], 0.75) for run, n in zip(norms, lengths, strict=True) if n]
    ordinary = np.median(typical) if typical else 0.0
    kept = []
    for run, length in zip(norms, lengths, strict=True):
        if length < len(run) or run[-1] > constants.RUNAWAY * ordinary > 0:
            calm = np.flatnonzero(run[:length] <= ordinary)
            length = min(int(calm[-1]) + 1, len(run) - 1) if len(calm) else 0
        kept.append(length)
    return kept


def steps_on_attractor(values: list[np.ndarray], norms: list[np.ndarray]) -> list[int]:
    """For each run, the steps before it settles for good somewhere that most runs are not.

    It has left if, in every block of time up to its end, it stands still, or the median of its
    norm or its indicator is far from the ensemble's. Medians ignore the events themselves, and a
    run that comes back is never cut.
    """
    block = max(map(len, norms)) // constants.CUT_BLOCKS
    if block < constants.SHORTEST_BLOCK:
        return [len(run) for run in norms]
    levels, motion = zip(
        *(_blocks(q, r, block) for q, r in zip(values, norms, strict=True)), strict=True
    )
    early = slice(constants.CUT_BLOCKS // 2)
    low, high = np.quantile(np.concatenate([run[early] for run in levels]), [0.1, 0.9], axis=0)
    usual_motion = np.quantile(np.concatenate([run[early] for run in motion]), 0.5, axis=0)
    # Long blocks all have nearly one median, so the motion within a block sets a least width.
    width = np.maximum(high - low, usual_motion / constants.FOREIGN_WIDTHS) + 1e-3 * np.abs(high)

    kept = []
    for run, level, moved in zip(norms, levels, motion, strict=True):
        far = (
            (level < low - constants.FOREIGN_WIDTHS * width)
            | (level > high + constants.FOREIGN_WIDTHS * width)
        ).any(axis=1)
        still = (moved <= constants.STILL * usual_motion).all(axis=1) & (usual_motion > 0).any()
        at_home = np.flatnonzero(~(far | still))
        last = int(at_home[-1]) if len(at_home) else -1
        left = len(level) - 1 - last >= constants.LASTING_BLOCKS
        kept.append(max(last, 0) * block if left else len(run))
    return kept


def _blocks(values: np.ndarray, norms: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    """The median and the interquartile range of both series, each `(blocks, 2)`."""
    blocks = len(norms) // block
    if not blocks:
        return np.zeros((0, 2)), np.zeros((0, 2))
    peak = values.reshape(len(values), -1).max(axis=1)
    series = np.stack([peak, norms], axis=-1)[: blocks * block].reshape(blocks, block, 2)
    lower, median, upper = np.quantile(series, [0.25, 0.5, 0.75], axis=1)
    return median, upper - lower


def spike_level(series: list[np.ndarray]) -> float:
    """Half the highest value in an ensemble. In a network, only firing of all nodes passes it."""
    return 0.5 * max(float(run.max()) for run in series if len(run))


def _spikes(series: np.ndarray, level: float) -> np.ndarray:
    return np.flatnonzero((series[:-1] <= level) & (series[1:] > level))


def steps_before_lock(series: np.ndarray, level: float) -> int:
    """The steps before a train of evenly spaced spikes that lasts to the end, or all of them.

    The first spike of the train came out of chaos like any other event, and is kept.
    """
    spikes = _spikes(series, level)
    if len(spikes) < constants.FEWEST_SPIKES:
        return len(series)
    intervals = np.diff(spikes)
    period = intervals[-1]
    regular = (
        np.ptp(intervals[1 - constants.FEWEST_SPIKES :]) <= constants.LOCKED_TOLERANCE * period + 1
    )
    if not regular or len(series) - spikes[-1] > (1 + constants.APPROACH_TOLERANCE) * period:
        return len(series)
    irregular = np.flatnonzero(np.abs(intervals - period) > constants.APPROACH_TOLERANCE * period)
    first = spikes[irregular[-1] + 1 if len(irregular) else 0]
    return 0 if first <= period else int(first + period // 2)


def cut_locked(values: list[np.ndarray], norms: list[np.ndarray]) -> list[int]:
    """For a system that is known to lock. If most runs do, a majority is no guide."""
    level = spike_level(values)
    return [steps_before_lock(run, level) for run in values]


def cut_if_locking(values: list[np.ndarray], norms: list[np.ndarray]) -> list[int]:
    """For any system: cut the runs that lock, if spikes were rare before, and those that leave.

    In an oscillator every swing is a spike, and evenly spaced ones are no sign of anything.
    """
    kept = steps_on_attractor(values, norms)
    peaks = [run.reshape(len(run), -1).max(axis=1) if len(run) else run for run in values]
    level = spike_level(peaks)
    lengths = [steps_before_lock(run, level) for run in peaks]
    before = [run[:n] for run, n in zip(peaks, lengths, strict=True)]
    trains = [run[n:] for run, n in zip(peaks, lengths, strict=True)]
    time, spikes = sum(lengths), sum(len(_spikes(run, level)) for run in before)
    for run, train in enumerate(trains):
        count = len(_spikes(train, level))
        if count >= constants.LONG_TRAIN and count * time > constants.DENSER_TRAIN * spikes * len(
            train
        ):
            kept[run] = min(kept[run], lengths[run])
    return kept
