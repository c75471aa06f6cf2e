import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import average_precision_score, recall_score

from extremax import events
from extremax.events._scores import jackknives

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
def test_the_jackknife_equals_rescoring_without_each_run(length, tolerance):
    """Exactly, or within the recall between two cuts once there are more events than cuts."""
    decisions, labels, _ = forecasts([length] * 6)
    found = jackknives(decisions, labels, None)
    d, y = np.concatenate(decisions), np.concatenate(labels)
    weights = np.repeat(1 - np.eye(6), length, axis=1)
    rates = [recall_score(y, d > 0, sample_weight=w) for w in weights]
    areas = [average_precision_score(y, d, sample_weight=w) for w in weights]
    assert found["event_rate"].left_out == pytest.approx(rates)
    assert found["average_precision"].left_out == pytest.approx(areas, abs=tolerance)


def test_repeating_samples_within_runs_does_not_narrow_the_interval():
    runs = forecasts([100] * 5)[:2]
    repeated = [[np.repeat(run, 8) for run in part] for part in runs]
    once, again = (events.score(*each).event_rate for each in (runs, repeated))
    assert (again.low, again.high) == pytest.approx((once.low, once.high))


def test_stacked_fields_score_like_lists():
    fields = [np.reshape(part, (4, 30, 4)) for part in forecasts([120] * 4)[:2]]
    found = events.score(*map(jnp.asarray, fields), key=jax.random.PRNGKey(0))
    assert found == events.score(*map(list, fields), key=KEY)


@pytest.mark.parametrize("width", [1, 5])
def test_with_no_miss_the_bound_is_the_exact_one_for_the_separate_events(width):
    labels = np.tile((np.arange(60) % 20 < 7)[:, None], (4, 1, width))
    found = events.score(labels - 0.5, labels)
    exact = stats.binomtest(12, 12, alternative="greater").proportion_ci().low
    assert found.event_rate.low == found.average_precision.low == pytest.approx(exact)
    assert found.nominal_rate.low < found.nominal_rate.high == 1


def test_what_the_data_cannot_determine_is_none():
    decisions = np.array([[1.0, -1.0], [-1.0, -1.0]])
    calm = events.score(decisions, np.zeros((2, 2), bool), key=KEY)
    assert calm.event_rate == calm.average_precision == calm.onset_event_rate == UNDEFINED
    assert calm.nominal_rate == events.Estimate(0.75, 0.0, 1.0)

    one_run = events.score(decisions, decisions > 0, under_way=decisions > 0, key=KEY)
    assert one_run.event_rate == one_run.average_precision == events.Estimate(1.0, None, None)
    assert one_run.onset_event_rate == one_run.onset_average_precision == UNDEFINED


@pytest.mark.parametrize("values", [[3.0], [2.0, 3.0, 4.0], [0.0] * 16, [0.1] * 7])
def test_few_or_equal_runs_give_a_mean_no_interval(values):
    found = events.mean_interval(values, key=KEY)
    assert (found.value, found.low, found.high) == (pytest.approx(np.mean(values)), None, None)


def test_the_mean_interval_holds_students_and_nears_it_with_many_runs():
    values = np.random.default_rng(0).normal(size=3000)
    found = events.mean_interval(values)
    low, high = stats.t.interval(0.95, 2999, values.mean(), stats.sem(values))
    assert found.low < low < high < found.high < found.low + 1.15 * (high - low)


def test_the_interval_of_a_share_stays_between_0_and_1():
    found = events.mean_interval([0.0, 0.0, 0.1, 0.9], at_most=1.0)
    assert (found.low, found.high) == (0, 1)


@pytest.mark.parametrize("runs", [4, 8, 16])
@pytest.mark.parametrize(
    "law", [stats.norm(), stats.lognorm(1), stats.poisson(0.5), stats.beta(50, 1)]
)
def test_the_mean_interval_covers_the_truth_with_few_runs(law, runs):
    found = map(events.mean_interval, law.rvs((1000, runs), random_state=0).astype(float))
    truth = law.mean()
    assert np.mean([i.low <= truth <= i.high for i in found if i.low is not None]) >= 0.9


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
