"""The plain laws for a plant's inputs: constants, and one from the modes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from extremax._types import State
from extremax.control._advance import Ensemble, advance
from extremax.control._controller import AbstractFeedback, Action, CannotActError, Instant
from extremax.control._input_laws import _ConstantInput, _GatedInput, _InputPolicy, monomials
from extremax.pipeline.control import constants
from extremax.pipeline.control.candidates import aim, light_classifier, with_gain
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.policy import POLICY, TrainedPolicy
from extremax.pipeline.control.stage import Family
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Function
from extremax.pipeline.sampling import generator_of
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Workspace
from extremax.solvers import System
from extremax.solvers._actuators import Actuators
from extremax.store import stages

CONSTANT = "constant"
_SAMPLES = 512


@dataclass(frozen=True)
class Constant:
    """Holds the inputs away from rest. A gain of 1 takes them to `direction`, at a bound."""

    name: str
    direction: np.ndarray

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        actuators, dtype = (
            cast(Actuators, loop.problem.system._actuators),
            found.training.final.dtype,
        )
        one, direction = (jax.device_put(np.asarray(x, dtype)) for x in (1, self.direction))
        law = _ConstantInput(found.projection, actuators, one, loop.hold, direction)
        return Family(constants.INPUT_GAINS, lambda gain: with_gain(law, gain))


def constants_of(actuators: Actuators) -> list[Constant]:
    """Each input alone, towards each bound that it does not rest at."""
    found = []
    for name, part in actuators.parts.items():
        for side, bound in zip(("lower", "higher"), actuators.bounds, strict=True):
            direction = np.zeros(actuators.size)
            direction[part] = bound[part]
            found += [Constant(f"{CONSTANT}, {side} {name}", direction)] * bool(direction.any())
    return found


def _helping(actuators: Actuators, searches: Mapping[str, GainSearch]) -> list[np.ndarray]:
    """The directions of the constants that help, each input on its better side."""
    helping = [c for c in constants_of(actuators) if c.name in searches and searches[c.name].helps]
    found: list[np.ndarray] = []
    for constant in sorted(helping, key=lambda c: searches[c.name].rank):
        found += [constant.direction] * (not any(constant.direction @ x for x in found))
    return found


def joint_constant(actuators: Actuators, searches: Mapping[str, GainSearch]) -> Constant | None:
    """All the inputs that help alone, if there are several and that has not been tried."""
    helping, name = _helping(actuators, searches), f"{CONSTANT} of several inputs"
    return Constant(name, np.sum(helping, 0)) if len(helping) > 1 and name not in searches else None


@dataclass(frozen=True)
class Trimmed:
    """A policy at its middle gain, beside a constant. Their effects on the events multiply.

    Windows are too short to show all that a lasting change does, so training leaves it out.
    """

    policy: TrainedPolicy
    direction: np.ndarray
    name: str = f"{POLICY} with a constant"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        gain = constants.POLICY_GAINS[1]
        law = cast(_InputPolicy, self.policy.fit(work, found, loop).law(gain))

        def trimmed(share: float) -> _InputPolicy:
            trim = jax.device_put(np.asarray(share / gain * self.direction, law.dtype))
            return replace(law, trim=trim) if share else with_gain(law, 0.0)

        return Family(constants.INPUT_GAINS[1:-1], trimmed)


def trimmed_policy(
    policy: TrainedPolicy, actuators: Actuators, searches: Mapping[str, GainSearch]
) -> Trimmed | None:
    """If both parts help alone, and it has not been tried."""
    helping, alone = _helping(actuators, searches), searches.get(policy.name)
    worth = helping and alone and alone.helps and Trimmed.name not in searches
    return Trimmed(policy, np.sum(helping, 0)) if worth else None


class _Scripted(AbstractFeedback):
    """Commands the loop's signal."""

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        return memory, now.signal, {}


def _effect(
    start: Ensemble, system: System, quantity: Function, steps: int, pulse: int
) -> jax.Array:
    """The gradient of the coming peak by a command that lasts the first `pulse` steps."""

    def peak(command: jax.Array) -> jax.Array:
        signal = jnp.outer(jnp.arange(steps) < pulse, command)
        seen = advance(
            system, _Scripted(), start, steps, lambda s: quantity(s.after), signal=signal
        )
        return seen[1].max()

    return jax.grad(peak)(system._no_input(start.state))


@dataclass(frozen=True)
class ModeLaw:
    """Acts while the SVM warns, against each input's effect on the peak, as fitted on z."""

    name: str = "SVM law"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        svm, dtype = light_classifier(work, found), found.training.final.dtype
        actuators = cast(Actuators, loop.problem.system._actuators)
        loop.pay(
            _SAMPLES * (found.plan.lead + actuators.reaction + 2), found.training.final[0].size
        )
        weights = work.stage(stages.INPUT_EFFECTS, lambda: {"weights": self._weights(found, loop)})
        if not weights["weights"].any():
            raise CannotActError("The inputs do not move the quantity before an event.")
        one, fitted = (jax.device_put(np.asarray(x, dtype)) for x in (1, weights["weights"]))
        law = _GatedInput(found.projection, actuators, one, loop.hold, svm, fitted)
        return Family(constants.INPUT_GAINS[2:], lambda gain: with_gain(law, gain))

    def _weights(self, found: Mechanism, loop: Loop) -> np.ndarray:
        runs, system, lead = found.training.eventful, loop.problem.system, max(found.plan.lead, 1)
        actuators = cast(Actuators, system._actuators)
        if not len(pool := runs.before_events(found.threshold, 1, lead + runs.stride)):
            return np.zeros(1)
        run, snapshot = pool[generator_of(loop.key).integers(len(pool), size=_SAMPLES)].T
        starts = runs.restart(run, snapshot, loop.key if system.needs_key else None)
        shared = (
            aim(found, loop, runs.some_states())[0],
            lead + actuators.reaction + 1,
            -(-lead // 8),
        )
        effects = np.nan_to_num(map_members(_effect, starts, system, *shared), posinf=0, neginf=0)
        # Their tail is heavy, so each counts by its direction, and the weakest count less.
        sizes = np.abs(effects).max(axis=1, keepdims=True)
        effects /= np.maximum(sizes, np.median(sizes) + np.finfo(sizes.dtype).tiny)
        terms = jax.vmap(lambda x: monomials(found.projection.encode(x), found.classifier))
        features = np.asarray(jax.jit(terms)(starts.state), float)
        ridge = constants.RIDGE * len(features) * np.eye(features.shape[1])
        return np.linalg.solve(features.T @ features + ridge, features.T @ effects)
