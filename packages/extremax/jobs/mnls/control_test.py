import jax
import numpy as np
import pytest

import extremax
from extremax import control
from extremax.jobs.testdata import layouts
from extremax.jobs.testing import run_job
from extremax.store.results import read_results

JOB = "mnls-control"


def test_the_smoke_run_saves_a_law_that_damps_a_giant_wave(smoke):
    results = read_results(smoke)
    assert set(results["forecast"]) == {"CoBRAS", "localized POD", "local amplitude"}
    assert results["control"]["no control"]["runs_with_events"] > 0
    assert results["control"]["safe law"]["runs_with_events"] == 0
    toll = results["toll"]["safe law"]
    assert 0 < toll["energy_removed"]["value"] < 0.2
    assert toll["largest_energy_gain"] < 1e-5

    law = extremax.load(smoke / "controller")
    assert isinstance(law, control.Damping)
    giant = np.zeros((2, 256), np.float32)
    giant[0] = 2 * np.exp(-0.5 * ((np.arange(256) - 100) / 10) ** 2)
    assert np.sum(giant * jax.jit(law)(giant)) < -0.9 * law.guard_gain * np.sum(giant**2)


@pytest.mark.slow
def test_thinning_spares_the_forecaster(smoke, tmp_path):
    run_job(JOB, tmp_path, "--preset", "smoke", "--thinned-samples", "20")
    assert read_results(tmp_path)["support_vectors"] == read_results(smoke)["support_vectors"] > 20
    assert len(extremax.load(tmp_path / "controller").svm.coefficients) <= 20


def test_the_folder_keeps_its_released_layout(smoke):
    assert layouts.lost(smoke) == []


def test_a_killed_run_resumes_to_the_same_results(smoke, survives_kills):
    survives_kills(JOB, smoke, "--preset", "smoke")
