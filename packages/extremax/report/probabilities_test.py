from unittest.mock import Mock

import numpy as np
import pytest

from extremax.events import Estimate, Reliability, Season
from extremax.pipeline.forecast.baselines import Calendar
from extremax.pipeline.forecast.probability import OURS, Probabilities
from extremax.report import probabilities
from extremax.surrogates import Forecaster

GOOD = Estimate(0.4, 0.3, 0.5)


def section(gain=GOOD, observed=(0.2, 0.5, 0.8)):
    rates = tuple(Estimate(rate, rate - 0.05, rate + 0.05) for rate in observed)
    scores = {
        name: Reliability(Estimate(brier, None, None), GOOD, (0.2, 0.5, 0.8), rates, (9, 9, 9))
        for name, brier in ((OURS, 0.03), ("persistence", 0.05))
    }
    skill, forecaster = {OURS: {1: GOOD, 2: gain}}, Mock(spec=Forecaster, dt=0.5)
    onsets, gains = dict.fromkeys(scores, GOOD), {"persistence": gain}
    found = Probabilities("an SVM", forecaster, {}, scores, "persistence", skill, onsets, gains)
    return probabilities.section(found)


def test_a_good_forecast_is_set_beside_its_baselines():
    found = section()
    assert "its Brier score is 0.03, against 0.05 for persistence" in found.findings[0]
    assert not found.warnings
    assert [row[0] for row in found.tables[0].rows] == ["an SVM", "persistence"]
    assert found.draw()[0].png.startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("gain", "warns"),
    [
        ((0.3, -0.1, 0.6), True),
        ((0.005, None, None), True),
        ((None, None, None), True),
        ((0.3, 0.1, 0.5), False),
    ],
)
def test_skill_that_may_be_none_is_a_warning(gain, warns):
    said = section(Estimate(*gain)).warnings
    assert any("not clearly better than persistence" in each for each in said) == warns


def test_one_stray_bin_is_chance_and_two_are_not():
    assert not section(observed=(0.4, 0.5, 0.8)).warnings
    assert not section(observed=(0.26, 0.56, 0.8)).warnings
    assert section(observed=(0.4, 0.7, 0.8)).warnings[0].startswith("In 2 of 3 bins")


def test_a_trend_is_told_in_the_users_sign():
    calendar = Calendar(Season(365.0, 0.002, 0.0, (), 0.6, 0.1), np.zeros(1), np.zeros(1))
    found = probabilities.season(calendar, "flow", -1)
    assert "a cycle of 365 snapshots, with 60% of its variance" in found.findings[0]
    assert "a trend of -0.002 a snapshot, with 10%" in found.findings[0]
    assert found.figures["season"]["slope"] == -0.002


def test_what_is_absent_keeps_its_key():
    both = probabilities.section(None) + probabilities.season(None, "flow")
    assert (both.figures, both.findings) == ({"probability": None, "season": None}, ())
