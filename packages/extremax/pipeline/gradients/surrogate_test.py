import numpy as np
import pytest

from extremax import cobras
from extremax.pipeline.gradients.source import Samples
from extremax.pipeline.gradients.surrogate import bounded
from extremax.pipeline.modes.balancing import find_modes
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace


@pytest.mark.parametrize("shown", [3, 9])
def test_spare_modes_are_given_up_when_the_data_lack_them(shown):
    states, gradients = np.random.default_rng(0).normal(size=(2, 40, 5)).astype(np.float32)
    states[:, 2:] = 0
    samples = Samples(states, gradients)

    def modes(rank, partial):
        plan = Plan(9, 1, 1, rank, shown_modes=shown, partial=partial)
        runs = Runs(states[None, :, 0], {"state": states[None]}, 1, [40], states[-1:])
        return find_modes(Workspace(), plan, samples, runs)

    with pytest.raises(ValueError, match=f"needs {shown} modes for its report"):
        modes(2, False)
    assert modes(2, True).cobras.rank == 2
    with pytest.raises(ValueError, match="hold only 2 modes"):
        modes(3, True)


def test_one_unstable_sample_cannot_turn_the_modes():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(1000, 5)).astype(np.float32)
    gradients = (rng.normal(size=(1000, 5)) * [1, 0.1, 0.1, 0.1, 0.1]).astype(np.float32)
    gradients[7] = [0, 0, 0, 1e30, 0]
    samples, large = bounded(Samples(states, gradients.copy()))
    changed = (samples.gradients != gradients).any(axis=1)
    assert large == changed.sum() == 10
    norms = np.linalg.norm(samples.gradients, axis=1)
    np.testing.assert_allclose(norms[changed], norms[~changed].max(), rtol=1e-5)
    psi = np.asarray(cobras.balance(states, samples.gradients, 1).psi[0])
    assert abs(psi[0]) > 0.99 * np.linalg.norm(psi)
