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
from extremax.pipeline.control import constants
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.scales import varying
from extremax.pipeline.runs.source import Runs
from extremax.store import stages

USE = "use"
_STORED = stages.MOMENTS | {USE: USE}
_WATCHED, _QUIET_VALUES, _NEAR_BOUND = 4096, 2**20, 0.99


@dataclass(frozen=True)
class InputEffort:
    """What a law asks of one input or actuator.

    Attributes:
        name: As in the plant, or the actuator's number from 0.
        effort: The root mean square of the command's departure from rest, in the input's units.
        share: That over the furthest that its bounds let it go; `None` if it has none.
        at_bound: The share of time within 1% of a bound that it does not rest at.
    """

    name: str
    effort: float
    share: float | None
    at_bound: float


@dataclass(frozen=True)
class SideEffects:
    """Controlled runs beside free ones from the same starts.

    Attributes:
        effort: The root mean square of the forcing, over that of the free rate of change. Of a
            plant's inputs, the root mean square of their shares.
        effort_interval: Its 95% interval, if there are enough runs.
        spread_kept: The median, over runs and entries, of a run's standard deviation in time,
            controlled over free. Down to that of the free quiet stretches, it counts as 1. Near 0,
            the system has been frozen.
        shift: The largest change in the mean of an entry.
        peak: The most extreme value under control, or `None` if a run blew up.
        free_peak: The same without control.
        duty: The share of time with a forcing.
        limits: Those of a harmless law.
        own_input: Whether the effort is that of a plant's inputs.
        inputs: The effort of each input or actuator, in its own units.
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
    inputs: tuple[InputEffort, ...] = ()

    @property
    def most_effort(self) -> float:
        """That of a harmless law."""
        return self.limits.effort or (1.0 if self.own_input else constants.FORCING_EFFORT)

    @property
    def harmless(self) -> bool:
        """Whether the effort, the spread and the shift are all within the `limits`."""
        kept = self.spread_kept > self.limits.spread_kept
        return self.effort <= self.most_effort and kept and self.shift < self.limits.shift

    @property
    def disturbance(self) -> float:
        """The three together, each as a share of what is allowed."""
        lost = abs(1 - self.spread_kept) / (1 - self.limits.spread_kept)
        return self.effort / self.most_effort + lost + self.shift / self.limits.shift


class RunningMoments(Module):
    """What a closed loop adds up as it runs, so that no state need be kept.

    Attributes:
        inverse: One over the free deviation of each entry; zero if it is constant or never forced.
        watched: The entries whose moments are taken: all, or some thousands at random.
        filters: Of one or two coordinates to draw the attractor in.
        own_input: The input is the system's own, and already in units of its range.
        periods: As in `Entries`.
        quiet: The free deviation of each watched entry away from events, in those units.
        amplitudes: From a flat forcing to the amplitudes of its actuators, if it has any.
        bounds: The lowest and the highest of those, or of the input's shares.
    """

    inverse: np.ndarray | jax.Array
    watched: np.ndarray | jax.Array
    filters: np.ndarray | jax.Array
    own_input: bool = eqx.field(static=True, default=False)
    periods: np.ndarray | jax.Array | None = None
    quiet: np.ndarray | jax.Array | float = np.inf
    amplitudes: np.ndarray | jax.Array | None = None
    bounds: np.ndarray | jax.Array | None = None

    def terms(self, origin: jax.Array, step: Step) -> dict[str, jax.Array]:
        """Of one step. Moments are taken about a state of the run, which keeps their precision."""
        away = ((step.after - origin) * self.inverse).ravel()
        away = away if len(self.watched) == away.size else away[self.watched]
        return {"first": away, "second": away**2} | self.squares(step) | self._use(step.input)

    def _use(self, command: jax.Array) -> dict[str, jax.Array]:
        if self.bounds is None:
            return {}
        if self.amplitudes is not None:
            command = jnp.dot(self.amplitudes, command.ravel(), precision="highest")
        near = _NEAR_BOUND * jnp.asarray(self.bounds)
        at_bound = ((command <= near[0]) & (near[0] < 0)) | ((command >= near[1]) & (near[1] > 0))
        return {USE: jnp.stack([command**2, at_bound])}

    def squares(self, step: Step) -> dict[str, jax.Array]:
        """The two whose means make the effort. A jump of an angle by a whole turn is no change."""
        change = step.after - step.before
        if (periods := self.periods) is not None:
            change -= periods * jnp.round(change / jnp.where(periods > 0, periods, 1))
        forcing = step.input if self.own_input else step.input * self.inverse
        return {
            "forcing_squared": jnp.mean(forcing**2),
            "increment_squared": jnp.mean((change * self.inverse) ** 2),
        }

    def moments(self, origin: jax.Array, means: dict[str, jax.Array]) -> dict[str, jax.Array]:
        """From the means of `terms` over a stretch."""
        return {
            "mean": (origin * self.inverse).ravel()[self.watched] + means["first"],
            "variance": jnp.maximum(means["second"] - means["first"] ** 2, 0),
        } | {stored: means[name] for name, stored in _STORED.items() if name in means}

    def portrait(self, state: jax.Array) -> jax.Array:
        """The coordinates to draw."""
        return jnp.sum((self.filters * state[None]).reshape(len(self.filters), -1), axis=1)


def running_moments(
    found: Mechanism,
    problem: Problem,
    actuators: np.ndarray | None = None,
    limits: np.ndarray | None = None,
) -> RunningMoments:
    """From the training runs, which are free."""
    modes = found.modes.cobras
    filters = (modes.reference if isinstance(modes, LocalProjection) else modes).filters
    runs, dtype = found.training, found.training.final.dtype
    inverse, periods = runs.scales.inverse * forced(found, problem), runs.entries.periods
    watched = np.sort(np.random.default_rng(0).permutation(inverse.size)[:_WATCHED])
    watched = watched[
        ~np.broadcast_to(np.asarray(runs.entries.sizes, bool), inverse.shape).ravel()[watched]
    ]
    own, amplitudes = problem.system._actuators, None
    bounds = own and own.bounds.astype(dtype)
    if actuators is not None:
        amplitudes = np.linalg.pinv(actuators.reshape(len(actuators), -1).T.astype(float)).astype(
            dtype
        )
        bounds = np.outer(
            [-1, 1], np.full(len(actuators), np.inf if limits is None else limits)
        ).astype(dtype)
    return RunningMoments(
        inverse.astype(dtype),
        watched.astype(np.int32),
        np.asarray(filters, dtype)[:2],
        problem.has_own_input,
        None if periods is None else periods.astype(dtype),
        (quiet_deviation(runs, found.threshold, watched) * inverse.ravel()[watched]).astype(dtype),
        amplitudes,
        bounds,
    )


def input_efforts(
    trial: "Moments", measured: RunningMoments, problem: Problem
) -> tuple[InputEffort, ...]:
    """Over the runs that did not blow up."""
    if trial.use is None or measured.bounds is None:
        return ()
    squares, at_bound = trial.use[np.isfinite(trial.use).all(axis=(1, 2))].mean(axis=0)
    if (own := problem.system._actuators) is None:
        return tuple(
            InputEffort(
                f"actuator {i}", x, x / limit if 0 < limit < np.inf else None, float(at_bound[i])
            )
            for i, (x, limit) in enumerate(
                zip((squares**0.5).tolist(), measured.bounds[1].tolist(), strict=True)
            )
        )
    rows = np.stack([squares * own.reach**2, squares, at_bound])
    means = {name: rows[:, at].mean(axis=1).tolist() for name, at in own.parts.items()}
    return tuple(InputEffort(name, x[0] ** 0.5, x[1] ** 0.5, x[2]) for name, x in means.items())


def forced(found: Mechanism, problem: Problem) -> np.ndarray:
    """The entries that a law may force, and whose side effects count."""
    return problem.physical(found.training.final[0]) & ~found.training.entries.carried


def quiet_deviation(runs: Runs, threshold: float, entries: np.ndarray) -> np.ndarray:
    """Of some flat entries: the median over runs, without the swings that hold an event.

    Where bursts make most of the variance, no law could keep half of the whole.
    """
    peaks = runs.values.reshape(*runs.values.shape[:2], -1).max(axis=2)
    middle, found = np.median(peaks[:, :: runs.stride][runs.usable()]), []
    for states, values, good in zip(runs.states, peaks, runs.usable(), strict=True):
        swing = np.cumsum(np.diff(values > middle, prepend=True) & (values > middle))
        quiet = ~np.isin(swing, swing[values > threshold])[:: runs.stride] & good
        if len(rows := np.flatnonzero(quiet)) > 1:
            some = states[rows[:: -(-len(rows) * len(entries) // _QUIET_VALUES)]]
            found.append(some.reshape(len(some), -1)[:, entries].std(axis=0, dtype=float))
    return np.median(found, axis=0) if found else runs.scales.deviation.ravel()[entries]


@dataclass(frozen=True)
class Moments:
    """Of each run: the mean and the variance in time of each watched entry, `(runs, entries)`, and
    the mean squares of the forcing and of the rate of change, `(runs,)`. `use` holds each input's
    mean square and its time at a bound, `(runs, 2, inputs)`."""

    mean: np.ndarray
    variance: np.ndarray
    forcing_squared: np.ndarray
    rate_squared: np.ndarray
    use: np.ndarray | None = None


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
        use = np.average(stretches[USE].astype(float), 1, steps) if USE in stretches else None
        return Moments(mean, variance, forcing, increment / dt**2, use)


def compare(
    controlled: Moments, free: Moments, key: PRNGKeyArray, measured: RunningMoments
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
    ours, whole = np.sqrt(controlled.variance[good]), np.sqrt(variance)
    normal = np.clip(ours, np.minimum(np.asarray(measured.quiet), whole), whole)
    kept = np.median(np.divide(ours, normal, out=np.ones_like(ours), where=normal > 0)[moving])
    shifts = np.abs(controlled.mean[good].mean(axis=0) - mean.mean(axis=0))[varies]
    unit = 1.0 if measured.own_input else free.rate_squared[good].mean()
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
