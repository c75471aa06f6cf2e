"""Rates with intervals from independent repeats, and the reasons to doubt them."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from extremax.events import Estimate
from extremax.events._intervals import bounded, mean
from extremax.pipeline.rare import constants

UNKNOWN = Estimate(None, None, None)
Doubt = Literal[
    "not reached", "few ancestors", "wide", "scores", "trend", "direct", "blow-ups", "unsettled"
]


@dataclass(frozen=True)
class Rate:
    """Of separate events in a unit of time.

    Attributes:
        estimate: Unknown if the threshold was not reached.
        bound: Its value; or else the rate at a lower level, which is no less.
        doubts: The reasons not to trust it.
        steps: Those that it took.
    """

    estimate: Estimate
    bound: float
    doubts: tuple[str, ...] = ()
    steps: int = 0


@dataclass(frozen=True)
class Rates:
    """What some repeats counted.

    Attributes:
        levels: Of the quantity, rising.
        flux: In each block and repeat, the weight that first crossed each level, a unit of time.
            Where a block is a whole run from its start, that is a probability.
        lineages: The weight that crossed the threshold, by its ancestor.
        lost: The weight that blew up, in the units of the flux.
        steps: All that they took.
    """

    levels: np.ndarray
    flux: np.ndarray
    lineages: np.ndarray
    lost: float
    steps: int

    def each(self, level: float) -> np.ndarray:
        """At one of the levels, `(blocks, repeats)`."""
        return self.flux[..., int(np.abs(self.levels - level).argmin())]

    def at(self, level: float) -> Estimate:
        """Unknown unless half of the repeats reached it."""
        each = self.each(level).mean(axis=0)
        if 2 * np.count_nonzero(each) < len(each):
            return UNKNOWN
        found = mean(each / each.max())  # Squares of the rarest would underflow.
        ends = found.value, found.low, found.high
        return Estimate(*(None if x is None else float(x * each.max()) for x in ends))

    @functools.cached_property
    def curve(self) -> np.ndarray:
        """The value and the ends at each level, `(3, levels)`. What is unknown is NaN."""
        return np.array([(e.value, e.low, e.high) for e in map(self.at, self.levels)], float).T

    def bound(self, level: float, *, sound: bool = False) -> float:
        """The rate at the highest level up to this one that was reached.

        If `sound`, the upper end at the highest whose interval, like all below it, is narrow.
        """
        value, low, high = self.curve[:, self.levels <= level]
        narrow = np.logical_and.accumulate(high <= constants.SOUND * low)
        known = high[narrow] if sound else value[value > 0]
        return float(known[-1]) if len(known) else math.inf

    def level(self, rate: float) -> Estimate:
        """That which is crossed so often, between those that were reached."""

        def invert(rates: np.ndarray) -> float:
            known = rates > 0
            logs = -np.log(np.minimum.accumulate(rates[known]))
            inside = known.any() and logs[0] <= -math.log(rate) <= logs[-1]
            return (
                float(np.interp(-math.log(rate), logs, self.levels[known])) if inside else math.nan
            )

        return bounded(*map(invert, self.curve))

    @property
    def ancestors(self) -> float:
        """The effective number behind the events."""
        shares = self.lineages / (self.lineages.sum() or 1)
        return float(1 / (shares @ shares)) if len(shares) else 0.0

    def variance(self, level: float) -> float:
        """Of the estimate, over its square."""
        each = self.each(level).mean(axis=0)
        return (
            float(np.var(each / each.mean(), ddof=1) / len(each))
            if self.at(level).value
            else math.inf
        )


def differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sets of repeats have other means, by Welch's test."""
    unit = max(first.max(), second.max())
    if min(len(first), len(second)) < 2 or not (np.ptp(first) or np.ptp(second)):
        return False
    from scipy import stats  # It is slow to import, and seldom needed.

    return bool(stats.ttest_ind(first / unit, second / unit, equal_var=False)[1] < constants.CHANCE)  # pyright: ignore[reportOperatorIssue]


def width(estimate: Estimate) -> float:
    """The ratio of its ends."""
    return estimate.high / estimate.low if estimate.low and estimate.high else math.inf


def doubts(found: Rates, threshold: float) -> list[Doubt]:
    """Those that the repeats themselves show."""
    estimate, each = found.at(threshold), found.each(threshold)
    if estimate.value is None:
        return ["not reached"]
    totals, (early, late) = each.mean(axis=0), np.array_split(each, 2)
    checks: dict[Doubt, bool] = {
        "few ancestors": found.ancestors < constants.ANCESTORS,
        "wide": width(estimate) > constants.WIDEST,
        "scores": differ(totals[::2], totals[1::2]),
        "trend": len(late) > 0 and differ(early.mean(axis=0), late.mean(axis=0)),
        "blow-ups": found.lost > constants.LOST * estimate.value,
    }
    return [doubt for doubt, holds in checks.items() if holds]
