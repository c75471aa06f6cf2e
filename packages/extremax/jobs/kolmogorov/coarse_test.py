from dataclasses import replace

import jax
import numpy as np
import pytest

from extremax.jobs.kolmogorov import coarse, flow
from extremax.jobs.kolmogorov.settings import ControlSettings
from extremax.runtime.workspace import Workspace
from extremax.store import legacy


@pytest.mark.parametrize(
    ("changes", "points"),
    [
        ({}, 40),
        ({"reynolds": 100.0}, 72),
        ({"resolution": 128}, 80),
        ({"resolution": 32}, 32),
        ({"coarse_gradients": False}, 64),
    ],
)
def test_a_grid_that_is_coarse_already_is_kept(changes, points):
    assert coarse.resolution(ControlSettings(**changes)) == points


@pytest.mark.slow
def test_the_samples_are_those_of_the_fine_grid_up_to_a_shift():
    s = ControlSettings(runs=2, test_runs=1, control_runs=1, time=8.0)
    key, work, plan = jax.random.key(0), Workspace(), flow.plan(s)
    training = flow.runs(s, key).training(work, plan)
    ours, fine = (
        source.sample(work, plan, training, key).samples
        for source in (coarse.Coarse(s), flow.gradients(s))
    )
    for name in ("states", "gradients"):
        found, expected = (np.abs(np.fft.rfft2(getattr(x, name))) for x in (ours, fine))
        errors = np.linalg.norm(found - expected, axis=(1, 2))
        assert (errors < 0.05 * np.linalg.norm(expected, axis=(1, 2))).all()


def test_a_run_from_before_the_flag_goes_on_with_the_fine_grid():
    now = ControlSettings()
    stored = {name: value for name, value in now.recorded().items() if name != "coarse_gradients"}
    assert legacy.job_settings("kflow_control", now, stored) == replace(now, coarse_gradients=False)
    assert legacy.job_settings("kflow_control", now, now.recorded()) == now
