"""The safe law, its baselines, and what each costs the seas."""

from dataclasses import dataclass, replace
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras, control, events
from extremax.jobs.mnls import sea
from extremax.jobs.mnls.settings import ControlSettings
from extremax.pipeline.control import starts
from extremax.pipeline.control.candidates import refitted
from extremax.pipeline.control.stage import Control, Experiment, Family
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.runtime.workspace import Workspace

SAFE, PAPER = "safe law", "paper's law"
NO_TURN, NO_FORECAST = "safe law without its turn", "safe law without its forecast"
HEADROOM = 0.95
"""A gain must keep the validation seas under this share of the threshold."""
_MAP_STRIDE = 4


@dataclass(frozen=True)
class SeaCost:
    """What a law cost the seas. A sea that blew up is left out; its scores count it.

    Attributes:
        energy_removed: The share of a sea's energy that is gone at the end.
        most_energy_removed: The same in the sea that lost most.
        largest_energy_gain: The most that a step added to a sea, as a share of its energy.
        actuated: The share of the domain that is forced, on average over time.
        most_actuated: The same at the busiest moment of a sea, on average over the seas.
    """

    energy_removed: events.Estimate
    most_energy_removed: float
    largest_energy_gain: float
    actuated: events.Estimate
    most_actuated: events.Estimate


class _Footprint(eqx.Module):
    """The share of the points at which the forcing exceeds a floor."""

    floor: float

    def __call__(self, forcing: jax.Array) -> jax.Array:
        return jnp.mean(jnp.hypot(*forcing) > self.floor)


def _energy(state: jax.Array) -> jax.Array:
    return jnp.sum(state**2)


def _map(forcing: jax.Array) -> jax.Array:
    return jnp.hypot(*forcing[:, ::_MAP_STRIDE])


def forcing_floor(s: ControlSettings) -> float:
    """A point is actuated if its forcing could move A by a tenth of the threshold in a horizon."""
    return 0.1 * s.threshold / s.horizon


def thinned_budget(s: ControlSettings) -> tuple[int, int] | None:
    """Points with and without an event ahead, where those are fewer than the forecaster's."""
    rare = max(s.thinned_samples // 4, 1)
    return (rare, 3 * rare) if 0 < s.thinned_samples < s.classifier_samples else None


@dataclass(frozen=True)
class SafeLaw:
    """Its turn adds i·turn·A under a crest, against the term −(i/2)|A|²A that focuses it."""

    s: ControlSettings
    name: str = SAFE

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        s, system = self.s, sea.system(self.s)
        budget = thinned_budget(s)
        svm = found.classifier if budget is None else refitted(work, found, lambda _: budget)
        return Family(
            s.gains,
            lambda gain: control.Damping(
                cast(cobras.LocalProjection, found.projection),
                svm,
                gain,
                s.threshold,
                guard_gain=s.guard * gain,
                turn=np.array([[0.0, s.turn], [-s.turn, 0.0]]),
                margin=s.margin,
                smoothing=s.smoothing / system.grid[1],
                stride=s.gate_stride,
                kept_modes=system.kept_modes,
            ),
        )


def _guard_alone(law: control.Damping) -> control.Damping:
    """With no gain the gate does nothing, so one support vector spares the cost of the rest."""
    shortened = (jnp.zeros_like(law.gain), law.svm.support_vectors[:1], law.svm.coefficients[:1])
    return eqx.tree_at(
        lambda c: (c.gain, c.svm.support_vectors, c.svm.coefficients), law, shortened
    )


def experiment(
    s: ControlSettings, found: Mechanism, fresh: np.ndarray, key: PRNGKeyArray
) -> Experiment:
    """The gain is chosen on the steepest training seas, and every law tried on the `fresh` ones."""
    problem = sea.problem(s, s.width)
    # On a CPU the kernel blocks of one sea fit a core's cache; those of several do not.
    problem = replace(problem, batch=1) if jax.default_backend() == "cpu" else problem
    records = {"energy": _energy}, {"share": _Footprint(forcing_floor(s)), "map": _map}
    times = 1, s.steps("settling_time"), found.plan.lead

    def baselines(chosen: control.Controller) -> dict[str, control.Controller]:
        safe = cast(control.Damping, chosen)
        return {
            PAPER: control.SVMGradient(found.projection, safe.svm, s.paper_gain),
            NO_TURN: eqx.tree_at(lambda law: law.turn, safe, replace_fn=jnp.zeros_like),
            NO_FORECAST: _guard_alone(safe),
        }

    loop = Loop(problem, s.steps("control_time"), key, *times, *records)
    validation = starts.steepest(found.training, s.validation_runs)
    return Experiment(loop, [SafeLaw(s)], validation, fresh, baselines, HEADROOM * s.threshold)


def energy_left(closed: Control) -> dict[str, np.ndarray]:
    """Under each law, over its initial value."""
    initial = np.sum(np.asarray(closed.experiment.test) ** 2, axis=(1, 2))[:, None]
    return {name: closed.trials[name].records["energy"] / initial for name in closed.laws}


def costs(closed: Control) -> dict[str, SeaCost]:
    """Of each law that left a sea whole."""
    key, energy = closed.experiment.loop.key, energy_left(closed)
    each = {n: _cost(energy[n], closed.trials[n].records["share"], key) for n in closed.laws}
    return {name: cost for name, cost in each.items() if cost}


def _cost(energy: np.ndarray, forced: np.ndarray, key: PRNGKeyArray) -> SeaCost | None:
    whole = np.isfinite(energy).all(axis=1)
    if not whole.any():
        return None
    energy, forced = energy[whole], forced[whole]
    return SeaCost(
        energy_removed=events.mean_interval(1 - energy[:, -1], key=key),
        most_energy_removed=float(1 - energy[:, -1].min()),
        largest_energy_gain=float(np.diff(energy, axis=1, prepend=1).max()),
        actuated=events.mean_interval(forced.mean(axis=1), key=key),
        most_actuated=events.mean_interval(forced.max(axis=1), key=key),
    )
