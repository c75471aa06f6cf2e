import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import average_precision_score, recall_score

from extremax import events
from extremax.events._intervals import draw_runs, estimate

KEY = jax.random.key(0)
UNDEFINED = events.Estimate(None, None, None)


def forecasts(lengths, seed=0, decimals=6):
    """Decisions, labels and events under way, with a skill that differs between runs."""
    generator = np.random.default_rng(seed)
    values = [generator.normal(size=n) for n in lengths]
    noisy = [v - 0.5 + generator.uniform(0.3, 2) * generator.normal(size=len(v)) for v in values]
    decisions = [np.round(run, decimals).astype(np.float32) for run in noisy]
    return decisions, [v > 0.7 for v in values], [v > 1.3 for v in values]


@hypothesis.given(
    lengths=st.lists(st.integers(100, 400), min_size=1, max_size=5),
    seed=st.integers(0, 2**16),
    decimals=st.sampled_from([0, 1, 6]),
)
def test_values_equal_scikit_learn_with_and_without_ties(lengths, seed, decimals):
    runs = forecasts(lengths, seed, decimals)
    scores = events.score(*runs[:2], under_way=runs[2], key=KEY, resamples=20)
    d, y, begun = map(np.concatenate, runs)
    expected = {
        "event_rate": recall_score(y, d > 0),
        "nominal_rate": recall_score(~y, d <= 0),
        "average_precision": average_precision_score(y, d),
        "onset_event_rate": recall_score(y[~begun], d[~begun] > 0),
        "onset_average_precision": average_precision_score(y[~begun], d[~begun]),
    }
    assert {name: getattr(scores, name).value for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("length", "tolerance"), [(200, 1e-9), (3000, 1 / 1024)])
def test_intervals_equal_rescoring_each_resample(length, tolerance):
    """Exactly, or within the recall between two cuts once there are more events than cuts."""
    decisions, labels, _ = forecasts([length] * 6)
    scores = events.score(decisions, labels, key=KEY, resamples=40)
    d, y = np.concatenate(decisions), np.concatenate(labels)
    weights = np.repeat(draw_runs(KEY, 6, 40), length, axis=1)
    for found, resampled in (
        (scores.event_rate, [recall_score(y, d > 0, sample_weight=w) for w in weights]),
        (
            scores.average_precision,
            [average_precision_score(y, d, sample_weight=w) for w in weights],
        ),
    ):
        expected = estimate(found.value, np.array(resampled), 6)
        assert (found.low, found.high) == pytest.approx(
            (expected.low, expected.high), abs=tolerance
        )


def test_repeating_samples_within_runs_does_not_narrow_the_interval():
    runs = forecasts([100] * 5)[:2]
    repeated = [[np.repeat(run, 8) for run in part] for part in runs]
    assert events.score(*repeated, key=KEY).event_rate == events.score(*runs, key=KEY).event_rate


def test_stacked_fields_score_like_lists():
    runs = forecasts([120] * 4)[:2]
    stacked = [jnp.asarray(np.reshape(part, (4, 30, 4))) for part in runs]
    assert events.score(*stacked, key=jax.random.PRNGKey(0)) == events.score(*runs, key=KEY)


def test_what_the_data_cannot_determine_is_none():
    decisions = np.array([[1.0, -1.0], [-1.0, -1.0]])
    calm = events.score(decisions, np.zeros((2, 2), bool), key=KEY)
    assert calm.event_rate == calm.average_precision == calm.onset_event_rate == UNDEFINED
    assert calm.nominal_rate == events.Estimate(0.75, 0.5, 1.0)

    one_run = events.score(decisions, decisions > 0, under_way=decisions > 0, key=KEY)
    assert one_run.event_rate == one_run.average_precision == events.Estimate(1.0, None, None)
    assert one_run.onset_event_rate == one_run.onset_average_precision == UNDEFINED
    assert events.mean_interval([3.0], key=KEY) == events.Estimate(3.0, None, None)


def test_the_mean_interval_is_close_to_students():
    values = np.random.default_rng(0).normal(size=30)
    found = events.mean_interval(values, key=KEY, resamples=20_000)
    expected = stats.t.interval(0.95, 29, values.mean(), stats.sem(values))
    assert (found.low, found.high) == pytest.approx(expected, abs=0.015)


def test_the_mean_interval_covers_the_truth_with_few_runs():
    trials = np.random.default_rng(0).normal(size=(600, 8))
    intervals = [events.mean_interval(values, key=KEY) for values in trials]
    assert np.mean([i.low < 0 < i.high for i in intervals]) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"decisions": [[1.0, 1.0], [1.0, np.nan]]}, "run 1 of decisions holds 1 NaN"),
        ({"labels": np.full((2, 2), np.nan)}, "labels must be true or false, but holds nan"),
        ({"under_way": np.full((2, 2), np.nan)}, "under_way must be true or false"),
        ({"labels": np.ones((3, 2), bool)}, "labels has 3 runs"),
        ({"under_way": np.ones((2, 3), bool)}, "same times"),
        ({"decisions": np.ones(2)}, r"single run as `\[decisions\]`"),
        ({"decisions": []}, "no runs"),
        ({"resamples": 1}, "resamples must be at least 2"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"decisions": np.ones((2, 2)), "labels": np.eye(2, dtype=bool), "key": KEY}
    with pytest.raises(ValueError, match=message):
        events.score(**arguments | change)


@pytest.mark.parametrize(
    ("values", "message"),
    [([1.0, np.nan], "1 NaN"), ([], "for each run"), ([[1.0]], "for each run")],
)
def test_the_mean_interval_refuses_bad_input(values, message):
    with pytest.raises(ValueError, match=message):
        events.mean_interval(values, key=KEY)
