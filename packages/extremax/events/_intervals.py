"""95% intervals from leaving out one run at a time.

Neighbouring samples of a run are far from independent, so only the scatter between whole runs
counts. A few runs may agree by chance, so each interval also allows for what none of them showed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray
from scipy import ndimage, special

from extremax._checks import Integer, Scalar, checked, finite_array
from extremax._types import ArrayInput

_NORMAL = float(special.ndtri(0.975))
# Fewer figures are too often all alike, or all of one sign, by chance.
FEWEST_RUNS = 4

_PerRun = Float[np.ndarray, " runs"]


class Estimate(eqx.Module):
    """A figure and its 95% interval. What the data cannot determine is `None`.

    The interval holds for one fitted forecaster or law. It leaves out the chance in their training.

    Attributes:
        value: The figure over all runs, or `None` if it is undefined, as a rate of no events is.
        low: The lower end, or `None` if the runs are too few or too alike to give one.
        high: The upper end, or `None` with `low`.
    """

    value: float | None
    low: float | None
    high: float | None


def bounded(value: float, low: float, high: float) -> Estimate:
    """From numbers, of which NaN is undefined."""
    if math.isnan(value) or math.isnan(low + high):
        return Estimate(None if math.isnan(value) else value, None, None)
    return Estimate(value, min(float(low), value), max(float(high), value))


def unseen_share(trials: float) -> float:
    """The share that so many independent trials would all miss once in 20: about 3 / trials."""
    return 1 - 0.05 ** (1 / max(trials, 1))


def spell_size(masks: Sequence[Bool[np.ndarray, "..."]]) -> float:
    """How many samples the unbroken spell around a true sample holds, on average. 0 if none."""
    spells = [np.bincount(np.asarray(ndimage.label(m)[0])[m]) for m in masks if m.any()]  # pyright: ignore[reportIndexIssue]
    return sum(float(s @ s) for s in spells) / max(sum(int(s.sum()) for s in spells), 1)


class Jackknife(NamedTuple):
    """A figure, and the same with each run left out. What is undefined is NaN.

    Attributes:
        value: Over all runs.
        left_out: Over all but each.
        runs: How many bear on it.
        unseen: The share of it that may rest on cases unlike any in these runs.
    """

    value: float
    left_out: _PerRun
    runs: int
    unseen: float

    @classmethod
    def of_ratio(cls, above: _PerRun, below: _PerRun, trials: float) -> "Jackknife":
        """Σ above / Σ below, which rests on so many independent `trials`."""
        sums = [np.append(x.sum(), x.sum() - x) for x in (above, below)]
        ratios = sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
        return cls(float(ratios[0]), ratios[1:], int(np.count_nonzero(below)), unseen_share(trials))

    @property
    def reach(self) -> float:
        """Half the width of Student's interval."""
        if self.runs < 2:
            return math.nan
        variance = (len(self.left_out) - 1) * np.var(self.left_out - self.left_out[0])
        return float(special.stdtrit(self.runs - 1, 0.975) * np.sqrt(variance))

    def share(self) -> Estimate:
        """For a figure from 0 to 1, after Korn and Graubard (1998).

        That is the exact binomial interval, of as many trials as would scatter like these runs.
        """
        p, reach = self.value, self.reach
        down = up = reach
        if 0 < p < 1 and reach > 1e-9:
            hits, misses = np.array([p, 1 - p]) * p * (1 - p) * (_NORMAL / reach) ** 2
            down = p - special.betaincinv(hits, misses + 1, 0.025)
            up = 1 - p - special.betaincinv(misses, hits + 1, 0.025)
        down, up = np.hypot([down, up], [self.unseen * p, self.unseen * (1 - p)])
        return bounded(p, *np.clip([p - down, p + up], 0, 1))

    def difference(self) -> Estimate:
        """For a difference between shares, in which unseen cases may favour either."""
        reach = math.hypot(self.reach, self.unseen)
        return bounded(self.value, self.value - reach, self.value + reach)


def poisson_range(count: float) -> tuple[float, float]:
    """Garwood's exact interval for the mean of a count, which need not be whole."""
    low = float(special.gammaincinv(count, 0.025)) if count else 0.0
    return low, float(special.gammaincinv(count + 1, 0.975))


def dispersion(starts: Sequence[Bool[np.ndarray, " _"]]) -> float:
    """How many times the variance of a count may exceed Poisson's, as events come in clusters.

    `starts` marks the events of each run. Too few runs are cut into twice the fewest pieces.
    """
    joined = np.concatenate(starts)
    pieces = len(starts) if len(starts) >= FEWEST_RUNS else 2 * FEWEST_RUNS
    counts = np.bincount(np.flatnonzero(joined) * pieces // len(joined), minlength=pieces)
    reach = pieces * Jackknife.of_ratio(counts.astype(float), np.ones(pieces), pieces).reach
    return max((reach / _NORMAL) ** 2 / max(int(counts.sum()), 1), 1.0)


def ratio(above: _PerRun, below: _PerRun, trials: float | None = None) -> Estimate:
    """Σ above / Σ below, of sizes on the same runs, with Student's interval for its logarithm.

    `trials` is the number of independent cases behind the sums, by default that of the runs, of
    which the small ones count for less (Kish, 1965).
    """
    if trials is None:
        trials = float(below.sum() ** 2 / (below @ below or 1))
    found = Jackknife.of_ratio(above, below, trials)
    value, reach, unseen = found.value, found.reach, found.unseen
    if found.runs < FEWEST_RUNS or not (value > 0 and reach > 0):
        return bounded(value, math.nan, math.nan)
    with np.errstate(over="ignore"):
        changes = value * np.expm1(np.array([-reach, reach]) / value)
    down, up = np.hypot(changes, [unseen * value, unseen * max(value, 1)])
    return bounded(value, max(value - down, 0), value + up)


def mean(values: _PerRun) -> Estimate:
    """Student's interval, widened for runs as extreme as the least and the greatest."""
    found = Jackknife.of_ratio(values, np.ones_like(values), len(values))
    value, reach, unseen = found.value, found.reach, found.unseen
    if len(values) < FEWEST_RUNS or not reach > 0:
        return bounded(value, math.nan, math.nan)
    floor, up = -math.inf, reach
    if values.min() >= 0:
        # Sizes are skewed like a Poisson count with the same scatter (Fay and Feuer, 1997).
        count = (_NORMAL * value / reach) ** 2
        floor, up = 0.0, value * (poisson_range(count)[1] / count - 1)
    down, up = reach + unseen * (value - values.min()), up + unseen * (values.max() - value)
    return bounded(value, max(value - down, floor), value + up)


@checked
def mean_interval(
    per_run_values: ArrayInput,
    *,
    at_most: Scalar = math.inf,
    key: PRNGKeyArray | None = None,
    resamples: Integer = 2000,
) -> Estimate:
    """Return the mean of one figure for each run, with its 95% interval.

    There is no interval from fewer than four runs, or from runs that all agree. If no figure is
    negative, they are taken for sizes: the interval then stops at 0, and reaches further up.

    Args:
        per_run_values: One number for each independent run.
        at_most: What the true mean cannot exceed, such as 1 for a share of the time.
        key: Has no effect, since nothing is drawn.
        resamples: Has no effect either.
    """
    shape = finite_array("per_run_values", per_run_values).shape
    if len(shape) != 1 or shape == (0,):
        raise ValueError(
            f"per_run_values must hold one number for each run, but has shape {shape}."
        )
    found = mean(np.asarray(per_run_values, float))
    if found.value is None or found.low is None or found.high is None:
        return found
    return bounded(found.value, found.low, min(found.high, float(at_most)))
