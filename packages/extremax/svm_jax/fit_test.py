import logging
import re

import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from extremax import svm_jax


def ring(n, r=3, seed=0, rate=0.07):
    """Rare events outside a noisy ring, in features of very different offsets and scales."""
    generator = np.random.default_rng(seed)
    z = generator.normal(size=(n, r))
    radius = np.hypot(z[:, 0], z[:, 1]) + 0.2 * generator.normal(size=n)
    features = (z + 5) * np.logspace(-3, 3, r)
    return features.astype(np.float32), radius > np.quantile(radius, 1 - rate)


def exact_decision(svm, z):
    scale = np.asarray(svm.scale, float)
    distances = cdist(z / scale, np.asarray(svm.support_vectors, float) / scale, "sqeuclidean")
    return np.exp(-float(svm.gamma) * distances) @ np.asarray(svm.coefficients) + float(svm.bias)


def assert_optimal(svm, features, labels, C, balanced=True):
    """The Karush-Kuhn-Tucker conditions, from SciPy's distances. Equal samples are pooled."""
    signs = np.where(labels, 1, -1)
    size = np.where(labels, labels.sum(), (~labels).sum())
    bound = C * (len(labels) / (2 * size) if balanced else np.ones(len(labels)))
    coefficients = np.asarray(svm.coefficients, float)
    same = (cdist(features, features) == 0) & (signs[:, None] == signs)
    mine = (cdist(features, svm.support_vectors) == 0) & (signs[:, None] * coefficients > 0)
    share = (mine @ np.abs(coefficients)) / (same @ bound)
    margin = signs * exact_decision(svm, features)

    assert svm.converged
    assert abs(coefficients.sum()) < 1e-5 * np.abs(coefficients).sum()
    assert share.max() <= 1 + 1e-6
    assert (margin[share < 1 - 1e-6] > 1 - 3e-3).all()
    assert (margin[share > 0] < 1 + 3e-3).all()


@pytest.mark.parametrize(
    ("n", "r", "options"),
    [
        (4000, 3, {}),
        (1500, 8, {"C": 20.0, "gamma": 0.7}),
        (700, 2, {"balanced": False}),
        (600, 300, {}),
    ],
)
def test_matches_scikit_learn_on_imbalanced_badly_scaled_data(n, r, options):
    (features, labels), (fresh, _) = ring(n, r), ring(300, r, seed=1)
    svm = svm_jax.fit(features, labels, **options)
    scaler = StandardScaler().fit(features.astype(float))
    oracle = SVC(
        C=options.get("C", 1.0),
        gamma=options.get("gamma", "auto"),
        class_weight="balanced" if options.get("balanced", True) else None,
        tol=1e-6,
    ).fit(scaler.transform(features.astype(float)), labels)

    expected = oracle.decision_function(scaler.transform(fresh.astype(float)))
    np.testing.assert_allclose(svm.decision(fresh), expected, atol=1e-2)
    assert svm.converged
    assert len(svm.support_vectors) == pytest.approx(len(oracle.support_), rel=0.02)


def test_stays_accurate_thousands_of_kernel_widths_from_the_mean():
    generator = np.random.default_rng(0)
    z = generator.normal(size=(400, 2))
    features = (z + 3000 * generator.choice([-1, 1], (400, 1))).astype(np.float32)
    labels = np.hypot(*z.T) > 1.5
    svm = svm_jax.fit(features, labels, standardize=False)
    oracle = SVC(gamma="auto", class_weight="balanced", tol=1e-6).fit(features, labels)
    np.testing.assert_allclose(
        svm.decision(features), oracle.decision_function(features), atol=1e-2
    )


@hypothesis.given(
    seed=st.integers(0, 2**16),
    n=st.integers(4, 900),
    C=st.sampled_from([0.01, 1.0, 30.0]),
    gamma=st.sampled_from([0.05, 0.5, 20.0]),
    balanced=st.booleans(),
    oddity=st.sampled_from(["none", "duplicates", "constant", "single event"]),
)
def test_meets_the_optimality_conditions(seed, n, C, gamma, balanced, oddity):
    features, labels = ring(n, seed=seed, rate=0.2)
    if oddity == "duplicates":
        # The labels stay, so some copies contradict each other.
        features = features[np.arange(n) % max(2, n // 3)]
    elif oddity == "constant":
        features[:, 1] = 0.1
    elif oddity == "single event":
        labels = np.arange(n) == seed % n
    svm = svm_jax.fit(features, labels, C, gamma, balanced)
    assert_optimal(svm, features, labels, C, balanced)


def test_a_constant_feature_changes_nothing():
    features, labels = ring(300)
    wider = np.column_stack([features, np.full(300, 1e6 / 3, np.float32)])
    plain, svm = svm_jax.fit(features, labels), svm_jax.fit(wider, labels, gamma=1 / 3)
    np.testing.assert_allclose(svm.decision(wider), plain.decision(features), atol=3e-3)


def test_identical_samples_give_a_finite_decision():
    features, labels = np.ones((10, 3), np.float32), np.arange(10) < 3
    svm = svm_jax.fit(features, labels)
    assert_optimal(svm, features, labels, 1.0)
    assert np.isfinite(svm.decision(features)).all()


def test_float64_reaches_a_tight_tolerance(x64):
    features, labels = ring(700)
    svm = svm_jax.fit(features.astype(float), labels, tolerance=1e-9)
    scaled = StandardScaler().fit_transform(features.astype(float))
    oracle = SVC(gamma="auto", class_weight="balanced", tol=1e-9).fit(scaled, labels)
    decision = svm.decision(features.astype(float))
    assert decision.dtype == np.float64
    # LIBSVM caches its kernel in float32.
    np.testing.assert_allclose(decision, oracle.decision_function(scaled), atol=1e-4)
    assert svm.decision(features).dtype == np.float32
    assert svm_jax.fit(features, labels).coefficients.dtype == np.float32


def test_the_cap_warns_and_is_recorded():
    with pytest.warns(RuntimeWarning, match="cap of 20 iterations.*max_iterations"):
        svm = svm_jax.fit(*ring(2000), max_iterations=20)
    assert (svm.converged, svm.iterations) == (False, 20)


def test_other_counts_and_parameters_reuse_the_compiled_solver(caplog):
    features, labels = ring(1500, r=5)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling jit(" in caplog.text
        svm_jax.fit(features[:100], labels[:100]).decision(features[:7])
        caplog.clear()
        svm_jax.fit(features[:, :4], labels, C=3.0, gamma=0.1).decision(features[:900, :4])
    # JAX's own `stage` only puts a NumPy array on the device.
    assert set(re.findall(r"Compiling jit\((\w+)", caplog.text)) <= {"stage"}


FEATURES, LABELS = ring(20, rate=0.3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"features": np.where(LABELS[:, None], np.nan, FEATURES)}, "features holds 18 NaN"),
        ({"features": FEATURES[:, 0]}, r"shape \(samples, r\)"),
        ({"features": FEATURES[:0], "labels": LABELS[:0]}, "neither zero"),
        ({"labels": LABELS[1:]}, "one for each row"),
        ({"labels": np.where(LABELS, np.nan, 0)}, "true or false.*nan"),
        ({"labels": np.where(LABELS, 1, -1)}, "true or false.*-1"),
        ({"labels": np.zeros(20, bool)}, "one class only: no sample"),
        ({"labels": np.ones(20, bool)}, "one class only: every sample"),
        ({"C": 0.0}, "C must be finite and positive"),
        ({"gamma": np.inf}, "gamma must be finite"),
        ({"tolerance": 2.0}, "tolerance must be below 2"),
        ({"max_iterations": 0}, "max_iterations must be at least 1"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        svm_jax.fit(**{"features": FEATURES, "labels": LABELS} | change)


def test_fitting_under_jit_is_explained():
    with pytest.raises(TypeError, match="Fit first"):
        jax.jit(svm_jax.fit)(FEATURES, LABELS)
