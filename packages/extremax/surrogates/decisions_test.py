import jax
import numpy as np
import pytest

from extremax import cobras, svm_jax
from extremax.surrogates._decisions import SVMDecision, hull_of


@pytest.mark.parametrize("size", [lambda z: z[:, 0], lambda z: np.hypot(*z.T)])
def test_a_warning_grows_beyond_the_data_where_the_svm_alone_forgets_it(size):
    z = np.random.default_rng(0).normal(size=(1500, 2)).astype(np.float32)
    svm, ray = svm_jax.fit(z, size(z) > 2), np.outer([4, 6, 10, 100], [1, 0.2]).astype(np.float32)
    decision = SVMDecision(cobras.pod(z, 2), svm, hull_of(svm, z))
    found = decision.of_coordinates(ray)
    assert (np.diff(found) > 0).all()
    assert found[0] > 0.5
    assert svm.decision(ray[-1]) == pytest.approx(svm.bias)
    np.testing.assert_allclose(jax.jit(decision.of_coordinates)(ray), found, rtol=1e-3)
    np.testing.assert_allclose(decision.of_coordinates(z), svm.decision(z), atol=1e-4)
    assert (decision.of_coordinates(-ray[-1:]) > 0) == (size(-ray[-1:]) > 2)
