from unittest.mock import Mock

import numpy as np

from extremax.events import Estimate, Scores
from extremax.events._intervals import Jackknife
from extremax.pipeline.forecast.leads import ACCURACY, LeadStudy, Skill
from extremax.pipeline.runs.source import Runs
from extremax.report import claims, leads


def skill(value, onset=0.5, converged=True):
    """The same score whichever group of runs is left out."""
    scores = Scores(*[Estimate(value, None, None)] * 3, *[Estimate(onset, None, None)] * 2)
    jackknife = {ACCURACY: Jackknife(value, np.full(5, value), 5, 0.0)}
    return Mock(spec=Skill, scores=scores, converged=converged, jackknife=jackknife)


def test_forecasters_are_compared_at_short_leads_or_else_the_shortest():
    assert leads.over(leads.short([0.0, 8.0, 16.0])) == "over leads 0 to 8"
    assert leads.over(leads.short([32.0, 16.0])) == "at lead 16"


def test_a_loss_at_a_long_lead_does_not_count_against_a_gain():
    ours, theirs = {4.0: skill(0.9), 32.0: skill(0.1)}, {4.0: skill(0.8), 32.0: skill(0.9)}
    claim = leads.gain("it wins", [(ours, theirs)])
    assert claim.verdict == claims.CONFIRMED
    assert "nominal rates, at lead 4, is +0.100" in claim.evidence
    assert leads.gain("it ties", [(ours, theirs)], -leads.TIE, leads.TIE).verdict == claims.REFUTED


def test_a_table_leaves_out_a_lead_at_which_nothing_is_defined():
    curves = {"A": {0.0: skill(0.9, None), 4.0: skill(0.8, converged=False)}}
    section = leads.forecasts(curves, ["event_rate", leads.ONSET])
    rates, onsets = section.tables
    assert (rates.header, rates.rows) == (["forecast from", "0", "4"], [["A", "0.90", "0.80"]])
    assert (onsets.header, onsets.rows) == (["forecast from", "4"], [["A", "0.50"]])
    (warning,) = section.warnings
    assert warning.startswith("The SVM on A at lead 4 hit its iteration cap")
    assert leads.picture({"rank 2": curves}, "").png.startswith(b"\x89PNG")


def test_the_amount_of_data_is_in_time_units(monkeypatch):
    monkeypatch.setattr(leads.warnings, "runs", lambda *given: [f"gap of {given[-1]} steps"])
    training, test = (Mock(spec=Runs, lengths=n, dt=0.5) for n in ([2000, 2000], [600]))
    study = Mock(spec=LeadStudy, training=training, test=test, threshold=0.25)
    study.events_in = lambda runs, gap: 30 if runs is training else 4
    section = leads.data(study, 4.0, "drag")
    assert section.findings[0].startswith("An event is drag above 0.25.")
    assert (
        "training runs hold 30 in 2,000 time units. The test runs hold 4 in" in section.findings[0]
    )
    assert section.figures["test"] == {"time": 300, "events": 4}
    assert section.warnings == ["gap of 8 steps"]
