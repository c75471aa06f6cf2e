"""A small network as a candidate law: what it sees, where it pushes, and what it is trained for."""

import itertools
import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.cobras import Projection
from extremax.control._advance import Ensemble
from extremax.control._input_laws import _InputPolicy
from extremax.pipeline.constants import WHOLE_STATE
from extremax.pipeline.control import constants, descent
from extremax.pipeline.control.candidates import aim, with_gain
from extremax.pipeline.control.mismatch import mismatched
from extremax.pipeline.control.side_effects import forced, running_moments
from extremax.pipeline.control.stage import Family
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.scales import Scales
from extremax.pipeline.runs.starts import drawn_parameters
from extremax.pipeline.sampling import generator_of
from extremax.runtime.workspace import Workspace
from extremax.store import stages

POLICY = "policy"


@dataclass(frozen=True)
class TrainedPolicy:
    """A perceptron, trained through windows of the closed loop.

    Attributes:
        key: Draws the first weights and the windows.
        margin: It is to keep the peaks this share of the way from the threshold to the mean.
        effort_weight: Of the squared effort in the loss. A peak at that level costs about 1.
        leads: The length of a window.
        updates: How many batches of windows to descend on, or fewer if the windows are long.
        wrong_models: Train across errors in the model, although none were stated.
        reaction: The steps that a command takes to act, which lengthen a window.
        learning_rate: Adam's, at its highest.
    """

    key: PRNGKeyArray
    margin: float = 0.25
    effort_weight: float = constants.EFFORT_WEIGHT
    leads: int = 3
    updates: int = 300
    name: str = POLICY
    wrong_models: bool = False
    reaction: int = 0
    learning_rate: float = constants.LEARNING_RATE

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        windows = (self._updates(found, loop) + 1) * constants.WINDOWS
        loop.pay(windows * (self.window(found) + loop.hold), found.training.final[0].size)
        policy = work.fitted(stages.POLICY.of(self.name), lambda: self._train(work, found, loop))
        return Family(constants.POLICY_GAINS, lambda gain: with_gain(policy, gain))

    def costly(self, found: Mechanism, loop: Loop) -> bool:
        """Whether training would take far longer than trying the other laws."""
        large, adaptive = (
            found.training.final[0].size > WHOLE_STATE,
            loop.problem.system._inner_steps is None,
        )
        return (
            large
            or adaptive
            or self._inner_steps(found, loop) * self.updates > 2 * constants.TRAINING_STEPS
        )

    def window(self, found: Mechanism) -> int:
        """Its length in steps."""
        steps = self.leads * max(found.plan.lead, found.plan.horizon)
        return max(steps, constants.SHORTEST_WINDOW) + self.reaction

    def _inner_steps(self, found: Mechanism, loop: Loop) -> int:
        """Of the solver in a window. An adaptive one is taken to need two a step."""
        return self.window(found) * (loop.problem.system._inner_steps or 2)

    def _updates(self, found: Mechanism, loop: Loop) -> int:
        affordable = constants.TRAINING_STEPS // self._inner_steps(found, loop)
        return min(max(affordable, self.updates // 4), self.updates)

    def _train(self, work: Workspace, found: Mechanism, loop: Loop) -> descent.AnyPolicy:
        runs, generator = found.training, generator_of(self.key)
        scales, states = runs.scales, runs.some_states()
        quantity, threshold, mean = aim(found, loop, states)
        steps = self.window(found)
        moments = running_moments(found, loop.problem)
        goal = descent.Goal(
            quantity,
            level=np.asarray(threshold - self.margin * (threshold - mean)),
            width=np.asarray(self.margin * (threshold - mean) / 4),
            effort_weight=np.asarray(self.effort_weight),
            moments=moments,
            centre=scales.mean,
            slopes=np.zeros((2, len(moments.watched))),
        )
        first = _untrained(found, loop, scales, states, generator)
        updates = self._updates(found, loop)
        decisions, label = math.ceil(steps / loop.hold), stages.POLICY.of(self.name).label
        wrong = mismatched(found, loop.problem, 0) if self.wrong_models else None
        loop = replace(loop, problem=replace(loop.problem, system=wrong or loop.problem.system))

        def prepare(pool: Ensemble) -> Ensemble:
            if wrong is not None:
                return loop.switched_on(wrong.wrong(pool, self.key, wrong.size), first, label)
            drawn = drawn_parameters(loop.problem.system, self.key, len(pool))
            return loop.switched_on(replace(pool, parameters=drawn), first, label)

        def report(done: int) -> None:
            work.background.check()
            work.listener.advance(label, done, updates)

        return descent.train(
            first,
            loop,
            goal,
            descent.WindowStarts(runs, found.threshold, steps, generator, prepare),
            decisions,
            updates,
            self.learning_rate,
            report,
        )


def _directions(found: Mechanism, loop: Loop, scales: Scales) -> np.ndarray:
    """Orthonormal rows in standardized entries: all of them, or those of the leading modes."""
    inverse, deviation = scales.inverse.ravel(), scales.deviation.ravel()
    modes, pod = found.modes.cobras, found.pod
    if not (isinstance(modes, Projection) and isinstance(pod, Projection)) or (
        inverse.size <= WHOLE_STATE
    ):
        return np.eye(inverse.size)[inverse > 0]
    families = [(modes.filters, deviation), (modes.phi, inverse), (pod.phi, inverse)]
    families += [] if loop.actuators is None else [(loop.actuators, inverse)]
    rows = np.concatenate([np.reshape(np.asarray(x), (len(x), -1)) * by for x, by in families])
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > 1e-3 * sizes[0]]


def _untrained(
    found: Mechanism, loop: Loop, scales: Scales, states: np.ndarray, generator: np.random.Generator
) -> descent.AnyPolicy:
    """With a last layer of zeros, so that training starts from the free system."""
    dtype, shape = states.dtype, states.shape[1:]
    rows = _directions(found, loop, scales)
    # On the principal axes, a small difference between two large entries gets an input of its own.
    seen = ((states - scales.mean) * scales.inverse).reshape(len(states), -1) @ rows.T
    rows = (np.linalg.eigh(seen.T @ seen)[1].T @ rows).reshape(-1, *shape)
    filters, patterns = rows * scales.inverse, rows * scales.deviation
    z = (states - scales.mean).reshape(len(states), -1) @ filters.reshape(len(rows), -1).T
    sizes = np.maximum(z.std(axis=0), constants.LEAST_SIZE * z.std(axis=0).max())
    along = sizes.reshape(-1, *[1] * len(shape))
    phi, psi, spectrum, mean = (
        jax.device_put(x.astype(dtype))
        for x in (patterns * along, filters / along, sizes, scales.mean)
    )
    shapes = patterns * forced(found, loop.problem) if loop.actuators is None else loop.actuators
    own, projection = loop.problem.system._actuators, Projection(phi, psi, spectrum, mean=mean)
    seen, outputs = (own.remembered.sum(), own.size) if own else (0, len(shapes))
    widths = (len(rows) + seen, constants.POLICY_WIDTH, constants.POLICY_WIDTH)
    layers = [
        (generator.normal(size=(m, n)) / m**0.5, generator.normal(size=n) / 2)
        for m, n in itertools.pairwise(widths)
    ]
    layers.append((np.zeros((constants.POLICY_WIDTH, outputs)), np.zeros(outputs)))
    layers = tuple((weights.astype(dtype), biases.astype(dtype)) for weights, biases in layers)
    if own is None:
        return control.Policy(projection, layers, shapes.astype(dtype), limits=loop.limits)
    gain, layers, trim = jax.device_put((np.ones((), dtype), layers, np.zeros(outputs, dtype)))
    return _InputPolicy(projection, own, gain, loop.hold, layers, trim)
