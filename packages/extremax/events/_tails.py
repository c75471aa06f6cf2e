"""How often a level is passed, beyond the record too: peaks over a threshold (Coles, 2001)."""

import math
from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax.events._excursions import peaks_of, starts_of
from extremax.events._intervals import Estimate, dispersion
from extremax.events._runs import Runs, finite_number, real_runs

FEWEST_PEAKS = 10
# Below this shape the profile likelihood is too sure (Smith, 1985), and the joint 95% region of the
# shape and the scale takes its place.
_REGULAR_SHAPE = -0.5
_BENDS, _SCALES = 400, 61

_Grid = Float[np.ndarray, "..."]


class Tail(eqx.Module):
    """Events that come at random, with peaks that follow a generalized Pareto distribution.

    Intervals are of 95%, from the profile likelihood of the shape, the scale and the rate, and
    wider if events cluster. They take the form of the tail for granted, so trust them less the
    further they go beyond the record.

    Attributes:
        threshold: The level above which the distribution holds.
        peaks: The largest value of each event, in falling order.
        duration: The length of the record. Periods are in its unit.
        shape: ξ, at least −1. Below zero the peaks are bounded; above, their tail is heavy.
        scale: σ, in the unit of the values.
        dispersion: How many peaks are worth one independent peak, since events may cluster.
    """

    threshold: float
    peaks: Float[np.ndarray, " peaks"]
    duration: float
    shape: float
    scale: float
    dispersion: float = 1.0

    def return_level(self, period: Scalar) -> Estimate:
        """The level that events pass once in `period`, on average."""
        period, shortest = positive("period", period), self.duration / len(self.peaks)
        if period < shortest:
            raise ValueError(
                f"period is {period:g}, but the threshold itself is passed only once in "
                f"{shortest:g}. Fit the tail above a lower threshold."
            )
        return self._estimate(
            lambda shape, scale, rate: self.threshold + scale * special.boxcox(rate * period, shape)
        )

    def return_period(self, level: Scalar) -> Estimate:
        """The mean time between events that pass `level`: infinite beyond a bounded tail's end."""
        excess = finite_number("level", level) - self.threshold
        if excess < 0:
            raise ValueError(
                f"level is {level:g}, below the threshold of {self.threshold:g} where the tail "
                "begins. Count such events with `events.count`."
            )

        def period(shape: _Grid, scale: _Grid, rate: _Grid) -> _Grid:
            inside = shape * excess / scale > -1
            with np.errstate(over="ignore"):
                return np.where(inside, special.inv_boxcox(excess / scale, shape), np.inf) / rate

        return self._estimate(period)

    def _estimate(self, figure: Callable[[_Grid, _Grid, _Grid], _Grid]) -> Estimate:
        """A figure at the fit, and its range over all parameters that are nearly as likely."""
        rate = len(self.peaks) / self.duration
        value = float(figure(*np.array([[self.shape], [self.scale], [rate]]))[0])
        shape, scale, spare = self._region(freedom=1)
        if shape.min() < _REGULAR_SHAPE:
            shape, scale, spare = self._region(freedom=2)
        rates = rate * np.exp(np.outer([-1, 1], np.sqrt(spare / len(self.peaks))))
        figures = figure(shape, scale, rates)
        return Estimate(value, min(float(figures.min()), value), max(float(figures.max()), value))

    def _region(self, freedom: int) -> tuple[_Grid, _Grid, _Grid]:
        """The bound on twice the drop in log likelihood is from F, not χ², as peaks are few."""
        bound = freedom * float(special.fdtri(freedom, len(self.peaks) - 2, 0.95))
        return _likely_region(self.peaks - self.threshold, self.dispersion * bound)


def _profile(excesses: Float[np.ndarray, " peaks"], bends: _Grid) -> tuple[_Grid, _Grid, _Grid]:
    """Grimshaw's reduction to one parameter, θ = ξ/σ, written as log(1 + θ · largest excess).

    Returns θ, the mean of log(1 + θx)/θ, and the likeliest σ that keeps ξ at −1 or above.
    """
    ratio = np.expm1(np.where(bends == 0, 1e-12, bends)) / excesses.max()
    blocks = np.array_split(ratio, min(len(ratio), 1 + len(excesses) // 100))  # Bounds the memory.
    mean = np.concatenate([np.log1p(np.outer(b, excesses)).mean(axis=1) for b in blocks]) / ratio
    return ratio, mean, np.where(ratio < 0, np.minimum(mean, -1 / ratio), mean)


def _deviance(peaks: int, ratio: _Grid, mean: _Grid, scale: _Grid) -> _Grid:
    return 2 * peaks * (np.log(scale) + mean / scale + ratio * mean)


def _likely_bends(excesses: Float[np.ndarray, " peaks"], allowed: float) -> tuple[_Grid, _Grid]:
    """A fine grid over the bends within reach of the best, and the deviance along it."""
    bends = np.linspace(-20, 20, _BENDS)
    deviance = _deviance(len(excesses), *_profile(excesses, bends))
    near = np.flatnonzero(deviance <= deviance.min() + allowed)
    bends = np.linspace(bends[max(near[0] - 1, 0)], bends[min(near[-1] + 1, _BENDS - 1)], _BENDS)
    return bends, _deviance(len(excesses), *_profile(excesses, bends))


def _likely_region(
    excesses: Float[np.ndarray, " peaks"], allowed: float
) -> tuple[_Grid, _Grid, _Grid]:
    """Shapes and scales within the `allowed` deviance, and how much of it each leaves unused."""
    bends, profile = _likely_bends(excesses, allowed)
    ratio, mean, best = (x[:, None] for x in _profile(excesses, bends))
    scale = best * np.exp(np.linspace(-1.3, 1.3, _SCALES) * math.sqrt(allowed / len(excesses)))
    spare = allowed + profile.min() - _deviance(len(excesses), ratio, mean, scale)
    kept = (spare >= 0) & (ratio * scale >= -1 - 1e-9)
    return (ratio * scale)[kept], scale[kept], spare[kept]


@checked
def fit_tail(values: Runs, threshold: Scalar, *, gap: Integer = 0, dt: Scalar = 1.0) -> Tail:
    """Fit the peaks of separate events by maximum likelihood, for return levels and periods.

    Args:
        values: The quantity along each run, in a list or stacked. Lengths may differ.
        threshold: The level that an event exceeds. At least ten must.
        gap: Excursions with fewer than this many steps between them are one event, with one peak.
        dt: The time between values.

    Example:
        >>> discharge = np.random.default_rng(0).gumbel(500, 150, size=50 * 365)
        >>> tail = events.fit_tail([discharge], 1300.0, gap=7, dt=1 / 365)
        >>> hundred_year_flood = tail.return_level(100)
        >>> hundred_year_flood.low < 2076 < hundred_year_flood.high  # the true level
        True
    """
    runs, level = real_runs("values", values), finite_number("threshold", threshold)
    gap, dt = count("gap", gap, minimum=0), positive("dt", dt)
    if shapes := [run.shape for run in runs if run.ndim != 1]:
        raise ValueError(
            f"Each run of values must have shape (time,), but one has {shapes[0]}. Reduce a field "
            "to its maximum over space."
        )
    peaks = np.concatenate([peaks_of(run.astype(float), level, gap) for run in runs])
    if len(peaks) < FEWEST_PEAKS:
        raise ValueError(
            f"A tail needs at least {FEWEST_PEAKS} separate events, but {len(peaks)} pass the "
            "threshold. Lower it, or give longer runs."
        )
    excesses = peaks - level
    bends, deviance = _likely_bends(excesses, float(special.chdtri(1, 0.05)))
    at = int(deviance.argmin())
    best = optimize.minimize_scalar(
        lambda bend: _deviance(len(peaks), *_profile(excesses, np.array([bend])))[0],
        bounds=(bends[max(at - 1, 0)], bends[min(at + 1, _BENDS - 1)]),
    )
    ratio, _, scale = (float(x[0]) for x in _profile(excesses, np.array([best.x])))  # pyright: ignore[reportAttributeAccessIssue]
    clusters = dispersion([starts_of(run.astype(float) > level, gap) for run in runs])
    duration = dt * sum(map(len, runs))
    return Tail(level, np.sort(peaks)[::-1].copy(), duration, ratio * scale, scale, clusters)
