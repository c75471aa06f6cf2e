"""The usual size of each entry of the state, which frees a result from the user's units."""

from dataclasses import dataclass
from typing import Literal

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


@dataclass(frozen=True)
class Entries:
    """What the entries of a state are. Each mask is shaped like a state, or is false for all.

    Attributes:
        past: Copies of earlier values.
        unrelated: Those on which the quantity's future does not depend.
        carried: Those, and any others that are never forced or balanced.
        hidden: The carried ones that no law or baseline sees either, since they only count.
        periods: The range of each entry that wraps round, and zero for the others.
        without_derivative: What has a NaN for its derivative at ordinary states, if anything.
        depends_on_time: Whether the step changes with a time that is not in the state.
        sizes: Of an entry that rests until it is forced, such as an actuator's lag: the value at
            which it would move the others as fast as they move anyway. Zero for the others.
    """

    past: np.ndarray | np.bool_ = np.False_
    unrelated: np.ndarray | np.bool_ = np.False_
    carried: np.ndarray | np.bool_ = np.False_
    hidden: np.ndarray | np.bool_ = np.False_
    periods: np.ndarray | None = None
    without_derivative: Literal["quantity", "system"] | None = None
    depends_on_time: bool = False
    sizes: np.ndarray | float = 0.0


def varying(deviation: np.ndarray, mean: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The deviations, with those that are only rounding error set to zero."""
    info = np.finfo(dtype)
    return np.where(deviation > 4 * info.eps * np.abs(mean) + info.tiny**0.5, deviation, 0)


def scales_of(states: np.ndarray) -> Scales:
    """Over the first axis."""
    mean = states.mean(axis=0, dtype=float)
    return Scales(mean, varying(states.std(axis=0, dtype=float), mean, states.dtype))
