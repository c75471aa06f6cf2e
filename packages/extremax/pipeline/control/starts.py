"""States to close the loop from."""

import numpy as np

from extremax.pipeline.runs.source import Runs


def peaks_and_ends(runs: Runs, count: int, share: float = 0.25) -> np.ndarray:
    """One snapshot from each of `count` runs.

    That `share` are the peaks of the runs that burst highest; the rest are last snapshots.
    """
    values = runs.snapshot_values
    taken = np.argsort(-values.max(axis=1))[: min(count, np.count_nonzero(runs.lengths))]
    at_peak = np.arange(len(taken)) < int(count * share)
    times = np.where(at_peak, values[taken].argmax(axis=1), runs.usable()[taken].sum(axis=1) - 1)
    return runs.states[taken, times]


def unsettled(runs: Runs, count: int, steps: int) -> np.ndarray:
    """From each of `count` runs, the snapshot that ends the `steps` with the highest median.

    These are states in a long active spell, which a law finds harder than one short burst.
    """
    values = runs.snapshot_values
    width = min(max(steps // runs.stride, 1), values.shape[1])
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, width, axis=1), axis=2)
    medians = np.where(runs.usable()[:, width - 1 :], medians, -np.inf)
    highest = medians.max(axis=1)
    taken = np.argsort(-highest)[: min(count, np.isfinite(highest).sum())]
    return runs.states[taken, medians[taken].argmax(axis=1) + width - 1]


def steepest(runs: Runs, count: int) -> np.ndarray:
    """The first states of the fields that begin highest and of those that grow highest, in turn."""
    peaks = np.nan_to_num(runs.values.reshape(*runs.values.shape[:2], -1).max(axis=2), nan=np.inf)
    ranked = np.stack([np.argsort(-peaks[:, 0]), np.argsort(-peaks.max(axis=1))], axis=1)
    return runs.states[list(dict.fromkeys(ranked.ravel()))[:count], 0]
