"""The laws that any system can be given."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control, options
from extremax.cobras import AdaptedProjection, LocalProjection, Projection
from extremax.control._input_laws import InputLaw
from extremax.control._wrappers import _OnArrays, as_feedback
from extremax.pipeline import fingerprint
from extremax.pipeline.control import constants
from extremax.pipeline.control.side_effects import forced
from extremax.pipeline.control.stage import Family
from extremax.pipeline.control.trials import AnyLaw, Loop
from extremax.pipeline.forecast.fitting import fit_forecaster
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.labels import label
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Workspace
from extremax.solvers import Layout
from extremax.store import stages
from extremax.svm_jax import SVM

_Law = TypeVar("_Law", bound=control.Ring | control.Policy | InputLaw)
_SURVEYED_SNAPSHOTS = 32


def default_gains(states: np.ndarray, lead_time: float) -> list[float]:
    """Gains around the one that would carry a state across its usual range within the lead."""
    spread = float(np.sqrt(np.sum(np.var(states, axis=0, dtype=float))))
    return [float(f"{push * spread / lead_time:.3g}") for push in constants.PUSHES]


def default_rates(found: Mechanism) -> list[float]:
    """Rates per unit of time. None takes more than half of a departure in one step."""
    rates = {
        min(rate / max(found.plan.lead, 1), 0.5) / found.dt for rate in constants.DAMPING_RATES
    }
    return sorted(float(f"{rate:.3g}") for rate in rates)


def rising_gains(least: float, most: float) -> list[float]:
    """By factors of √2, each of which about doubles the mean squared forcing."""
    steps = max(math.ceil(2 * math.log2(most / least) - 1e-6), 0)
    return [least * 2 ** (step / 2) for step in range(steps)] + [max(most, least)]


def light_classifier(work: Workspace, found: Mechanism) -> SVM:
    """The forecaster; or one on fewer data, if each step would pay for many support vectors."""
    vectors = np.count_nonzero(np.asarray(found.classifier.coefficients))
    if vectors <= 1.5 * constants.SUPPORT_VECTORS or isinstance(found.projection, LocalProjection):
        return found.classifier

    def budget(labels: np.ndarray) -> tuple[int, int]:
        share = (
            min(found.plan.classifier_samples / len(labels), 1)
            * constants.SUPPORT_VECTORS
            / vectors
        )
        counts = int(labels.sum()), int((~labels).sum())
        rare, common = (
            round(max(share * n, min(n, constants.SUPPORT_VECTORS / 3))) for n in counts
        )
        return rare, common

    return refitted(work, found, budget)


def refitted(
    work: Workspace, found: Mechanism, budget: Callable[[np.ndarray], tuple[int, int]]
) -> SVM:
    """The forecaster for the laws. From the labels, `budget` gives its points of each class."""

    def fit() -> SVM:
        runs = found.training.eventful
        data = label(
            runs, runs.view("z", found.projection.encode), found.threshold, found.plan.lead
        )
        features, labels = data.pooled()
        return fit_forecaster(features, labels, budget(labels), jax.random.key(0))

    return work.fitted(stages.SVM_FOR_CONTROL, fit)


@dataclass(frozen=True)
class SVMLaw:
    """The paper's push down the SVM's decision. A gain is the norm of the forcing.

    With no `gains`, that norm counts each entry in its free deviations, so units do not matter.
    """

    gains: Sequence[float] | None = None
    name: str = "SVM law"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        projection, svm, scale, gains = found.projection, found.classifier, None, self.gains
        if gains is None:
            svm = light_classifier(work, found)
            states = found.training.some_states()
            if isinstance(projection, LocalProjection):
                states = np.asarray(projection.encode(states[:_SURVEYED_SNAPSHOTS]))
                states = states.reshape(-1, projection.rank)
            else:
                scales = found.training.scales
                acts = forced(found, loop.problem)
                states, scale = states * scales.inverse * acts, scales.deviation * acts
            gains = default_gains(states, max(found.plan.lead, 1) * found.dt)
        return Family(gains, lambda gain: control.SVMGradient(projection, svm, gain, scale=scale))


def _nominal(found: Mechanism, modes: Projection) -> np.ndarray:
    """The coordinates of the training snapshots outside events."""
    runs = found.training
    nominal = runs.usable() & (runs.values[:, :: runs.stride] <= found.threshold)
    return runs.view("z", modes.encode)[nominal]


def _gentle_rates(found: Mechanism) -> list[float]:
    """For a law that may be on all the time, the rates begin far lower."""
    rates = default_rates(found)
    return [float(f"{rates[0] / slower:.3g}") for slower in (30, 10, 3)] + rates


@dataclass(frozen=True)
class ForecastDamping:
    """Draws z to its mean over quiet times, while an event is forecast."""

    name: str = "damping law"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        projection, svm = cast(Projection, found.projection), light_classifier(work, found)
        rest = _nominal(found, projection).mean(axis=0, dtype=float)
        return Family(
            _gentle_rates(found)[2:],
            lambda gain: control.GatedDamping(projection, svm, gain, rest),
        )


def ring_law(
    found: Mechanism, modes: Linear, gain: float, capped: int, cap_share: float = 1.0
) -> control.Ring:
    """The ring at the median |z| of the nominal training states, and a like cap on the rest."""
    if not isinstance(modes, Projection):
        raise ValueError("The ring law needs global modes. Leave it out, or drop spatial_axes.")
    rank = found.plan.rank
    used = modes.truncate(rank + (capped := min(capped, modes.rank - rank)))
    parts = np.split(_nominal(found, used), [rank], axis=1)
    radius, cap = (np.median(np.linalg.norm(z, axis=1)) for z in parts)
    return control.Ring(used, radius, gain, capped=capped, cap=cap_share * cap)


def with_gain(law: _Law, gain: float) -> _Law:
    """The same law at another gain."""
    return eqx.tree_at(lambda x: x.gain, law, jax.device_put(np.asarray(gain, law.dtype)))


@dataclass(frozen=True)
class RingLaw:
    """Holds z on its usual ring, and the next `capped` modes within their usual size."""

    gains: Sequence[float] | None = None
    capped: int = 0
    name: str = "ring law"
    cap_share: float = 1.0

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        ring = self.at(found, 1.0)
        return Family(self.gains or _gentle_rates(found), lambda gain: with_gain(ring, gain))

    def at(self, found: Mechanism, gain: float) -> control.Ring:
        """The law at one gain."""
        return ring_law(found, found.modes.cobras, gain, self.capped, self.cap_share)


def _value_and_slope(state: jax.Array, function: Function) -> tuple[jax.Array, jax.Array]:
    value, gradient = jax.value_and_grad(lambda x: function(x).max())(state)
    return value, abs(gradient).max()


def aim(found: Mechanism, loop: Loop, states: np.ndarray) -> tuple[Function, float, float]:
    """What to keep down, its threshold and its mean. The indicator, if it has a gradient."""
    problem, values = loop.problem, np.concatenate(found.training.series)
    peaks = values.reshape(len(values), -1).max(axis=1)
    mean = min(float(peaks.mean()), float(values[values <= found.threshold].mean()))
    if problem.event_quantity is not None:
        try:
            slopes = map_members(_value_and_slope, states, problem.indicator)[1]
        except (TypeError, ValueError, NotImplementedError):
            slopes = np.zeros(1)
        if not np.median(slopes) > 0:
            q = map_members(_value_and_slope, states, problem.quantity)[0]
            level = float(np.quantile(q, np.mean(peaks <= found.threshold)))
            return problem.quantity, level, float(q[q <= level].mean())
    return problem.indicator, found.threshold, mean


@dataclass(frozen=True)
class TunedRing:
    """A ring law with its gain and radius tuned through the closed loop, as in `control.tune`.

    Windows as short as the tuning's seldom hold the birth of an event, so it can undervalue the
    gain. The gains to try therefore rise from the tuned one up to the first.
    """

    start: control.Ring
    window: int
    key: PRNGKeyArray
    updates: int = 48
    batch_size: int = 4
    effort_weight: float = 0.01
    name: str = "tuned ring law"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        loop.pay((self.updates + 8) * self.batch_size * self.window, found.training.final[0].size)
        tuned = self.tuned(work, found, loop)
        gains = rising_gains(float(tuned.gain), float(self.start.gain))
        return Family(gains, lambda gain: with_gain(tuned, gain))

    def tuned(self, work: Workspace, found: Mechanism, loop: Loop) -> control.Ring:
        """The law as the tuning left it."""
        return work.fitted(stages.TUNING, lambda: self._tune(found, loop))

    def _tune(self, found: Mechanism, loop: Loop) -> control.Ring:
        runs, usable = found.training, found.training.usable()
        quantity, threshold, _ = aim(found, loop, runs.some_states())
        return control.tune(
            loop.problem.system,
            self.start,
            quantity,
            runs.states[usable],
            t=runs.times[usable] if loop.problem.system.needs_time else 0.0,
            threshold=threshold,
            steps=self.window,
            hold=loop.hold,
            effort_weight=self.effort_weight,
            updates=self.updates,
            batch_size=self.batch_size,
            key=self.key,
        )


@dataclass(frozen=True)
class FixedLaw:
    """One that is already built."""

    name: str
    law: AnyLaw

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        return Family([1.0], lambda _: self.law)


@dataclass(frozen=True)
class OwnLaw:
    """A user's, which is written for states in their own form."""

    name: str
    law: options.Law

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        problem, layout = loop.problem, cast(Layout, loop.problem.layout)
        modes = (
            found.projection if layout._is_identity else AdaptedProjection(found.projection, layout)
        )

        def build(gain: float) -> _OnArrays:
            law = self.law.build(modes, found.classifier, gain)
            if not (callable(law) or isinstance(law, control.Feedback)):
                raise TypeError(
                    f"The law {self.name!r} must be built as a function of a state or as a "
                    f"control.Feedback, but is a {type(law).__name__}."
                )
            return _OnArrays(as_feedback(law, problem.system), layout, problem.system._actuators)

        gains, states = cast(Sequence[float], self.law.gains), fingerprint.probes_on(found.training)
        fingerprint.require_same_law(work, self.name, build(max(gains)), problem.system, states)
        return Family(gains, build)


@dataclass(frozen=True)
class LocalDamping:
    """Damps a field towards the mean of each channel, where the forecast warns.

    The guard's ceiling is the largest nominal departure from that mean.
    """

    gains: Sequence[float] | None = None
    name: str = "damping law"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        runs, projection = found.training, found.projection
        if not isinstance(projection, LocalProjection):
            raise ValueError("This law needs localized modes. Pass spatial_axes.")
        states, axes = runs.states[runs.usable()], projection.spatial_axes
        values = runs.values[:, :: runs.stride][runs.usable()]
        rest = states.mean(axis=(0, *axes), keepdims=True, dtype=float).astype(states.dtype)
        departures = np.moveaxis(states - rest, axes, range(1, len(axes) + 1))
        sizes = np.linalg.norm(departures.reshape(*values.shape, -1), axis=-1)
        ceiling, stride = sizes[values <= found.threshold].max(), _gate_stride(projection, states)
        options = {"smoothing": stride, "stride": stride, "margin": 0.5}
        rest = np.broadcast_to(rest[0], states.shape[1:])

        def law(gain: float) -> control.Damping:
            return control.Damping(
                projection, found.classifier, gain, ceiling, rest=rest, **options
            )

        return Family(self.gains or default_rates(found), law)


def _gate_stride(projection: LocalProjection, states: np.ndarray) -> int:
    """The spacing, in grid points, within which z keeps a correlation of 0.9 along every axis."""
    z = np.asarray(projection.encode(states[:: -(-len(states) // _SURVEYED_SNAPSHOTS)]))
    pooled = tuple(range(z.ndim - 1))
    z = (z - z.mean(pooled)) / np.maximum(z.std(pooled), np.finfo(z.dtype).tiny)
    for stride in range(1, min(projection.space_shape)):
        alike = (np.mean(z * np.roll(z, stride + 1, axis)) for axis in pooled[1:])
        if min(alike) < constants.LIKE_NEIGHBOURS:
            return stride
    return 1
