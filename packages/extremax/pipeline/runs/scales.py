"""The usual size of each entry of the state, which frees a result from the user's units."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scales:
    """The mean and the standard deviation of each entry. That of a constant entry is zero."""

    mean: np.ndarray
    deviation: np.ndarray

    @property
    def inverse(self) -> np.ndarray:
        """Standardizes a difference of states, and hides the constant entries."""
        varies = self.deviation > 0
        return varies / np.where(varies, self.deviation, 1)


def varying(deviation: np.ndarray, mean: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The deviations, with those that are only rounding error set to zero."""
    info = np.finfo(dtype)
    return np.where(deviation > 4 * info.eps * np.abs(mean) + info.tiny**0.5, deviation, 0)


def scales_of(states: np.ndarray) -> Scales:
    """Over the first axis."""
    mean = states.mean(axis=0, dtype=float)
    return Scales(mean, varying(states.std(axis=0, dtype=float), mean, states.dtype))
