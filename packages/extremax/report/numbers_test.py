import pytest

from extremax.events import Estimate, Scores
from extremax.report import numbers


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((0.1, -0.2, 0.3), "0.10 (-0.20 to 0.30)"),
        ((0.1, 0.0, 0.3), "0.10 (0.00–0.30)"),
        ((1.0, 1.0, 1.0), "1.00"),
        ((0.5, None, None), "0.50"),
    ],
)
def test_an_interval_is_shown_only_if_it_has_a_width_and_never_reads_as_a_minus(ends, text):
    assert numbers.interval(Estimate(*ends)) == text


def test_counts_agree_with_their_noun():
    said = [numbers.counted(count, "event") for count in (0, 1, 1200)]
    assert said == ["no event", "1 event", "1,200 events"]


def test_zero_is_a_number_and_none_is_not():
    assert [numbers.number(x) for x in (0.0, None, 1234.5)] == ["0", "undefined", "1.23e+03"]


def test_low_events_turn_an_interval_round():
    estimate = Estimate(2.0, 1.0, None)
    assert numbers.signed(estimate, 1) is estimate
    assert numbers.signed(estimate, -1) == Estimate(-2.0, None, -1.0)
    assert numbers.signed(None, -1) is None
    assert (numbers.side(1), numbers.side(-1)) == ("above", "below")


def test_the_papers_two_rates_keep_their_names():
    scores = Scores(*(Estimate(x, None, None) for x in (0.1, 0.2, 0.3, 0.4, 0.5)))
    assert numbers.rates(scores) == {"true event rate": "0.10", "true nominal rate": "0.20"}
