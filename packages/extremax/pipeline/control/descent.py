"""Training a policy by gradient descent through short windows of the closed loop.

A chaotic run's gradient grows with its length and has a heavy tail. So windows last a few leads,
and each one's gradient is clipped before they are averaged.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PyTree

from extremax import control
from extremax._types import State
from extremax.control._advance import Ensemble, Step, advance
from extremax.control._controller import AbstractFeedback, Action, Instant
from extremax.control._input_laws import _InputPolicy
from extremax.control._policy import Layers, perceptron
from extremax.pipeline.control import constants
from extremax.pipeline.control.side_effects import RunningMoments
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import later, starts_from
from extremax.runtime.ensemble import map_members
from extremax.solvers import System

AnyPolicy = control.Policy | _InputPolicy
_BATCH_VALUES, _POOL = 2**14, 1024
_STORED_VALUES = 2**20  # Of a window's states. Beyond them, each step is recomputed in reverse.
_ADAM = optax.scale_by_adam(b2=0.99)


class Goal(eqx.Module):
    """The loss of a window is log(1 + max softplus((quantity − level)/width) + weight·effort²).

    One that begins above the level weighs its steps from 0 up to 1, so it pays for staying there.
    One that carries on also pays its share of any loss of the normal dynamics.

    Attributes:
        quantity: What to keep down.
        level: Where its cost sets in.
        width: How gradually.
        effort_weight: The weight of the squared effort in the loss.
        moments: Measures the effort and the state.
        centre: The free mean of the state.
        slopes: Of the cost of that loss, by the mean and the mean square of each watched entry.
    """

    quantity: Function
    level: np.ndarray | jax.Array
    width: np.ndarray | jax.Array
    effort_weight: np.ndarray | jax.Array
    moments: RunningMoments
    centre: np.ndarray | jax.Array
    slopes: np.ndarray | jax.Array


class WindowStarts:
    """Where windows start. Two in three carry on from the last update, and so meet the states that
    the policy leads to. The others start shortly before an event: one of the training runs, or one
    that the policy has let through. Now and then one begins within an event, and carries on.
    """

    def __init__(
        self,
        runs: Runs,
        threshold: float,
        steps: int,
        generator: np.random.Generator,
        prepare: Callable[[Ensemble], Ensemble],
    ) -> None:
        """`prepare` gives a pool of starts their parameters and their first memory."""
        rich, self._generator = runs.eventful, generator
        self._anywhere = runs, np.argwhere(runs.usable())
        before = rich.before_events(threshold, 0.4 * steps, 0.9 * steps)
        self._before = (rich, before) if len(before) else self._anywhere
        states = np.broadcast_to(runs.final[0], (_POOL, *runs.final.shape[1:]))
        self._prepared = replace(prepare(starts_from(states)), state=None)
        self._drawn = 0
        self._within = rich, np.argwhere(rich.above(threshold)[:, :: rich.stride])
        self._missed: list[tuple[Ensemble, int]] = []
        count = int(
            np.clip(
                _BATCH_VALUES // runs.final[0].size, constants.FEWEST_WINDOWS, constants.WINDOWS
            )
        )
        self._ongoing = 2 * count // 3
        self._at = self._draw(self._anywhere, count)

    def _draw(self, pool: tuple[Runs, np.ndarray], count: int) -> Ensemble:
        run, snapshot = pool[1][self._generator.integers(len(pool[1]), size=count)].T
        at, self._drawn = pool[0].restart(run, snapshot, None), self._drawn + count
        prepared = self._prepared[(self._drawn + np.arange(count)) % _POOL]
        return replace(prepared, state=at.state, t=at.t)

    def starts(self, *, random: bool) -> Ensemble:
        """The next batch."""
        noise = self._generator.integers(2**32, size=(len(self._at), 2), dtype=np.uint32)
        carries_on = np.where(np.arange(len(noise)) < self._ongoing, 0, -np.inf)
        return replace(self._at, noise=noise if random else None, log_weight=carries_on)

    def go_on(self, ends: PyTree, duration: float, missed: np.ndarray) -> None:
        """From the states, memories and pending commands at the `ends`.

        `missed` marks the windows in which an event began.
        """
        (final, memory, pending), count = ends, len(missed)
        ongoing, generator = self._ongoing, self._generator
        self._missed += [(self._at, int(i)) for i in np.flatnonzero(missed[:ongoing])]
        del self._missed[: -4 * count]
        at = self._draw(self._anywhere, count)
        carried = np.isfinite(final).reshape(count, -1).all(axis=1)
        carried[generator.integers(ongoing)] = False
        onward = replace(later(self._at, final, 1, duration), memory=memory, pending=pending)
        # Each puts some rows of an ensemble in place of others.
        changes: list[tuple[PyTree, Ensemble, PyTree]] = [(carried, onward, carried)]
        changes.append((slice(ongoing, None), self._draw(self._before, count - ongoing), ...))
        if len(self._within[1]):
            rows = np.r_[generator.integers(ongoing), count - 1 - np.arange(count // 16)]
            rows = rows[generator.integers(2) :]
            changes.append((rows, self._draw(self._within, len(rows)), ...))
        replayed = generator.permutation(len(self._missed))[: (count - ongoing) // 2]
        changes += [(row, *self._missed[index]) for row, index in enumerate(replayed, ongoing)]

        def changed(leaf: np.ndarray, *sources: np.ndarray) -> np.ndarray:
            leaf = np.array(leaf)
            for (rows, _, taken), source in zip(changes, sources, strict=True):
                leaf[rows] = source[taken]
            return leaf

        self._at = jax.tree.map(changed, at, *(source for _, source, _ in changes))


class _Nudged(AbstractFeedback):
    """A policy whose outputs the loop's signal adds to, and which notes what it saw."""

    policy: AnyPolicy

    @property
    def _has_own_hold(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.policy._has_own_hold

    def _act(self, memory: PyTree, state: State, now: Instant) -> Action:
        z = self.policy._features(memory, state)
        outputs = perceptron(self.policy.layers, z) + (0 if now.signal is None else now.signal)
        memory, command = self.policy._respond(memory, outputs)
        return memory, command, {"z": z}


def _window(
    start: Ensemble,
    system: System,
    policy: AnyPolicy,
    goal: Goal,
    decisions: int,
    hold: int,
) -> dict[str, PyTree]:
    """One window, and its loss's derivative by each output of the network at each decision."""
    steps, dtype = decisions * hold, policy.dtype

    def observe(step: Step) -> tuple[jax.Array, jax.Array]:
        return step.notes["z"], jnp.max(goal.quantity(step.after))

    def total(step: Step) -> dict[str, jax.Array]:
        return goal.moments.terms(jnp.asarray(goal.centre), step)

    def loss(nudges: jax.Array) -> tuple[jax.Array, dict[str, PyTree]]:
        run, (z, values), sums = advance(
            system,
            _Nudged(policy),
            start,
            steps,
            observe,
            hold=hold,
            total=total,
            signal=jnp.repeat(nudges, hold, axis=0),
            recompute=steps * start.state.size > _STORED_VALUES,
        )
        means = {name: x / steps for name, x in sums.items()}
        moments = jnp.stack([means["first"], means["second"]])
        excess = jax.nn.softplus((values - goal.level) / goal.width)
        begun = values[:hold].max() > goal.level
        excess *= jnp.where(begun, jnp.linspace(0, 1, steps, dtype=dtype), 1)
        missed = ~begun & (values.max() > goal.level + 2 * goal.width)
        rate = means["increment_squared"] / system.dt**2
        seen = {
            "ends": (run.state, run.memory, run.pending),
            "z": z[::hold],
            "missed": missed,
            "rate": rate,
            "moments": moments,
        }
        share = 1 if start.log_weight is None else jnp.exp(start.log_weight)
        cost = jnp.log1p(excess.max() + goal.effort_weight * means["forcing_squared"])
        return cost + share * jnp.sum(goal.slopes * moments), seen

    slopes, seen = jax.grad(loss, has_aux=True)(
        jnp.zeros((decisions, len(policy.layers[-1][1])), dtype)
    )
    return seen | {"slopes": slopes}


@jax.jit
def _update(
    layers: Layers,
    memory: PyTree,
    z: np.ndarray | jax.Array,
    slopes: np.ndarray | jax.Array,
    rate: np.ndarray | jax.Array,
) -> tuple[Layers, PyTree]:
    """The slopes already hold the feedback, so one pass over all decisions gives the gradient."""

    def of_window(z: jax.Array, slopes: jax.Array) -> Layers:
        return jax.vjp(lambda layers: perceptron(layers, z), layers)[1](slopes)[0]

    # A CPU takes twice as long over one tall product for all windows.
    each = jax.vmap(of_window)(jnp.asarray(z), jnp.asarray(slopes))
    gradient = jax.tree.map(lambda x: x.sum(axis=0), each)
    step, memory = _ADAM.update(gradient, memory)
    return jax.tree.map(lambda x, dx: x - rate * dx, layers, step), memory


def _clipped(z: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With no window weighing more than most do, and none that blew up."""
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.linalg.norm(slopes.reshape(len(slopes), -1).astype(float), axis=1)
    good = np.isfinite(norms) & np.isfinite(z).all(axis=(1, 2))
    if not good.any():
        return np.zeros_like(z), np.zeros_like(slopes)
    norms, mask = np.where(good, norms, 0), good[:, None, None]
    most = np.quantile(norms[good], constants.CLIPPED) or norms.max() or 1.0
    weights = (1 / np.maximum(norms, most) * min(most, 1)).astype(slopes.dtype)
    return np.where(mask, z, 0), np.where(mask, slopes, 0) * weights[:, None, None]


def normal_slopes(moments: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Of the cost of a shifted mean and of a lost spread, by the mean and the mean square.

    Both are in free deviations. No one window is long enough to show either.
    """
    mean, counted = moments[0], quiet > 0
    deviation, quiet = np.sqrt(np.maximum(moments[1] - mean**2, 0)), np.where(counted, quiet, 1)
    shift = mean - np.clip(mean, -constants.NORMAL_SHIFT, constants.NORMAL_SHIFT)
    lost = np.maximum(constants.NORMAL_SPREAD - deviation / quiet, 0)
    by_square = -lost / (quiet * np.maximum(deviation, quiet / 10))
    slopes = np.stack([2 * shift - 2 * mean * by_square, by_square]) * counted
    return constants.NORMAL_WEIGHT * slopes / max(counted.sum(), 1)


def train(
    policy: AnyPolicy,
    loop: Loop,
    goal: Goal,
    windows: WindowStarts,
    decisions: int,
    updates: int,
    learning_rate: float,
    report: Callable[[int], None],
) -> AnyPolicy:
    """Descend from a policy that gives no forcing. Effort is counted against that free motion.

    It ends early at a policy that blows up every window, since no gradient leads back from there.
    """
    system, dtype = loop.problem.system, policy.dtype

    def run(policy: AnyPolicy, goal: Goal) -> dict[str, PyTree]:
        goal = jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, goal)
        starts, shared = windows.starts(random=system.needs_key), (policy, goal)
        found = map_members(_window, starts, system, *shared, decisions, loop.hold)
        ongoing = (starts.log_weight == 0) & np.isfinite(found["moments"]).all(axis=(1, 2))
        return found | {"moments": found["moments"][ongoing]}

    if isinstance(policy, control.Policy):
        rates = run(policy, goal)["rate"].astype(float)
        rate = math.sqrt(rates[np.isfinite(rates)].mean()) if np.isfinite(rates).any() else 1.0
        goal = replace(goal, effort_weight=np.asarray(goal.effort_weight / rate**2))
        policy = _in_units_of(
            policy, constants.UNIT_EFFORT * rate, np.asarray(goal.moments.inverse)
        )
    quiet = np.asarray(goal.moments.quiet, float)
    moments = np.stack([0 * quiet, quiet**2])

    layers = jax.device_get(policy.layers)
    zeros = jax.tree.map(np.zeros_like, layers)
    memory = optax.ScaleByAdamState(np.zeros((), np.int32), zeros, zeros)  # pyright: ignore[reportArgumentType]
    layers, memory = jax.device_put((layers, memory))
    for update in range(updates):
        found = run(eqx.tree_at(lambda p: p.layers, policy, layers), goal)
        if not np.isfinite(found["rate"]).any():
            report(updates)
            break
        pace = min((update + 1) / 20, 1) * (0.525 + 0.475 * math.cos(math.pi * update / updates))
        step = np.asarray(learning_rate * pace, dtype)
        found_z, slopes = _clipped(found["z"], found["slopes"])
        layers, memory = _update(layers, memory, found_z, slopes, step)
        windows.go_on(found["ends"], decisions * loop.hold * system.dt, found["missed"])
        if len(found["moments"]):
            moments += constants.FORGETTING * (found["moments"].mean(axis=0) - moments)
            goal = replace(goal, slopes=normal_slopes(moments, quiet))
        report(update + 1)
    return eqx.tree_at(lambda p: p.layers, policy, jax.device_put(layers))


def _in_units_of(policy: control.Policy, size: float, inverse: np.ndarray) -> control.Policy:
    """Rescale the shapes so that together they have that standardized size, with like limits."""
    shapes = np.asarray(policy.shapes, float)
    sizes = np.sqrt(((shapes * inverse) ** 2).reshape(len(shapes), -1).mean(axis=1) * len(shapes))
    factors = size / np.where(sizes > 0, sizes, size)
    shapes = (shapes.T * factors).T.astype(policy.dtype)
    limits = None if policy.limits is None else np.asarray(policy.limits) / factors
    return control.Policy(policy.projection, policy.layers, shapes, limits=limits)
