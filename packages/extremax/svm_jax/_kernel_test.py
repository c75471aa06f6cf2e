import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from extremax.svm_jax._kernel import traced_sums


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(("n", "m"), [(32, 70), (33, 1), (1025, 301)])
def test_tiles_add_up_to_the_whole_sum_and_its_gradient(n, m, offset):
    random = np.random.default_rng(0)
    points, centres = ((offset + random.normal(size=(k, 3))).astype(np.float32) for k in (n, m))
    weights = random.normal(size=(m, 2)).astype(np.float32)
    kernel = np.exp(-cdist(points, centres, "sqeuclidean"))
    found = jax.jit(traced_sums)(points, centres, weights)
    np.testing.assert_allclose(found, kernel @ weights, atol=1e-4)
    slopes = jax.jit(jax.grad(lambda *xs: traced_sums(*xs)[:, 0].sum()))(points, centres, weights)
    expected = 2 * np.einsum("ij,ijk->ik", kernel * weights[:, 0], centres - points[:, None])
    np.testing.assert_allclose(slopes, expected, atol=1e-4)
