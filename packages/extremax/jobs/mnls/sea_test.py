from dataclasses import replace

import jax
import numpy as np
import pytest

from extremax import solvers
from extremax.jobs.mnls import sea
from extremax.jobs.mnls.settings import ControlSettings, WidthsSettings
from extremax.pipeline.gradients.localized import Localized
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import simulate
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import legacy, stages


@pytest.mark.parametrize(
    ("changes", "every"),
    [
        ({}, 4),
        ({"horizon": 50.0}, 2),
        ({"dt": 2.0}, 2),
        ({"steepness": 0.1}, 1),
        ({"bandwidth": 0.2}, 1),
        ({"substeps": 1}, 1),
        ({"coarse_gradients": False}, 1),
    ],
)
def test_the_gradients_step_divides_the_horizon_and_suits_the_sea(changes, every):
    s = ControlSettings(**changes)
    source = sea.gradients(s, s.width)
    assert (source.every, source.problem.system.dt) == (every, every * s.dt)


def test_the_longer_steps_give_the_same_gradient():
    s = ControlSettings()
    start = sea.system(s).initial_state(jax.random.key(0))

    def gradient(problem):
        steps = round(s.horizon / problem.system.dt)
        return jax.grad(
            lambda x: solvers.rollout(problem.system, x, steps, problem.quantity)[-1, 0]
        )(start)

    ours, fine = gradient(sea.gradients(s, s.width).problem), gradient(sea.problem(s, s.width))
    assert 0 < np.linalg.norm(ours - fine) < 1e-3 * np.linalg.norm(fine)


@pytest.mark.parametrize("every", [1, 4])
def test_the_variance_of_a_gradient_counts_the_values_between_its_steps(every):
    still = Problem(solvers.Map(lambda x: x, dt=1.0), lambda x: x[:1], cut=None)
    plan = Plan(steps=12, horizon=8, lead=0, rank=1, gradient_samples=4000)
    runs = simulate(Workspace(), stages.TRAINING, still, np.ones((2, 4), np.float32), plan.steps)
    source = Localized(still, (-1,), every=every)
    samples = source.sample(Workspace(), plan, runs, jax.random.key(0)).samples
    assert np.mean(samples.gradients[:, 0] ** 2) == pytest.approx(plan.horizon, rel=0.1)


@pytest.mark.parametrize(
    ("job", "now", "former"),
    [
        ("mnls_control", ControlSettings(), {"coarse_gradients": False, "thinned_samples": 0}),
        ("mnls_widths", WidthsSettings(), {"coarse_gradients": False}),
    ],
)
def test_a_run_from_before_the_flags_goes_on_as_it_began(job, now, former):
    stored = {name: value for name, value in now.recorded().items() if name not in former}
    assert legacy.job_settings(job, now, stored) == replace(now, **former)
    assert legacy.job_settings(job, now, now.recorded()) == now
