"""Short runs in which both the readings and the coordinates are known."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax._module import Module
from extremax._types import Observable
from extremax.cobras import Projection
from extremax.control._advance import Ensemble
from extremax.control._feedback import OutputFeedback, _Sensed
from extremax.pipeline.control.trials import READINGS, Loop, Trial
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.starts import later, with_noise, with_rows
from extremax.pipeline.sampling import generator_of
from extremax.pipeline.sensors import constants

Z, RATE, PHASE = "z", "rate", "phase"
_SHORTEST, _CHUNKS = 64, 8
_STEPS, _VALUES, _FEWEST, _MOST = 100_000, 2**24, 10, 128


@dataclass(frozen=True)
class Sensors:
    """What can be measured.

    Attributes:
        measure: From the pipeline's array to the readings of all candidates, `(candidates, ...)`.
        count: How many of them to choose.
        noise: The deviation of each candidate's noise, shaped like those readings.
        own_measure: The same function of a state in the user's form.
        longest_delay: The most steps by which a trial may delay the readings.
    """

    measure: Function
    count: int
    noise: np.ndarray
    own_measure: Observable | None = None
    longest_delay: int = 0

    def simulated(self, loop: OutputFeedback, delay: int = 0, dead: int | None = None) -> _Sensed:
        """The loop for a trial. The sensor at index `dead` of its reading gives only NaN."""
        deviations = self.noise[np.asarray(loop.sites)].astype(loop.dtype)
        if dead is not None:
            deviations[dead] = np.nan
        late = np.asarray(delay, np.int32), self.longest_delay
        return _Sensed(loop, self.measure, deviations, *late, flat=True)

    def with_noise(self, readings: np.ndarray, key: PRNGKeyArray) -> np.ndarray:
        """Of all candidates."""
        drawn = generator_of(key).standard_normal(readings.shape, np.float32)
        return readings + (drawn * self.noise).astype(readings.dtype)


class AtSites(Module):
    """Some of the candidates' readings."""

    measure: Function
    sites: np.ndarray | jax.Array

    def __call__(self, state: jax.Array) -> jax.Array:
        return jnp.asarray(self.measure(state))[self.sites]


@dataclass(frozen=True)
class Records:
    """Arrays `(runs, steps, ...)`, as `control.fit_estimator` takes them."""

    readings: np.ndarray
    z: np.ndarray
    rates: np.ndarray
    phases: np.ndarray
    weights: np.ndarray

    def at(self, sites: np.ndarray) -> "Records":
        """With the readings of those candidates alone."""
        return replace(self, readings=self.readings[:, :, sites])


def joined(parts: Sequence[Records]) -> Records:
    """All their runs."""
    return Records(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Records)))


def span_of(found: Mechanism) -> int:
    """How many steps an estimator remembers."""
    return 2 * max(found.plan.lead, 4)


def is_driven(loop: Loop) -> bool:
    """Whether the state ends with the phase of a drive."""
    return loop.problem.layout is not None and loop.problem.layout.period is not None


def phase(state: jax.Array) -> jax.Array:
    """Of such a state, in radians."""
    return jnp.arctan2(state[-1].mean(), state[-2].mean())


def recording(found: Mechanism, loop: Loop, projection: Projection) -> Loop:
    """The loop that runs windows, and keeps what an estimator of those coordinates learns from."""
    unit = _CHUNKS * loop.hold
    steps = -(-max(constants.WINDOW_LEADS * found.plan.lead, _SHORTEST) // unit) * unit
    record = {Z: projection.encode} | ({PHASE: phase} if is_driven(loop) else {})
    return replace(
        loop,
        steps=steps,
        record=record,
        record_forcing={RATE: projection.restrict},
        moments=None,
        keep_readings=True,
    )


def window_count(found: Mechanism, steps: int, sensors: Sensors) -> int:
    """Together, half as long as the training runs, within bounds on time and memory."""
    total = min(sum(found.training.lengths) // 2, _STEPS, _VALUES // sensors.noise.size)
    return int(np.clip(total // steps, _FEWEST, _MOST)) // 2 * 2


def window_starts(found: Mechanism, count: int, key: PRNGKeyArray) -> Ensemble:
    """Training snapshots: in turn any one, and one from up to six leads before an event."""
    runs, generator = found.training, generator_of(key)
    anywhere = np.argwhere(runs.usable())
    rows = anywhere[generator.integers(len(anywhere), size=count)]
    above = runs.above(found.threshold)
    if len(onsets := np.argwhere(above[:, 1:] & ~above[:, :-1])):
        run, step = np.resize(generator.permutation(onsets), (count // 2, 2)).T
        earlier = step - generator.uniform(-0.5, 6, len(step)) * max(found.plan.lead, 1)
        latest = runs.usable()[run].sum(axis=1) - 1
        rows[1::2] = np.stack([run, np.clip(earlier // runs.stride, 0, latest)], axis=1)
    return runs.restart(rows[:, 0], rows[:, 1], key)


def continued(trial: Trial, before: Ensemble, fresh: Ensemble, key: PRNGKeyArray) -> Ensemble:
    """Two windows in three go on, so that they reach the states that control settles into."""
    finite = np.isfinite(trial.final.reshape(len(fresh), -1)).all(axis=1)
    on = finite & (np.arange(len(fresh)) % 3 > 0)
    ends = later(with_noise(before, None), trial.final, trial.values.shape[1], trial.dt)
    return with_noise(with_rows(with_noise(fresh, None), on, ends[on]), key)


def records_of(trial: Trial, threshold: float, candidates: np.ndarray | None = None) -> Records:
    """With the readings that its loop took, or else with those of all `candidates`.

    A trial records each state after its step, and a loop's reading before. A forcing that was
    decided from the whole state would give z away, so it is left out.
    """
    z, rates = trial.records[Z][:, :-1], trial.records[RATE][:, :-1]
    readings = trial.records[READINGS][:, 1:] if candidates is None else candidates[:, :-1]
    rates = rates if candidates is None else np.zeros_like(rates)
    phases = trial.records.get(PHASE, np.zeros_like(trial.values))[:, :-1]
    weights = np.where(trial.values[:, :-1] > threshold, constants.WEIGHT_IN_AN_EVENT, 1.0)
    whole = np.isfinite(trial.values + trial.effort).all(axis=1)

    def kept(array: np.ndarray, otherwise: float) -> np.ndarray:
        return np.where(whole.reshape(-1, *[1] * (array.ndim - 1)), array, otherwise)

    return Records(kept(readings, np.nan), *(kept(a, 0) for a in (z, rates, phases, weights)))
