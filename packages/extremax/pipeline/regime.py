"""Whether free runs settle, repeat themselves or drift, so that their extremes mean little."""

from typing import Literal

import numpy as np
from scipy import fft

from extremax.pipeline import constants
from extremax.pipeline.runs.source import Runs

Regime = Literal["settles", "periodic", "drifts"]
_BLOCKS = 8  # By chance, so many fall in order once in 20,000 runs.


def regular(series: list[np.ndarray]) -> Regime | None:
    """Whether the quantity settles, or is periodic, in every run. A field stands by its maximum."""
    runs = [run.reshape(len(run), -1).max(axis=1) for run in series if len(run) >= 4 * _BLOCKS]
    if runs and all(map(_settles, runs)):
        return "settles"
    return "periodic" if runs and all(_repeats(x) or _settles(x) for x in runs) else None


def _settles(run: np.ndarray) -> bool:
    """Its range shrinks from each block of time to the next, and by half in all."""
    ranges = np.array([np.ptp(block) for block in np.array_split(run, _BLOCKS)])
    still = constants.STILL * ranges[0] + 32 * np.finfo(run.dtype).eps * np.abs(run[-1])
    return bool((np.diff(ranges) <= still).all() and ranges[-1] <= max(ranges[0] / 2, still))


def _repeats(run: np.ndarray) -> bool:
    """Its later half matches itself at some long lag. A slow change would pass a short one."""
    late = run[len(run) // 2 :].astype(float)
    late, half = late - late.mean(), len(late) // 2
    squares = np.cumsum(np.r_[0, late**2])
    size = fft.next_fast_len(len(late), real=True)
    spectrum = np.fft.rfft(late, size) * np.fft.rfft(late[:half], size).conj()
    products = np.fft.irfft(spectrum, size)[: len(late) - half + 1]
    misses = squares[half] + squares[half:] - squares[:-half] - 2 * products
    lag = half // 2 + misses[half // 2 :].argmin()
    return bool(np.abs(late[lag:] - late[:-lag]).max() < constants.REPEATS * np.ptp(late))


def drifting(runs: Runs) -> list[int]:
    """The flat entries that matter, and whose mean moves one way in every run, without slowing."""
    moving, usable = ~(runs.entries.unrelated | np.zeros(runs.final[0].shape, bool)), runs.usable()
    whole = [
        run[good]
        for run, good in zip(runs.states, usable, strict=True)
        if good.sum() >= 4 * _BLOCKS
    ]
    for states in whole:
        means = np.stack([x.mean(axis=0, dtype=float) for x in np.array_split(states, _BLOCKS)])
        changes = np.diff(means, axis=0) * np.sign(means[-1] - means[0])
        moving &= (changes > 0).all(axis=0) & (changes[-1] > constants.SLOWING * changes[0])
    return np.flatnonzero(moving).tolist() if whole else []
