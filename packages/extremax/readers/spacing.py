"""Whether times are evenly spaced, and where they have gaps."""

from collections.abc import Callable

import numpy as np

from extremax.readers import names
from extremax.readers.refusal import Refusal

# Steps may differ by this share, as years do. Whatever differs by less is still noted.
_TOLERANCE = 0.01
_MONTH = 365.25 / 12 * 86400
_SHORTEST_NEW_RATE = 8


def places_on_grid(
    ticks: np.ndarray, seconds: float | None, name: str, place: Callable[[int], str]
) -> np.ndarray:
    """Count the usual steps from the first time to each, or refuse times that are uneven.

    Args:
        ticks: Times, rising or falling.
        seconds: The length of their unit, if known, by which calendar months are told.
        name: Of the times, for messages.
        place: Where a snapshot is in the file.
    """
    if not np.isfinite(ticks).all():
        raise Refusal(f"{name!r} has no time at {place(int(np.argmin(np.isfinite(ticks))))}.")
    if len(ticks) < 2:
        return np.zeros(len(ticks))
    noise = 2 * float(np.spacing(np.abs(ticks).max()))
    times = ticks.astype(np.float64)
    steps = np.diff(times)
    typical = float(np.sort(steps)[(len(steps) - 1) // 2])
    if typical < 0:
        typical = float(np.sort(steps)[len(steps) // 2])
    ratios = steps / (typical or np.nan)
    skips = ratios > 1.5
    slack = max(
        _TOLERANCE * abs(typical), min(noise + _rounding(_longest(times, skips)), abs(typical) / 2)
    )
    uneven = ~skips & ((np.abs(steps - typical) > slack) | (steps == 0))
    months = abs(typical) * (seconds or 0) / _MONTH
    if seconds and round(months) in (1, 2, 3, 4, 6) and abs(months - round(months)) < 0.085:
        uneven = ~skips & (
            np.abs(steps * np.sign(typical) * seconds / _MONTH - round(months)) > 0.085
        )
    counts = np.where(skips, np.round(ratios), 1)
    off_grid = skips & (np.abs(ratios - counts) > 0.2)
    if off_grid.mean() > 0.05 and off_grid.sum() > 1:
        uneven |= off_grid
    if uneven.any() or (uneven := _new_rate(counts)).any():
        is_told = bool(seconds) or names.is_time(name)
        raise Refusal(_describe(steps, uneven, typical, repr(name), place, is_told))
    # A half keeps what follows a gap of no whole number of steps off the grid of what went before.
    return np.concatenate([[0], np.cumsum(counts + 0.5 * off_grid)])


def is_even(times: np.ndarray, seconds: float | None) -> bool:
    """Whether times are evenly spaced, with no gap."""
    try:
        return bool((np.diff(places_on_grid(times, seconds, "", str)) == 1).all())
    except Refusal:
        return False


def spread_note(steps: np.ndarray, ticks: np.ndarray, name: str) -> list[str]:
    """Say so if steps that pass as even differ by more than the numbers' precision."""
    noise = 4 * np.spacing(np.nanmax(np.abs(ticks))) + 1e-6 * abs(steps.mean())
    note = (
        f"The steps of {name!r} vary from {steps.min():.6g} to {steps.max():.6g}, which is within "
        "rounding or the calendar, so their mean is used."
    )
    return [note] if np.ptp(steps) > noise else []


def _longest(times: np.ndarray, skips: np.ndarray) -> np.ndarray:
    edges = np.concatenate([[0], np.flatnonzero(skips) + 1, [len(times)]])
    index = np.diff(edges).argmax()
    return times[edges[index] : edges[index + 1]]


def _new_rate(counts: np.ndarray) -> np.ndarray:
    """Where many long steps in a row are equal: a change of the sampling, and not gaps."""
    starts = np.concatenate([[0], np.flatnonzero(np.diff(counts)) + 1])
    lengths = np.diff([*starts, len(counts)])
    return np.repeat((counts[starts] > 1) & (lengths >= _SHORTEST_NEW_RATE), lengths)


def _rounding(times: np.ndarray) -> float:
    """The last printed digit, if rounding even times to it explains every one of `times`."""
    mean = float(times[-1] - times[0]) / max(len(times) - 1, 1)
    drift = np.abs(times - times[0] - mean * np.arange(len(times))).max()
    # With six significant digits, the largest times are the coarsest.
    late = times[np.abs(times) >= np.abs(times).max() / 2]
    for decimals in range(1, 10):
        if np.allclose(late, late.round(decimals), rtol=1e-13, atol=0):
            digit = 1.001 * 10.0**-decimals
            return digit if drift <= digit <= abs(mean) / 4 else 0.0
    return 0.0


def _describe(
    steps: np.ndarray,
    uneven: np.ndarray,
    typical: float,
    name: str,
    place: Callable[[int], str],
    is_told: bool,
) -> str:
    first = int(np.argmax(uneven))
    step = steps[first]
    fault, advice = (
        "has uneven steps",
        "Save each evenly spaced stretch as its own file, or resample.",
    )
    if step == 0 or step * typical < 0:
        fault = "runs backwards" if step else "repeats a time"
        advice = (
            "Keep one snapshot for each time, in order, with a file for each run. Times of day "
            "need their zone where summer time ends."
        )
    ratios = steps / (typical or np.nan)
    if not is_told:
        advice += (
            " If it is a measurement, and the snapshots are evenly spaced in time, pass "
            "--time-variable none."
        )
    elif ((ratios > 0.5) & (ratios < 1.5)).all():  # Then ignoring the times can hide no gap.
        advice += " If the snapshots are evenly spaced after all, pass --time-variable none."
    return (
        f"{name} {fault}: from {place(first)} to {place(first + 1)} it moves by {step:.6g}, where "
        f"the usual step is {typical:.6g} ({uneven.sum():,} of {len(steps):,} steps differ). "
        f"{advice}"
    )
