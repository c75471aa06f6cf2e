import jax
import numpy as np
import pytest
from scipy.linalg import subspace_angles

from extremax import surrogates
from extremax.jobs import cli
from extremax.jobs.kolmogorov.fno import source
from extremax.jobs.testdata import layouts
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.store.checkpoint import load
from extremax.store.results import read_results

JOB = "kflow-fno"


@pytest.mark.slow
def test_smoke_job_saves_the_surrogates_modes_and_reports_their_true_cosines(smoke):
    results = read_results(smoke)
    ours, true = (load(smoke / name) for name in ("projection", "simulator_projection"))
    angles = subspace_angles(*(np.asarray(p.psi, float).reshape(2, -1).T for p in (ours, true)))
    np.testing.assert_allclose(results["cosines"], np.cos(angles[::-1]), atol=1e-4)
    assert not np.allclose(ours.psi, true.psi)
    np.testing.assert_array_equal(load(smoke / "controller").projection.psi[:2], ours.psi)
    assert results["surrogate"]["error_ratio"] < 0.9
    # So few samples cannot fix the modes.
    assert results["controller_recommended"] is False
    assert any("no controller is recommended" in warning for warning in results["warnings"])


@pytest.mark.slow
def test_the_folder_keeps_its_released_layout(smoke):
    assert layouts.lost(smoke) == []


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results(smoke, survives_kills):
    survives_kills(JOB, smoke, "--preset", "smoke")


def test_paper_preset_has_the_papers_network_and_optimizer():
    s = cli.parse(["kflow-fno", "--preset", "paper"])[1]
    course, grid = TrainingConfig(*s.training()), source(s).grid
    data = surrogates.windows([np.random.default_rng(0).normal(size=(6, *grid.shape))])
    network = surrogates.untrained(data, s.spacing, key=jax.random.key(0), **course.design).network
    assert (grid.shape, s.spacing, s.horizon / s.spacing) == ((64, 64), 0.5, 8)
    assert [w.shape for w in network.spectral] == [(2, 32, 32, 31, 16)] * 4
    recipe = course.recipe_for(grid)
    assert (recipe.batch_size, recipe.learning_rate, recipe.weight_decay) == (32, 1e-3, 1e-4)
    assert (recipe.noise, course.loss_steps) == (0, 1)
