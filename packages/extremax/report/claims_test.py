import pytest

from extremax.events import Estimate
from extremax.report import claims
from extremax.report.claims import CONFIRMED, REFUTED, UNSETTLED, Claim

LOW, MIDDLE, HIGH = Estimate(1.0, 0.5, 1.5), Estimate(2.0, 1.2, 2.8), Estimate(4.0, 3.0, 5.0)
UNKNOWN = Estimate(None, None, None)


@pytest.mark.parametrize(
    ("bounds", "verdict"),
    [
        ((0,), CONFIRMED),
        ((0.5,), UNSETTLED),
        ((2,), REFUTED),
        ((0, 2), CONFIRMED),
        ((0, 1), UNSETTLED),
        ((0, 0.4), REFUTED),
    ],
)
def test_the_whole_interval_decides(bounds, verdict):
    assert claims.within("it holds", "It", LOW, *bounds).verdict == verdict


def test_a_claim_states_its_figure_and_its_criterion():
    claim = claims.within("it helps", "The gain", Estimate(0.012, -0.004, 0.028), 0)
    assert str(claim) == (
        "Unsettled: it helps. The gain is +0.012 (-0.004 to +0.028) (criterion: above 0)."
    )
    claim = claims.within("it ties", "It", UNKNOWN, -1, 1)
    assert claim == Claim("it ties", UNSETTLED, "It is undefined (criterion: between -1 and 1).")


@pytest.mark.parametrize(
    ("estimates", "verdict"),
    [
        ([LOW, HIGH], CONFIRMED),
        ([LOW, MIDDLE, HIGH], UNSETTLED),
        ([LOW, HIGH, MIDDLE], REFUTED),
        ([LOW, UNKNOWN], UNSETTLED),
    ],
)
def test_a_rise_needs_every_interval_above_the_last(estimates, verdict):
    assert claims.rising("it rises", estimates, "").verdict == verdict


def test_one_failure_refutes_a_rule_but_only_unsettles_repeats():
    cases = [True, True], [True, False], [False, False]
    assert [claims.always("", c, "").verdict for c in cases] == [CONFIRMED, REFUTED, REFUTED]
    assert [claims.repeatedly("", c, "").verdict for c in cases] == [CONFIRMED, UNSETTLED, REFUTED]


def test_a_handicapped_method_can_win_but_not_lose():
    won, lost = Claim("it wins", CONFIRMED, "By 1."), Claim("it wins", REFUTED, "By -1.")
    assert claims.handicapped(won, "Few data.") == won
    assert claims.handicapped(lost, "Few data.") == Claim("it wins", UNSETTLED, "By -1. Few data.")
