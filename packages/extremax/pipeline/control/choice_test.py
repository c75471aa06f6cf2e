import dataclasses
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras, control, solvers
from extremax.events import Estimate
from extremax.pipeline.control import descent
from extremax.pipeline.control.choice import (
    GainSearch,
    MinEffort,
    MinExceedance,
    MinSideEffects,
    search_gains,
)
from extremax.pipeline.control.default_laws import next_policy
from extremax.pipeline.control.policy import TrainedPolicy
from extremax.pipeline.control.recovery import Recovery, recover
from extremax.pipeline.control.side_effects import RunningMoments, SideEffects, quiet_deviation
from extremax.pipeline.control.trials import Loop, TrialScores
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import starts_from
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages

KEY = jax.random.key(0)


def scores(events, peak, effort=0.0, spread=1.0, shift=0.0):
    above = Estimate(events * 1e-4, events * 0.8e-4, events * 1.2e-4)
    effects = SideEffects(effort, None, spread, shift, peak, 10.0, 0.5)
    return TrialScores(8, events, 8, (), above, peak, above, above, side_effects=effects)


FREE = scores(123, 10.0)


def test_one_event_left_beats_a_hundred_times_the_effort_and_a_frozen_system():
    tried = [scores(90, 9.0, 1e-4), scores(1, 7.0, 4e-4), scores(0, 5.0, 0.04)]
    tried.append(scores(0, 1.0, 1e-3, spread=0.005))
    assert GainSearch([1.0, 2.0, 3.0, 4.0], tried, FREE, MinSideEffects()).gain == 2
    assert GainSearch([1.0, 2.0, 3.0, 4.0], tried, FREE, MinExceedance()).gain == 3


@pytest.mark.parametrize("objective", [MinSideEffects(), MinExceedance(), MinEffort()])
def test_larger_events_and_more_events_are_never_recommended(objective):
    search = GainSearch([1.0, 2.0], [scores(40, 9.0, 0.01), scores(1, 22.0, 0.02)], FREE, objective)
    assert (search.gain, search.helps) == (1, True)
    assert not GainSearch([1.0, 2.0], [scores(150, 9.0), scores(1, 22.0)], FREE, objective).helps


def test_thrift_takes_the_least_forcing_that_leaves_no_event():
    tried = [
        dataclasses.replace(scores(events, 5.0), mean_squared_effort=Estimate(effort, None, None))
        for events, effort in [(1, 0.1), (0, 3.0), (0, 2.0)]
    ]
    assert GainSearch([1.0, 2.0, 3.0], tried, FREE, MinEffort()).gain == 3


def test_the_search_finds_a_gain_between_one_too_weak_and_one_too_harsh():
    def score(gain):
        return scores(0 if gain > 1.3 else 100, 5.0, effort=0.03 * gain)

    search = search_gains([0.25, 1.0, 4.0, 16.0], score, FREE, MinSideEffects())
    assert search.gains == [0.25, 1.0, 1.41, 2.0, 4.0]
    assert search.gain == 1.41


def test_side_effects_are_those_of_a_linear_process_under_linear_feedback():
    units = np.float32([1e3, 1e-3])
    noisy = solvers.Map(
        lambda x, u, key: 0.9 * x + u + units * jax.random.normal(key, (2,)),
        1.0,
        takes_forcing=True,
        takes_key=True,
    )
    moments = RunningMoments(1 / units, np.arange(2), np.eye(2, dtype=np.float32))
    loop = Loop(Problem(noisy, lambda x: x[0]), 4000, KEY, settle=50, moments=moments)
    starts = starts_from(np.zeros((8, 2), np.float32), key=KEY)
    free, held = (
        loop.run(Workspace(), "t", law, starts) for law in (None, lambda x: units - 0.4 * x)
    )
    found = loop.score(held, 4e3, free).side_effects

    # x ↦ 0.5x + 1 + noise has mean 2 and variance 4/3, where the free variance is 1/0.19.
    assert found.spread_kept == pytest.approx((0.19 * 4 / 3) ** 0.5, rel=0.03)
    assert found.shift == pytest.approx(2 * 0.19**0.5, rel=0.1)
    effort = ((0.2**2 + 0.4**2 * 4 / 3) / (1 + 0.01 / 0.19)) ** 0.5
    assert found.effort == pytest.approx(effort, rel=0.02)
    assert found.effort_interval[0] < found.effort < found.effort_interval[1]
    assert (found.peak, found.duty) == (held.values[:, 50:].max(), 1)
    assert not found.harmless


def test_a_windows_slopes_give_the_gradient_through_the_closed_loop():
    generator = np.random.default_rng(0)
    draw = lambda *shape: generator.normal(size=shape).astype(np.float32)  # noqa: E731
    system = solvers.Map(lambda x: jnp.sin(2 * x[::-1]), 0.5)
    layers = [(draw(2, 4), draw(4)), (draw(4, 2) / 5, draw(2) / 5)]
    policy = control.Policy(cobras.pod(draw(9, 2), 2), layers, draw(2, 2), limits=0.5)
    one, start = np.float32(1), draw(2)
    moments = RunningMoments(np.ones(2, np.float32), np.arange(2), np.eye(2, dtype=np.float32))
    level, zeros = np.float32(3), np.zeros((2, 2), np.float32)
    goal = descent.Goal(jnp.sum, *map(np.asarray, (level, one, one)), moments, zeros[0], zeros)

    def loss(policy):
        run = control.closed_loop(system, policy, start, 6, jnp.sum, hold=2)
        return jnp.log1p(jax.nn.softplus(run.observed.max() - 3) + jnp.mean(run.effort**2) / 2)

    window = jax.tree.map(lambda x: x[0], starts_from(start[None]))
    found = descent._window(jax.tree.map(jnp.asarray, window), system, policy, goal, 3, 2)
    pull = jax.vjp(lambda layers: descent.perceptron(layers, found["z"]), policy.layers)[1]
    pairs = zip(
        *map(jax.tree.leaves, (pull(found["slopes"]), jax.grad(loss)(policy).layers)), strict=True
    )
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-6)


def test_a_law_that_keeps_an_event_going_does_not_recover_and_loses_to_one_that_does():
    problem = Problem(solvers.Map(lambda x, u: x / 2 + u, 1.0, takes_forcing=True), jnp.sum)
    values = np.float32(np.arange(400) % 100 == 50)[None] * 2
    runs = Runs(values, {"state": values[..., None]}, 1, [400], np.zeros((1, 1), np.float32))
    found = Mechanism(Plan(400, 1, 0, 1), runs, runs, 0.9, None, identity(), {})

    def from_events(slope):
        law = None if slope is None else control.Policy(identity(), [([[slope]], [0.0])], [[1.0]])
        return recover(Workspace(), found, Loop(problem, 160, KEY), stages.GAIN.of(0), law, 8)

    free = from_events(None)
    assert from_events(-0.2).as_well_as(free, 2.0, 0.9)
    assert from_events(0.5) == Recovery(locked=32, peak=2.0)
    assert not from_events(0.5).as_well_as(free, 2.0, 0.9)

    fragile = dataclasses.replace(scores(0, 5.0, 1e-4), recovers=False)
    assert GainSearch([1.0, 2.0], [fragile, scores(0, 5.0, 0.04)], FREE, MinSideEffects()).gain == 2


def identity():
    return cobras.Projection(jnp.ones((1, 1)), jnp.ones((1, 1)), jnp.ones(1))


def test_a_runs_weight_counts_in_the_time_above_the_threshold():
    starts = replace(starts_from(np.float32([[0], [1]])), log_weight=np.log([3.0, 1.0]))
    loop = Loop(Problem(solvers.Map(lambda x: x, 1.0), jnp.sum), 8, KEY)
    assert loop.score(loop.run(Workspace(), "t", None, starts), 0.5).time_above.value == 0.25


def test_the_spread_is_measured_against_the_quiet_stretches():
    states = np.tile(np.float32(np.sin(np.arange(4000) / 5)), (2, 1))
    states[:, 1000:1010] *= -80
    runs = Runs(states, {"state": states[..., None]}, 1, [4000] * 2, states[:, -1:])
    assert states.std() > 1.5
    assert quiet_deviation(runs, 5.0, np.arange(1)) == pytest.approx(0.5**0.5, rel=0.02)


def test_the_slopes_of_the_normal_dynamics_are_those_of_its_cost():
    quiet, moments = np.array([1.0, 0.5, 0.5]), np.array([[0.9, 0.1, -0.2], [1.0, 0.05, 0.3]])

    def cost(moments):
        spread = jnp.sqrt(moments[1] - moments[0] ** 2) / quiet
        beyond = jnp.maximum(jnp.stack([0.8 - spread, jnp.abs(moments[0]) - 0.5]), 0)
        return 10 * jnp.sum(beyond**2) / 3

    np.testing.assert_allclose(descent.normal_slopes(moments, quiet), jax.grad(cost)(moments), 1e-4)


@pytest.mark.parametrize(
    ("weak", "harsh", "tried"), [(5, 1, [17, 2.8]), (900, 300, [600]), (30, 20, [17, 41, 26])]
)
def test_the_weight_of_the_effort_is_searched_from_both_sides(weak, harsh, tried):
    searches, weights = {}, []
    while policy := next_policy(TrainedPolicy(KEY), searches, 4):
        weights.append(weight := policy.effort_weight)
        found = scores(100 * (weight > weak), 5.0, 0.1 if weight < harsh else 0.01)
        searches[policy.name] = GainSearch([1.0], [found], FREE, MinSideEffects())
        if searches[policy.name].grade.ideal:
            break
    assert weights == [100, *tried]


def test_a_policy_that_blows_up_every_run_is_trained_again_more_slowly():
    searches, tried = {}, []
    while policy := next_policy(TrainedPolicy(KEY), searches, 4):
        tried.append((policy.learning_rate, policy.effort_weight))
        found = replace(scores(100, 5.0, 0.01), blow_ups=(1.0,) * 8 * (len(tried) == 1))
        searches[policy.name] = GainSearch([1.0], [found], FREE, MinSideEffects())
    assert tried == [(0.01, 100), (0.0025, 100), (0.0025, 17), (0.0025, 2.8)]


def test_training_stops_at_a_policy_that_blows_up_every_window():
    def step(x, u):
        return jnp.where(jnp.abs(u) > 1e-3, jnp.nan, jnp.roll(x, 1) + u)

    problem = Problem(solvers.Map(step, 1.0, takes_forcing=True), jnp.max, cut=None)
    generator, one, zeros = np.random.default_rng(0), np.ones(2, "f"), np.zeros((2, 2), "f")
    states = generator.normal(size=(4, 40, 2)).astype(np.float32)
    runs = Runs(states.max(axis=2), {"state": states}, 1, [40] * 4, states[:, -1])
    moments = RunningMoments(one, np.arange(2), zeros, quiet=one)
    goal = descent.Goal(jnp.max, *map(np.asarray, (0.5, 0.1, 1.0)), moments, 0 * one, zeros)
    policy = control.Policy(cobras.pod(states[0], 2), [(zeros, 0 * one)], np.eye(2, dtype="f"))
    windows, done = descent.WindowStarts(runs, 1.0, 4, generator, lambda pool: pool), []
    descent.train(policy, Loop(problem, 8, KEY), goal, windows, 4, 100, 0.1, done.append)
    assert done[-1] == 100
    assert 1 < len(done) < 20
