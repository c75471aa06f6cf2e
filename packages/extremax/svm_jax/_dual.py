"""The dual problem of the SVM, solved by working-set decomposition.

With signs y = ±1 and coefficients c = yα, the problem is

    maximize y·c − ½ cᵀKc   subject to   Σc = 0,   lower ≤ c ≤ upper.

Its gradient is the residual y − Kc. At the optimum, no coefficient that can rise has a larger
residual than one that can fall, and the bias lies between the two groups.

All kernel work runs on the device, in programs whose shapes do not depend on the number of
samples. The host keeps the coefficients and residuals in float64, and picks the working sets.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from extremax.svm_jax._kernel import Pages, padded
from extremax.svm_jax._smo import optimize

_WORKING_SET = 512
# A working set is left once its own gap has fallen this far: the rest of the problem has moved on.
_GAP_REDUCTION = 0.2
_STEPS_PER_ROUND = 4 * _WORKING_SET


class Dual(NamedTuple):
    """A feasible point of the dual problem, or of its restriction to some of the samples."""

    points: Float[np.ndarray, "n r"]
    lower: Float[np.ndarray, " n"]
    upper: Float[np.ndarray, " n"]
    coefficients: Float[np.ndarray, " n"]
    residual: Float[np.ndarray, " n"]

    def restrict(self, samples: Int[np.ndarray, " q"]) -> "Dual":
        """The problem in which only `samples` may move."""
        return Dual(*(field[samples] for field in self))

    def movable(self) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The residuals of coefficients that can rise (else −∞), and that can fall (else ∞)."""
        return (
            np.where(self.coefficients < self.upper, self.residual, -np.inf),
            np.where(self.coefficients > self.lower, self.residual, np.inf),
        )

    def free(self) -> Bool[np.ndarray, " n"]:
        """Which coefficients lie strictly between their bounds."""
        return (self.lower < self.coefficients) & (self.coefficients < self.upper)

    def gap(self) -> float:
        """The largest violation of the optimality conditions, in units of the decision."""
        rising, falling = self.movable()
        return float(rising.max() - falling.min())

    def bias(self) -> float:
        """The constant that puts the free support vectors on the margin."""
        if (free := self.free()).any():
            return float(self.residual[free].mean())
        rising, falling = self.movable()
        return float(rising.max() + falling.min()) / 2


def _largest(values: Float[np.ndarray, " n"], count: int) -> Int[np.ndarray, " count"]:
    """The index of the largest value in each of `count` interleaved groups."""
    rows = -(-len(values) // count)
    table = np.full(rows * count, -np.inf)
    table[: len(values)] = values
    best = table.reshape(rows, count).argmax(axis=0) * count + np.arange(count)
    return best[table[best] > -np.inf]


def _working_set(dual: Dual, previous: Int[np.ndarray, " p"]) -> Int[np.ndarray, " q"]:
    """The worst violators on each side, and the free part of the last set, against zigzags."""
    if len(dual.points) <= _WORKING_SET:
        return np.arange(len(dual.points))
    kept = previous[dual.restrict(previous).free()][: _WORKING_SET // 2]
    rising, falling = dual.movable()
    rising[kept], falling[kept] = -np.inf, np.inf
    count = (_WORKING_SET - len(kept)) // 2
    return np.concatenate([np.union1d(_largest(rising, count), _largest(-falling, count)), kept])


def _improve(dual: Dual, tolerance: float, max_steps: int) -> tuple[Float[np.ndarray, " q"], int]:
    """Better coefficients for a problem no larger than a working set, and the steps taken."""
    dtype, size = dual.points.dtype, len(dual.points)
    lower, upper = ((x - dual.coefficients).astype(dtype) for x in (dual.lower, dual.upper))
    residual = (dual.residual - dual.bias()).astype(dtype)
    arrays = (padded(x, _WORKING_SET) for x in (dual.points, residual, lower, upper))
    change, steps = optimize(*arrays, dtype.type(tolerance), np.int32(max_steps))
    change = np.asarray(change)[:size]
    at_bounds = [change <= lower, change >= upper]
    return np.select(at_bounds, [dual.lower, dual.upper], dual.coefficients + change), int(steps)


def _move(
    dual: Dual, pages: Pages, samples: Int[np.ndarray, " q"], coefficients: Float[np.ndarray, " q"]
) -> None:
    """Give `samples` new coefficients, and bring every residual up to date."""
    change = coefficients - dual.coefficients[samples]
    moved = change != 0
    dual.residual[:] -= pages.sums(dual.points[samples[moved]], change[moved, None])[:, 0]
    dual.coefficients[samples] = coefficients


def solve(dual: Dual, tolerance: float, max_steps: int) -> int:
    """Improve `dual` in place until its gap is within `tolerance`. Returns the steps taken."""
    pages, steps, samples = Pages(dual.points), 0, np.arange(0)
    while steps < max_steps:
        rising, falling = dual.movable()
        top, bottom = rising.max(), falling.min()
        if not top - bottom > tolerance:
            break
        in_play = np.flatnonzero((rising >= bottom) | (falling <= top))
        if _WORKING_SET < len(dual.points) >= 2 * len(in_play):
            # Shrinking: most samples are in no violating pair. Solve without them, then look again.
            samples, part = in_play, dual.restrict(in_play)
            steps += solve(part, tolerance, max_steps - steps)
            coefficients = part.coefficients
        else:
            samples = _working_set(dual, samples)
            coefficients, taken = _improve(
                dual.restrict(samples),
                max(tolerance / 2, (top - bottom) * _GAP_REDUCTION),
                min(_STEPS_PER_ROUND, max_steps - steps),
            )
            steps += taken
        _move(dual, pages, samples, coefficients)
    return steps
