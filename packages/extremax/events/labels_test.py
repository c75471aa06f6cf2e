import hypothesis
import hypothesis.strategies as st
import jax
import numpy as np
import pytest

from extremax import events


def test_threshold_pools_runs_of_any_length():
    runs = [np.array([1.0, 3.0]), np.array([1.0, 3.0, 1.0, 3.0])]
    assert events.threshold(runs) == 4
    assert events.threshold(np.ones((2, 1)) * runs[1], sigmas=4) == 6
    assert events.threshold([1.0, 3.0], sigmas=-0.5) == 1.5


def test_threshold_keeps_its_digits_over_many_float32_values():
    values = np.tile(np.float32([999, 1001]), (2**20, 1)).T
    assert events.threshold(values) == pytest.approx(1002, abs=1e-6)


@hypothesis.given(
    seed=st.integers(0, 2**16),
    lead=st.sampled_from([0, 1, 2, 7, 8, 21, 39]),
    rate=st.floats(0.005, 0.3),
)
def test_labels_equal_a_direct_search(seed, lead, rate):
    values = np.random.default_rng(seed).random((3, 40, 2), np.float32)
    expected = [(values[:, t : t + lead + 1] > 1 - rate).any(axis=1) for t in range(40 - lead)]
    np.testing.assert_array_equal(events.labels(values, 1 - rate, lead), np.stack(expected, axis=1))


def test_labels_never_cross_runs_and_need_a_strict_excess():
    values = np.array([[0, 0, 1, 0], [2, 0, 0, 0], [0, 0, 0, 2]])
    expected = [[False, False], [True, False], [False, True]]
    np.testing.assert_array_equal(events.labels(values, 1, 2), expected)


def test_labels_under_jit_agree_and_still_refuse_nan():
    labels = jax.jit(events.labels, static_argnums=2)
    values = np.random.default_rng(0).random((2, 20), np.float32)
    np.testing.assert_array_equal(labels(values, 0.9, 3), events.labels(values, 0.9, 3))
    values = np.where(np.arange(20) == 5, np.nan, values)
    with pytest.raises(Exception, match="holds NaN"):
        labels(values, 0.9, 3).block_until_ready()


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (events.threshold, ([1.0, np.nan],), "1 NaN"),
        (events.threshold, ([np.ones(2), np.array([np.inf])],), "run 1 of values holds 1 NaN"),
        (events.threshold, ([],), "at least two"),
        (events.threshold, ([1.0, 2.0], np.nan), "sigmas must be one finite"),
        (events.labels, (np.full((1, 3), np.nan), 1.0, 1), "3 NaN"),
        (events.labels, (np.ones((1, 3)), np.nan, 1), "threshold must be one finite"),
        (events.labels, (np.ones(3), 1.0, 1), r"values\[None\]"),
        (events.labels, (np.ones((1, 3)), 1.0, 3), "only 3"),
        (events.labels, (np.ones((1, 3)), 1.0, -1), "lead must be at least 0"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
