import dataclasses

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.pipeline.control.choice import search_gains
from extremax.pipeline.control.trials import Loop, Trial
from extremax.pipeline.cuts import cut_if_locking, steps_before_blow_up, steps_on_attractor
from extremax.pipeline.gradients.simulator import gradients_along
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.labels import label
from extremax.pipeline.runs.simulated import simulate
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.stepping import skip
from extremax.pipeline.sampling import thin
from extremax.report.warnings import cuts, each_cut, gains
from extremax.runtime import room
from extremax.runtime.ensemble import map_members, side_by_side
from extremax.runtime.workspace import Workspace
from extremax.store.run_folder import RunFolder
from extremax.store.stages import GRADIENTS, TEST, TRAINING

KEY = jax.random.key(0)


def rotate(x):
    # Inside the radius 2 a rotation; outside it, a blow-up.
    turned = jnp.stack([0.8 * x[0] - 0.6 * x[1], 0.6 * x[0] + 0.8 * x[1]])
    return jnp.where(x @ x > 4, turned * (x @ x), turned)


def first(x):
    return x[0]


PROBLEM = Problem(solvers.Map(rotate, 1.0), first)
STARTS = np.array([[1, 0], [0, 1.2], [3, 0]], np.float32)


def scaled(member, factor):
    return {"y": factor * member}


@pytest.mark.parametrize(("members", "batch"), [(1, None), (7, 2)])
def test_members_come_back_in_order_however_they_are_split(members, batch):
    x = np.arange(2.0 * members, dtype=np.float32).reshape(members, 2)
    np.testing.assert_array_equal(map_members(scaled, x, 3.0, batch=batch)["y"], 3 * x)


def test_chunked_runs_equal_one_rollout_and_a_blow_up_spoils_only_itself():
    runs = simulate(Workspace(), TRAINING, PROBLEM, STARTS, 34, stride=2)
    whole = np.concatenate([STARTS[:1], solvers.rollout(PROBLEM.system, STARTS[0], 34)])
    np.testing.assert_allclose(runs.states[0], whole[:-1:2], atol=1e-5)
    np.testing.assert_allclose(runs.values[0], whole[:-1, 0], atol=1e-5)
    np.testing.assert_allclose(runs.ends[0], whole[-1], atol=1e-5)
    assert runs.lengths == [34, 34, 0]
    assert len(runs.ends) == 2
    assert "run 3 blew up by time" in each_cut("training", runs)[0]
    assert "substeps" in each_cut("training", runs)[0]


def test_arrays_too_large_for_memory_go_to_the_folder_and_stages_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(room, "spills", lambda size: True)
    with RunFolder(tmp_path, "test", {}) as folder:
        runs = simulate(Workspace(folder), TRAINING, PROBLEM, STARTS, 34, stride=2)
        again = simulate(Workspace(folder), TRAINING, PROBLEM, STARTS + 1, 34, stride=2)
    assert isinstance(runs.states, np.memmap)
    np.testing.assert_array_equal(again.states, runs.states)


@pytest.mark.parametrize("budget", [20, 1000])
def test_gradients_belong_to_their_states(budget):
    # q = |x|² is conserved, so each gradient is a multiple of its own state.
    problem = Problem(PROBLEM.system, lambda x: x @ x, event_quantity=first)
    runs = simulate(Workspace(), TRAINING, PROBLEM, STARTS, 34, stride=2)
    samples = gradients_along(Workspace(), GRADIENTS, problem, runs, 5, budget, KEY)
    assert len(samples.states) == min(budget, 2 * 15)
    cosines = np.sum(samples.states * samples.gradients, axis=1) / (
        np.linalg.norm(samples.states, axis=1) * np.linalg.norm(samples.gradients, axis=1)
    )
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-4)
    assert len(np.unique(samples.gradients[:, 0])) == len(samples.gradients)


def test_thinning_does_not_keep_step_with_a_period():
    rows = thin(1000, 100, KEY)
    np.testing.assert_array_equal(rows // 10, np.arange(100))
    assert len(set(rows % 10)) == 10


def test_a_cut_goes_back_to_before_the_growth():
    norms = np.ones((3, 100))
    norms[0, 60:] = np.r_[10.0 ** np.arange(1, 11), np.full(30, np.inf)]
    norms[1, 90:] = 10.0 ** np.arange(1, 11)
    assert steps_before_blow_up(np.isfinite(norms), norms) == [60, 90, 100]


def test_runs_that_leave_are_cut_and_those_that_return_are_not():
    norms = 5 + np.random.default_rng(0).normal(size=(12, 2000))
    norms[0, 1200:] = 5.0
    norms[1, 900:] += 30
    norms[2, 500:1500] += 30
    norms[3, 1500::7] += 30
    kept = steps_on_attractor(list(norms**2), list(norms))
    assert 1000 <= kept[0] <= 1200
    assert 700 <= kept[1] <= 900
    assert kept[2:] == [2000] * 10


def test_a_run_that_locks_is_cut_even_if_most_do_and_an_oscillator_is_not():
    rng = np.random.default_rng(0)
    values = 0.1 * rng.uniform(size=(4, 8000))
    values[:, [700, 2900]] = 1
    values[:3, 5000::200] = 1
    norms = list(5 + rng.normal(size=values.shape))
    assert cut_if_locking(list(values), norms) == [5099, 5099, 5099, 8000]
    swings = np.sin(0.1 * np.arange(8000)) * rng.uniform(0.8, 1, (4, 1))
    assert cut_if_locking(list(swings), norms) == [8000] * 4


def test_any_solver_with_fixed_steps_repeats_a_blow_up_at_half_the_step():
    # Euler's step multiplies x by −2 at first, and by −0.5 when it is halved.
    decay = solvers.ODE(lambda x: -3 * x, 1.0, solver=diffrax.Euler(), substeps=1)
    np.testing.assert_allclose(skip(Problem(decay, first), STARTS, 200), 0, atol=1e-30)
    assert decay.substeps == 1


def test_labels_stop_a_lead_before_a_cut():
    values = np.array([[0, 0, 0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 9, np.nan, np.nan]], np.float32)
    runs = Runs(values, {}, 2, [8, 5], np.zeros((2, 1)))
    found = label(runs, values[:, ::2], 0.5, 2)
    assert [run.tolist() for run in found.labels] == [[False, True, False], [False, False]]
    assert found.pooled()[0].shape == (5, 1)


def test_a_closed_loop_that_blows_up_counts_as_an_event():
    loop = Loop(PROBLEM, 30, KEY, settle=20, gap=1)
    verdict = loop.score(loop.run(Workspace(), "trial", None, STARTS), 2.0)
    assert (verdict.events, len(verdict.blow_ups), verdict.peak) == (1, 1, None)
    assert verdict.time_above.value == pytest.approx(1 / 3)


def refinable(coarse, fine):
    class Refinable(solvers.System):
        dt: float
        _gradient_outlier = 20.0

        def advance(self, state, forcing):
            return coarse(state, forcing)

        def with_half_step(self):
            return solvers.Map(fine, self.dt)

    return Refinable(coarse.dt)


def test_only_the_stretch_that_blew_up_is_repeated_with_the_refined_system():
    problem = dataclasses.replace(PROBLEM, system=refinable(PROBLEM.system, jnp.zeros_like))
    plain, mended = (
        Loop(p, 32, KEY).run(Workspace(), "t", None, STARTS) for p in (PROBLEM, problem)
    )
    whole = np.isfinite(plain.values).all(axis=1)
    np.testing.assert_array_equal(mended.values[whole], plain.values[whole])
    assert (mended.values[~whole, -1] == 0).all()
    verdict = Loop(problem, 32, KEY, settle=20, gap=1).score(mended, 2.0)
    assert (verdict.repeated, verdict.blow_ups) == (1, ())


@pytest.mark.parametrize(("above", "gain", "tried"), [((3, 1, 0, 0), 3, 3), ((3, 1, 2, 4), 2, 4)])
def test_the_search_takes_the_first_gain_that_works_or_else_the_best(above, gain, tried):
    def judge(gain):
        values = (np.arange(10) < (5 if gain is None else above[int(gain) - 1]))[None] * 1.0
        outcome = Trial(values, 0 * values, {}, values, 1.0)
        return Loop(PROBLEM, 10, KEY).score(outcome, 0.5)

    search = search_gains([4.0, 3.0, 2.0, 1.0], judge, judge(None))
    assert (search.gain, len(search.gains), bool(gains(search))) == (gain, tried, min(above) > 0)


def test_a_gradient_that_an_unstable_step_inflated_is_taken_again():
    def steep(x):
        # The rotation itself, but with a wrong and huge slope near one point.
        slope = jnp.where(jnp.linalg.norm(x - STARTS[0]) < 1e-3, 1e3, 0)
        return rotate(x) + slope * (x - jax.lax.stop_gradient(x))

    runs = simulate(Workspace(), TRAINING, PROBLEM, STARTS[:2], 34, stride=2)
    unstable = Problem(solvers.Map(steep, 1.0), first)
    right, wrong, mended = (
        gradients_along(Workspace(), GRADIENTS, problem, runs, 2, 1000, KEY).gradients
        for problem in (PROBLEM, unstable, Problem(refinable(unstable.system, rotate), first))
    )
    assert np.abs(wrong).max() > 20 * np.abs(right).max()
    np.testing.assert_allclose(mended, right, atol=1e-5)

    truly_steep = Problem(refinable(unstable.system, steep), first)
    samples = gradients_along(Workspace(), GRADIENTS, truly_steep, runs, 2, 1000, KEY)
    assert np.abs(samples.gradients).max() > 100


def test_a_free_run_that_outruns_its_step_is_repeated_and_reported():
    def fragile(x):
        return jnp.where(x[0] < -1.1, jnp.nan, rotate(x))

    problem = Problem(refinable(solvers.Map(fragile, 1.0), rotate), first)
    mended, right = (simulate(Workspace(), TEST, p, STARTS[:2], 80) for p in (problem, PROBLEM))
    np.testing.assert_allclose(mended.values, right.values, atol=1e-5)
    np.testing.assert_allclose(skip(problem, STARTS[:2], 80), right.final, atol=1e-5)
    (warning,) = cuts("test", mended)
    assert "In 1 of 2 test runs" in warning
    assert "substeps" in warning


def test_gradients_batched_for_another_device_are_not_mixed_in(tmp_path):
    runs = simulate(Workspace(), TRAINING, PROBLEM, STARTS[:2], 34, stride=2)

    def sample(batch):
        with RunFolder(tmp_path, "test", {}) as folder:
            problem = dataclasses.replace(PROBLEM, batch=batch)
            return gradients_along(Workspace(folder), GRADIENTS, problem, runs, 2, 1000, KEY)

    sample(4)
    with pytest.raises(ValueError, match="another kind of device"):
        sample(2)


def test_a_key_of_another_generator_serves_as_well():
    runs = simulate(Workspace(), TRAINING, PROBLEM, STARTS[:2], 34, stride=2)
    one, same, other = (
        gradients_along(
            Workspace(), GRADIENTS, PROBLEM, runs, 2, 1000, jax.random.key(seed, impl="rbg")
        )
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(one.gradients, same.gradients)
    assert not np.allclose(one.gradients, other.gradients)


def test_tasks_side_by_side_get_a_device_each_and_the_callers_precision(x64):
    def task(devices):
        return devices.devices.tolist(), jnp.ones(1)

    found = side_by_side([task, task])
    assert [share for share, _ in found] == [[device] for device in jax.devices()]
    assert [(x.device, x.dtype) for _, x in found] == [(d, np.float64) for d in jax.devices()]
