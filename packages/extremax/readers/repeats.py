"""Snapshots that were stored twice, as after a restart or by downloads that overlap."""

import numpy as np

from extremax.readers.gaps import Run
from extremax.store.files import listing


def are_same(run: Run, row: int, other: Run, other_row: int) -> bool:
    """Whether two snapshots have exactly the same state and inputs."""
    pairs = [(run.values, other.values), *((run.series[n], other.series[n]) for n in run.inputs)]
    return all(np.array_equal(a[row], b[other_row], equal_nan=True) for a, b in pairs)


def without_repeats(run: Run) -> tuple[Run, list[str]]:
    """Drop each snapshot that has both the time and the values of an earlier one."""
    if run.clock is None:
        return run, []
    ticks = run.clock.ticks.astype(float)
    steps = np.diff(ticks)
    if (
        (steps > 0).all()
        or (steps < 0).all()
        or not (moves := np.abs(steps[np.abs(steps) > 0])).size
    ):
        return run, []
    # Times that were counted from two origins differ in their last digits.
    keys = np.round(1e3 * (ticks - np.nanmin(ticks)) / np.median(moves))
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True, equal_nan=False)
    again = np.flatnonzero(firsts[which] != np.arange(len(ticks))).tolist()
    rows = [row for row in again if are_same(run, row, run, int(firsts[which[row]]))]
    if not rows:
        return run, []
    note = (
        f"Dropped {len(rows):,} of the snapshots, as exact repeats of earlier ones: "
        f"{listing(map(run.place, rows), 3)}."
    )
    return run.at(np.delete(np.arange(len(ticks)), rows)), [note]
