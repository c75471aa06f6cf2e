"""Separate events: how many there are, and how early each was announced."""

import numpy as np
from jaxtyping import Bool, Float, Int

from extremax import _checks
from extremax._checks import Integer, Scalar, checked, finite_array
from extremax._types import ArrayInput
from extremax.events._runs import Runs, finite_number, real_runs, require_aligned


def _streak_before(flags: Bool[np.ndarray, "time *space"]) -> Int[np.ndarray, "time *space"]:
    """For each time, how many of the steps just before it are true without a break."""
    time = np.arange(1, len(flags) + 1, dtype=np.int32).reshape(-1, *[1] * (flags.ndim - 1))
    streak = time - np.maximum.accumulate(np.where(flags, 0, time), axis=0)
    return np.concatenate([np.zeros_like(streak[:1]), streak[:-1]])


def starts_of(above: Bool[np.ndarray, "time *space"], gap: int) -> Bool[np.ndarray, "time *space"]:
    """The first step of each event."""
    first = np.cumsum(above, axis=0, dtype=np.int32) == 1
    return above & (first | (_streak_before(~above) >= max(gap, 1)))


def peaks_of(values: Float[np.ndarray, " time"], level: float, gap: int) -> Float[np.ndarray, " _"]:
    """The largest value of each separate event."""
    starts = np.flatnonzero(starts_of(values > level, gap))
    return np.maximum.reduceat(values, starts) if len(starts) else values[:0]


@checked
def count(values: ArrayInput, threshold: Scalar, *, gap: Integer = 0) -> int:
    """Count the separate events of one run, including one under way at its start.

    Args:
        values: The quantity, of shape (time,).
        threshold: The level that an event exceeds.
        gap: Excursions with fewer than this many steps between them are one event.

    Example:
        >>> values = np.array([0.0, 2, 0, 2, 0, 0, 0, 2])
        >>> print(events.count(values, 1.0), events.count(values, 1.0, gap=2))
        3 2
    """
    values = np.asarray(finite_array("values", values))
    if values.ndim != 1:
        raise ValueError(
            f"values must be one run, of shape (time,), but has shape {values.shape}. Count each "
            "run alone, and reduce a field to its maximum over space."
        )
    above = values > finite_number("threshold", threshold)
    return int(starts_of(above, _checks.count("gap", gap, minimum=0)).sum())


@checked
def warning_times(
    decisions: Runs, values: Runs, threshold: Scalar, *, gap: Integer = 0
) -> Int[np.ndarray, " onsets"]:
    """Return the steps of unbroken warning just before each onset; 0 for a missed event.

    A warning is counted back no further than the previous excursion, or the start of the run. An
    event already under way at the start has no onset. Each point in space has its own onsets.

    Args:
        decisions: For each run, an array of shape (time, *space). Positive is a warning.
        values: The quantity at the same times and places.
        threshold: The level that an event exceeds.
        gap: Excursions with fewer than this many steps between them are one event.

    Returns:
        One count for each onset, ordered by run, then time, then place.
    """
    decisions, values = real_runs("decisions", decisions), real_runs("values", values)
    require_aligned("values", values, decisions)
    level, gap = finite_number("threshold", threshold), _checks.count("gap", gap, minimum=0)
    times = []
    for decision, value in zip(decisions, values, strict=True):
        above = value > level
        times.append(_streak_before((decision > 0) & ~above)[1:][starts_of(above, gap)[1:]])
    return np.concatenate(times)
