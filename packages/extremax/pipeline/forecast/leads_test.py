import numpy as np
import pytest
import scipy.stats

from extremax.events import Estimate
from extremax.pipeline.forecast.leads import Skill, contrast
from extremax.report import claims

RNG = np.random.default_rng(0)
LABELS = [np.arange(40) < 20] * 8


def skill(hits):
    """Run i warns of `hits[i]` of its 20 events, and of nothing else."""
    decisions = [np.where(np.arange(40) < n, 1.0, -1.0) for n in hits]
    return Skill(decisions, LABELS, [np.zeros(40, bool)] * 8, True)


def test_with_equal_runs_a_contrast_is_the_paired_t_interval_widened_for_unseen_events():
    first = RNG.integers(4, 18, 8)
    second = first - RNG.integers(0, 3, 8)
    expected = scipy.stats.ttest_rel(first / 20, second / 20).confidence_interval()

    found = contrast("event_rate", [(1.0, skill(first)), (-1.0, skill(second))])

    assert found.value == pytest.approx((first - second).mean() / 20)
    reach = np.hypot((expected.high - expected.low) / 2, 1 - 0.05 ** (1 / 8))
    assert (found.low, found.high) == pytest.approx((found.value - reach, found.value + reach))


def test_a_contrast_of_undefined_scores_is_undefined():
    calm = [np.zeros(9, bool)] * 3
    nothing = Skill([np.ones(9)] * 3, calm, calm, True)
    assert contrast("event_rate", [(1.0, nothing)]).value is None


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.1, 0.9, claims.CONFIRMED),
        (-0.1, 0.5, claims.UNSETTLED),
        (0.5, 1.1, claims.UNSETTLED),
        (-0.9, -0.1, claims.REFUTED),
        (1.1, 1.2, claims.REFUTED),
        (None, None, claims.UNSETTLED),
    ],
)
def test_a_verdict_needs_the_whole_interval(low, high, verdict):
    assert claims.within("it holds", "It", Estimate(0.5, low, high), 0, 1).verdict == verdict
