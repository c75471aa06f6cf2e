"""Where steps are dear, laws are searched and trained on a surrogate that is fitted to forced runs.

It only draws up a shortlist. The system itself then chooses, and gives the score.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax import surrogates
from extremax.control._advance import Ensemble
from extremax.pipeline.constants import WANTED_EVENTS
from extremax.pipeline.control import constants, default_laws
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.policy import POLICY
from extremax.pipeline.control.stage import Candidate, Experiment, Family, try_laws
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.fields import fit_field
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.quantities import fit_readout
from extremax.pipeline.sampling import generator_of
from extremax.runtime.ensemble import map_members, map_states
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.solvers._wrapper import Wrapper
from extremax.store import stages
from extremax.surrogates._field import LARGEST_STATE
from extremax.surrogates._polynomial import PolynomialField


class StandIn(Wrapper):
    """Has the inputs and the actuators of its `system`, and the steps of a `surrogate`.

    That takes the flat state, and then the inputs. A random one adds `noise` of those deviations.
    """

    system: System
    surrogate: surrogates.Surrogate
    noise: jax.Array

    @property
    def _host(self) -> None:
        return None

    @property
    def _args(self) -> dict[str, PyTree]:
        return {}

    @property
    def _uncertainty(self) -> dict[str, float]:
        return {}

    @property
    def _inner_steps(self) -> int:
        return max(cast(PolynomialField, self.surrogate.network).depth, 1)

    def draw_parameters(self, key: PRNGKeyArray) -> PyTree:
        return None

    def with_parameters(self, parameters: PyTree) -> System:
        return self

    def with_half_step(self) -> None:
        return None

    def _with_constants(self, errors: jax.Array) -> None:
        return None

    def _actuate(self, pending: PyTree, command: jax.Array, state: jax.Array) -> tuple:
        return self.system._actuate(pending, command, state)

    def _advance_at(
        self,
        state: jax.Array,
        forcing: jax.Array | None,
        t: jax.Array | None,
        key: PRNGKeyArray | None,
    ) -> jax.Array:
        forcing = (self._no_input(state) if forcing is None else forcing).ravel()
        if self.input_shape is None:
            after = self.surrogate(state.ravel(), forcing)
        else:
            after = self.surrogate(jnp.concatenate([state.ravel(), forcing]))[: state.size]
        if key is not None:
            after += self.noise[: state.size] * jax.random.normal(key, after.shape, after.dtype)
        return after.reshape(state.shape)


@dataclass(frozen=True)
class Shortlisted:
    """A law as the surrogate left it."""

    name: str
    family: Family

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        return self.family


def _window(given: tuple[Ensemble, jax.Array], system: System) -> jax.Array:
    """The flat states of a run under constant inputs, each with those."""
    (run, inputs), steps = given, jnp.arange(constants.FORCED_STEPS, dtype=jnp.int32)
    start, command = system._start(run.state, run.t, run.key), inputs if inputs.size else None

    def step(x: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
        return system._step(x, command, *start, index), jnp.concatenate([x.ravel(), inputs])

    return jax.lax.scan(step, run.state, steps)[1]


def _windows(work: Workspace, found: Mechanism, loop: Loop, key: PRNGKeyArray) -> list[np.ndarray]:
    """Kicked off the attractor and under constant inputs, half of them before events; and free."""
    runs, system, generator = found.training, loop.problem.system, generator_of(key)
    count, length = constants.FORCED_WINDOWS, constants.FORCED_STEPS
    pools = [np.argwhere(runs.usable(length)), runs.before_events(found.threshold, 1, length)]
    pools = [pool for pool in pools if len(pool)]
    run, snapshot = generator.permutation(
        np.vstack([generator.choice(pool, 2 * count // len(pools)) for pool in pools])
    ).T
    at, states = (
        runs.restart(run, snapshot, key if system.needs_key else None),
        runs.states[runs.usable()],
    )
    low, high, forced = states.min(axis=0), states.max(axis=0), np.arange(len(at)) % 2 == 0
    sizes = np.geomspace(*constants.KICKS, len(at)) * forced
    kicks = (
        generator.normal(size=at.state.shape).T
        * generator.permutation(sizes[forced]).repeat(2)
        * forced
    ).T
    # Within the range that was seen, so that a population stays positive.
    kicked = np.clip(at.state + kicks * runs.scales.deviation, low, high).astype(states.dtype)
    bounds = system._actuators.bounds if system._actuators else np.zeros((2, 0))
    inputs = generator.uniform(bounds[0], bounds[1], (len(at), len(bounds[0]))) * forced[:, None]
    members = replace(at, state=kicked, parameters=None), inputs.astype(states.dtype)
    loop.pay(len(at) * length)

    def compute() -> Arrays:
        return {"windows": map_members(_window, members, system)}

    windows = work.stage(stages.FORCED_RUNS, compute)["windows"]
    away = (
        np.abs(windows[..., : low.size] - (low + high).ravel() / 2) / (high - low + 1e-30).ravel()
    )
    return list(windows[(away < 1).all(axis=(1, 2))])


def _stand_in(work: Workspace, found: Mechanism, loop: Loop, key: PRNGKeyArray) -> Problem:
    problem, states = loop.problem, found.training.some_states()
    fitted = fit_field(work, stages.FIELD, _windows(work, found, loop, key), found.dt, key)
    system = StandIn(problem.system, fitted.surrogate, fitted.filter.process_noise)  # pyright: ignore[reportCallIssue]
    problem = replace(problem, system=system, has_gradients=True)
    if "callback" not in str(
        jax.make_jaxpr(lambda x: (problem.quantity(x), problem.indicator(x)))(states[0])
    ):
        return problem
    readout = fit_readout(states, map_states(problem.indicator, states))[0]
    return replace(problem, quantity=readout, event_quantity=None)


def rehearsed(
    work: Workspace, found: Mechanism, real: Experiment, laws: default_laws.Laws, key: PRNGKeyArray
) -> Experiment:
    """The `real` experiment on a shortlist; or as it is, if there is no surrogate that will do."""
    loop, runs, system = real.loop, found.training, real.loop.problem.system
    size, starts = runs.final[0].size, len(runs.lengths)
    small = size + sum(system.input_shape or ()) <= LARGEST_STATE and runs.values.ndim == 2
    plain = not (
        system.needs_time or runs.entries.carried.any() or runs.entries.periods is not None
    )
    plain = plain and loop.problem.physical(runs.final[0]).all() and laws.gains is None
    cost = 2 * constants.FORCED_WINDOWS * constants.FORCED_STEPS
    saves = loop.ledger and loop.ledger.affords(cost + 4 * starts * loop.steps)
    if not (small and plain and saves) or (loop.is_ample(starts) and not system._host):
        return real

    work, events = replace(work, prefix=f"{work.prefix}on a surrogate, "), found.events_in(runs)
    try:
        problem = _stand_in(work, found, loop, key)
    except ValueError:  # Too few windows stayed near the attractor.
        return real
    steps = 8 * min(round(found.plan.steps * WANTED_EVENTS / max(events, 1) / 8), found.plan.steps)
    mock = default_laws.experiment(
        found, replace(loop, problem=problem, ledger=None, steps=steps), laws, key, policy_last=True
    )
    free = mock.loop.run(work, stages.EXAMPLE_FREE, None, runs.onward)
    ratio = (
        np.mean(~(free.values <= found.threshold))
        * sum(runs.lengths)
        / max(runs.above(found.threshold).sum(), 1)
    )
    if not 1 / constants.LIKE_RATE < ratio < constants.LIKE_RATE:
        return real

    def briefly(searches: Mapping[str, GainSearch]) -> Candidate | None:
        """A margin on the surrogate is not worth another training."""
        ours = [search for name, search in searches.items() if not mock.plain(name)]
        trained = sum(name.startswith(POLICY) for name in searches)
        enough = (
            any(search.grade.ideal for search in ours) or trained >= constants.MOST_POLICIES // 2
        )
        return None if enough else mock.fallback(searches)

    tried = try_laws(work, found, replace(mock, fallback=briefly))

    def listed(name: str) -> Shortlisted:
        family, best = tried.families[name], tried.searches[name].gain
        gains = [best, *sorted(gain for gain in family.gains if gain > best)]
        return Shortlisted(name, replace(family, gains=gains[: constants.SHORTLIST_GAINS]))

    ranked = sorted(tried.searches, key=lambda name: tried.searches[name].rank)
    ranked = [name for name in ranked if tried.searches[name].helps]
    queue: list[Candidate] = [listed(name) for name in ranked[: constants.SHORTLIST]]
    queue += [law for law in real.candidates if not real.plain(law.name)]
    baseline = [listed(name) for name in ranked if real.plain(name)][:1]

    def fallback(searches: Mapping[str, GainSearch]) -> Candidate | None:
        settled = any(search.settles_it for search in searches.values())
        return next(
            (law for law in (baseline if settled else queue) if law.name not in searches), None
        )

    return (
        replace(real, candidates=queue[:1], fallback=fallback, rehearsed=True) if ranked else real
    )
