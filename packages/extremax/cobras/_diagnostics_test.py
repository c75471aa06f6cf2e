import numpy as np
import pytest
import scipy.linalg

from extremax import cobras


def test_effective_samples_run_from_one_to_all():
    equal = np.tile(np.eye(4), (3, 1))
    assert cobras.effective_samples(equal) == pytest.approx(12)
    assert cobras.effective_samples(np.concatenate([equal, 1e30 * equal[:2]])) == pytest.approx(2)
    assert cobras.effective_samples(np.array([[1.0], [2.0]])) == pytest.approx(25 / 17)
    with pytest.raises(ValueError, match="all zero"):
        cobras.effective_samples(0 * equal)


def test_principal_cosines_match_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 3, 4)), rng.standard_normal((3, 3, 4))
    weights = rng.uniform(0.1, 2, (3, 4))
    columns = ((m * np.sqrt(weights)).reshape(len(m), -1).T for m in (a, b))
    expected = np.cos(scipy.linalg.subspace_angles(*columns))[::-1]
    np.testing.assert_allclose(cobras.principal_cosines(a, b, weights=weights), expected, 1e-5)
    with pytest.raises(ValueError, match="modes_a must be linearly independent"):
        cobras.principal_cosines(np.stack([a[0], 2 * a[0]]), b)


def test_split_halves_agree_only_if_the_gradients_do():
    rng = np.random.default_rng(0)
    states = rng.standard_normal((401, 6))
    gradients = rng.standard_normal((400, 6)) * [10, 8, 0.1, 0.1, 0.1, 0.1]
    assert cobras.split_half_cosines(states, gradients, 2).min() > 0.999
    gradients[200:] = np.roll(gradients[200:], 1, axis=1)
    first, second = cobras.split_half_cosines(states, gradients, 2)
    assert first > 0.99
    assert second < 0.1
    with pytest.raises(ValueError, match="Two halves"):
        cobras.split_half_cosines(states, gradients[:3], 2)
