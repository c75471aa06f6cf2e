"""What control does beside removing events. Each entry counts in units of its free deviation."""

from dataclasses import dataclass, field

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import events
from extremax._module import Module
from extremax.cobras import LocalProjection
from extremax.control._advance import Step
from extremax.options import Harmless
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.scales import varying
from extremax.store import stages

_WATCHED = 4096


@dataclass(frozen=True)
class SideEffects:
    """Controlled runs beside free ones from the same starts.

    Attributes:
        effort: The root mean square of the forcing, over that of the free rate of change. Of a
            system's own input, its root mean square.
        effort_interval: Its 95% interval, from resampling the runs, if there are enough.
        spread_kept: The median, over runs and entries, of a run's standard deviation in time,
            controlled over free. Near 0, the system has been frozen.
        shift: The largest change in the mean of an entry.
        peak: The most extreme value under control, or `None` if a run blew up.
        free_peak: The same without control.
        duty: The share of time with a forcing.
        limits: Those of a harmless law.
        own_input: Whether the effort is that of a system's own input.
    """

    effort: float
    effort_interval: tuple[float, float] | None
    spread_kept: float
    shift: float
    peak: float | None
    free_peak: float | None
    duty: float
    limits: Harmless = field(default=Harmless(), repr=False, metadata={"stored": False})
    own_input: bool = field(default=False, repr=False, metadata={"stored": False})

    @property
    def harmless(self) -> bool:
        """Whether the effort, the spread and the shift are all within the `limits`."""
        kept = self.spread_kept > self.limits.spread_kept
        return self.effort < self.limits.effort and kept and self.shift < self.limits.shift

    @property
    def disturbance(self) -> float:
        """The three together, each as a share of what is allowed."""
        lost = abs(1 - self.spread_kept) / (1 - self.limits.spread_kept)
        return self.effort / self.limits.effort + lost + self.shift / self.limits.shift


class RunningMoments(Module):
    """What a closed loop adds up as it runs, so that no state need be kept.

    Attributes:
        inverse: One over the free deviation of each entry; zero if it is constant or never forced.
        watched: The entries whose moments are taken: all, or some thousands at random.
        filters: Of one or two coordinates to draw the attractor in.
        own_input: The input is the system's own, and already in units of its range.
    """

    inverse: np.ndarray | jax.Array
    watched: np.ndarray | jax.Array
    filters: np.ndarray | jax.Array
    own_input: bool = eqx.field(static=True, default=False)

    def terms(self, origin: jax.Array, step: Step) -> dict[str, jax.Array]:
        """Of one step. Moments are taken about a state of the run, which keeps their precision."""
        away = ((step.after - origin) * self.inverse).ravel()
        away = away if len(self.watched) == away.size else away[self.watched]
        return {
            "first": away,
            "second": away**2,
            "forcing_squared": jnp.mean(
                (step.input * (1 if self.own_input else self.inverse)) ** 2
            ),
            "increment_squared": jnp.mean(((step.after - step.before) * self.inverse) ** 2),
        }

    def moments(self, origin: jax.Array, means: dict[str, jax.Array]) -> dict[str, jax.Array]:
        """From the means of `terms` over a stretch."""
        return {
            "mean": (origin * self.inverse).ravel()[self.watched] + means["first"],
            "variance": jnp.maximum(means["second"] - means["first"] ** 2, 0),
        } | {stored: means[name] for name, stored in stages.MOMENTS.items()}

    def portrait(self, state: jax.Array) -> jax.Array:
        """The coordinates to draw."""
        return jnp.sum((self.filters * state[None]).reshape(len(self.filters), -1), axis=1)


def running_moments(found: Mechanism, problem: Problem) -> RunningMoments:
    """From the training runs, which are free."""
    modes = found.modes.cobras
    filters = (modes.reference if isinstance(modes, LocalProjection) else modes).filters
    state = found.training.final[0]
    inverse, dtype = found.training.scales.inverse * problem.physical(state), state.dtype
    watched = np.sort(np.random.default_rng(0).permutation(inverse.size)[:_WATCHED])
    return RunningMoments(
        inverse.astype(dtype),
        watched.astype(np.int32),
        np.asarray(filters, dtype)[:2],
        problem.has_own_input,
    )


@dataclass(frozen=True)
class Moments:
    """Of each run: the mean and the variance in time of each watched entry, `(runs, entries)`, and
    the mean squares of the forcing and of the rate of change, `(runs,)`."""

    mean: np.ndarray
    variance: np.ndarray
    forcing_squared: np.ndarray
    rate_squared: np.ndarray


def pooled(stretches: dict[str, np.ndarray], settle: int, dt: float) -> Moments:
    """Join the stretches, which lie along axis 1. The state's moments leave out the first, if that
    holds the settling time. Runs that blew up are NaN."""
    steps = stretches["steps"][0].astype(float)
    late = steps * (np.cumsum(steps) - steps >= min(settle, steps.sum() / 4))
    late = late if late.any() else steps
    with np.errstate(all="ignore"):
        means = stretches["mean"].astype(float)
        forcing, increment = (
            np.average(stretches[name].astype(float), 1, steps) for name in stages.MOMENTS.values()
        )
        mean = np.average(means, 1, late)
        variance = np.average(stretches["variance"] + (means - mean[:, None]) ** 2, 1, late)
        return Moments(mean, variance, forcing, increment / dt**2)


def compare(
    controlled: Moments, free: Moments, key: PRNGKeyArray, own_input: bool = False
) -> tuple[float, tuple[float, float] | None, float, float] | None:
    """Effort, its interval, spread kept and shift, over the runs that blew up in neither."""
    both = [
        np.isfinite(m.variance.sum(axis=1) + m.forcing_squared + m.rate_squared)
        for m in (controlled, free)
    ]
    if not (good := both[0] & both[1]).any() or not free.rate_squared[good].any():
        return None
    mean, variance = free.mean[good], free.variance[good]
    deviation = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
    varies = varying(deviation, mean.mean(axis=0), np.dtype(np.float32)) > 0
    moving = (variance > 0) & varies
    if not moving.any():
        return None
    kept = np.median(np.sqrt(controlled.variance[good][moving] / variance[moving]))
    shifts = np.abs(controlled.mean[good].mean(axis=0) - mean.mean(axis=0))[varies]
    unit = 1.0 if own_input else free.rate_squared[good].mean()
    squares = events.mean_interval(
        np.minimum(controlled.forcing_squared[good] / unit, 1e30), key=key
    )
    low, high = squares.low, squares.high
    interval = None if low is None or high is None else (max(low, 0) ** 0.5, high**0.5)
    return (
        (squares.value or 0.0) ** 0.5,
        interval,
        float(kept),
        float(max(shifts / deviation[varies])),
    )
