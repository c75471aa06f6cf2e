import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from extremax import svm_jax

SCALES = np.array([1e-2, 1.0, 1e3], np.float32)


def points(*shape, seed=1):
    return (np.random.default_rng(seed).normal(size=(*shape, 3)) + 4).astype(np.float32) * SCALES


@pytest.fixture(scope="module")
def training():
    z = points(2500, seed=0)
    noise = np.random.default_rng(2).normal(size=len(z))
    return z, np.linalg.norm(z / SCALES - 4, axis=1) + 0.5 * noise > 2.4


@pytest.fixture(scope="module")
def svm(training):
    svm = svm_jax.fit(*training)
    assert len(svm.support_vectors) > 512, "the support vectors should span several pages"
    return svm


def exact(svm, z):
    svm = jax.tree.map(lambda leaf: np.asarray(leaf, float), svm)
    distances = cdist(z.reshape(-1, 3) / svm.scale, svm.support_vectors / svm.scale, "sqeuclidean")
    return (np.exp(-svm.gamma * distances) @ svm.coefficients + svm.bias).reshape(z.shape[:-1])


@pytest.mark.parametrize("shape", [(), (0,), (3, 5700)])
def test_plain_and_compiled_calls_equal_the_direct_sum(svm, shape):
    z = points(*shape)
    for decision, gradient in (
        svm.decision_and_gradient(z),
        jax.jit(svm_jax.SVM.decision_and_gradient)(svm, z),
        (svm.decision(z), svm.gradient(z)),
    ):
        assert (decision.shape, gradient.shape) == (shape, z.shape)
        assert decision.dtype == gradient.dtype == np.float32
        np.testing.assert_allclose(decision, exact(svm, z), atol=2e-4)


def test_the_gradient_equals_autodiff_and_finite_differences(svm):
    z = points(600)
    gradient = svm.gradient(z) * SCALES
    each = jax.jit(jax.vmap(jax.grad(svm.decision)))(z)
    in_blocks = jax.jit(jax.grad(lambda z: svm.decision(z).sum()))(z)
    steps = 1e-5 * np.diag(SCALES).astype(float)
    differences = [(exact(svm, z + h) - exact(svm, z - h)) / 2e-5 for h in steps]
    for expected in (each * SCALES, in_blocks * SCALES, np.stack(differences, axis=1)):
        np.testing.assert_allclose(gradient, expected, atol=3e-4)


def test_the_gradient_is_right_for_a_narrow_kernel(training):
    narrow = svm_jax.fit(training[0][:200], training[1][:200], gamma=2000.0)
    z = training[0][:50] + 0.01 * SCALES
    expected = jax.jit(jax.grad(lambda z: narrow.decision(z).sum()))(z) * SCALES
    np.testing.assert_allclose(narrow.decision(z), exact(narrow, z), atol=2e-4)
    np.testing.assert_allclose(narrow.gradient(z) * SCALES, expected, rtol=1e-3, atol=1e-2)


def test_a_concrete_point_may_be_evaluated_inside_jit(svm):
    z = points()
    assert jax.jit(lambda: svm.decision(z))() == pytest.approx(exact(svm, z), abs=2e-4)


def test_far_from_the_data_only_the_bias_is_left(svm):
    decision, gradient = svm.decision_and_gradient(1e25 * SCALES)
    assert decision == svm.bias
    np.testing.assert_array_equal(gradient, 0)


def test_memory_does_not_grow_with_points_times_support_vectors(svm):
    z = jax.ShapeDtypeStruct((2000, 1024, 3), jnp.float32)
    memory = jax.jit(svm.decision_and_gradient).lower(z).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 8 * memory.argument_size_in_bytes


def test_exports_with_any_batch_size(svm):
    z = jax.ShapeDtypeStruct(jax.export.symbolic_shape("batch, 3"), jnp.float32)
    exported = jax.export.export(jax.jit(lambda z: svm.decision(z)), platforms=["cpu", "cuda"])(z)
    np.testing.assert_allclose(exported.call(points(9)), exact(svm, points(9)), atol=2e-4)


def test_the_warning_level_ranks_among_positive_training_decisions(svm, training):
    seen, z = exact(svm, training[0]), points(600)
    expected = (seen[seen > 0] <= exact(svm, z)[:, None]).mean(axis=1)
    level = np.asarray(svm.warning_level(z))
    np.testing.assert_allclose(level, expected, atol=5e-3)
    assert level.max() > 0.9
    assert not level[exact(svm, z) <= 0].any()


def test_without_positive_training_decisions_any_warning_is_the_highest(training):
    timid = svm_jax.fit(training[0][:300], training[1][:300], C=1e-3, balanced=False)
    assert timid.warning_level(points()) == 0
    assert eqx.tree_at(lambda s: s.bias, timid, jnp.ones(())).warning_level(points()) == 1


def test_a_nan_is_refused_or_stays_visible(svm):
    z = np.array([np.nan, 0, 0], np.float32)
    with pytest.raises(ValueError, match="z holds 1 NaN"):
        svm.decision(z)
    assert np.isnan(jax.jit(svm.warning_level)(z))


def test_the_wrong_number_of_features_is_refused(svm):
    with pytest.raises(ValueError, match=r"3 features.*\(3, 2\)"):
        svm.gradient(np.zeros((3, 2)))
