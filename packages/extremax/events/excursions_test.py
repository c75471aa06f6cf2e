import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

from extremax import events


def starts(above, gap):
    times = np.flatnonzero(above)
    return [t for i, t in enumerate(times) if i == 0 or t - times[i - 1] - 1 >= max(gap, 1)]


@pytest.mark.parametrize(("gap", "expected"), [(0, 3), (1, 3), (2, 2), (3, 2), (4, 1)])
def test_count_merges_excursions_closer_than_the_gap(gap, expected):
    assert events.count([2, 2, 0, 2, 1, 0, 0, 2], 1, gap=gap) == expected


@hypothesis.given(above=st.lists(st.booleans(), max_size=40), gap=st.integers(0, 5))
def test_count_equals_a_direct_search(above, gap):
    assert events.count(np.array(above, np.float32), 0.5, gap=gap) == len(starts(above, gap))


def test_warning_times_by_example():
    values = [np.array([2, 0, 0, 0, 0, 2, 0, 2, 0, 0, 2]), np.array([0, 0, 2])]
    decisions = [np.array([1, 1, 0, 1, 1, 1, 1, 1, 1, -1, 1]), np.array([1, 1, -1])]
    np.testing.assert_array_equal(events.warning_times(decisions, values, 1), [2, 1, 0, 2])
    np.testing.assert_array_equal(events.warning_times(decisions, values, 1, gap=2), [2, 0, 2])


@hypothesis.given(seed=st.integers(0, 2**16), gap=st.integers(0, 5))
def test_warning_times_of_a_field_equal_a_direct_search(seed, gap):
    decisions, values = np.random.default_rng(seed).normal(0.8, size=(2, 2, 30, 3))
    expected = {}
    for run, place in np.ndindex(2, 3):
        above = values[run, :, place] > 2
        for t in filter(None, starts(above, gap)):
            warned = (decisions[run, :t, place] > 0) & ~above[:t]
            expected[run, t, place] = [*warned[::-1], False].index(False)
    times = events.warning_times(decisions, values, 2, gap=gap)
    assert times.tolist() == [expected[onset] for onset in sorted(expected)]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (events.count, ([0.0, np.nan], 1), "1 NaN"),
        (events.count, ([0.0], np.nan), "threshold must be one finite"),
        (events.count, (np.ones((2, 3)), 1), "one run"),
        (events.warning_times, ([[np.nan]], [[1.0]], 1), "run 0 of decisions holds 1 NaN"),
        (events.warning_times, ([[1.0]], [[np.nan]], 1), "run 0 of values holds 1 NaN"),
        (events.warning_times, (np.ones((1, 2)), np.ones((1, 3)), 1), "same times"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
