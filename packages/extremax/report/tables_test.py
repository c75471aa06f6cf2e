from dataclasses import replace

from extremax.events import Estimate, Scores
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.side_effects import SideEffects
from extremax.pipeline.control.trials import FREE, TrialScores
from extremax.report import tables

ZERO = Estimate(0.0, 0.0, 0.0)
WILD = TrialScores(16, 1200, 9, (), Estimate(0.02, 0.01, 0.03), 3.5, ZERO, ZERO, steps=100)
CALM = replace(WILD, events=0, runs_with_events=0, time_above=ZERO, peak=1.0)


def cells(table, name):
    (row,) = [row for row in table.rows if row[0] == name]
    return dict(zip(table.header, row, strict=True))


def test_a_trial_is_one_row_and_a_blow_up_is_named():
    table = tables.control({FREE: WILD, "law": replace(CALM, peak=None)})
    assert table.rows[0][:5] == [FREE, "1,200", "9 of 16", "3.5", "2.00% (1.00%–3.00%)"]
    assert cells(table, "law")["peak"] == "blew up"
    assert "effort" not in table.header


def test_low_events_are_shown_in_the_users_sign():
    row = cells(tables.control({FREE: WILD}, sign=-1), FREE)
    assert row["lowest"] == "-3.5"
    assert "time below threshold" in row


def test_side_effects_come_last_after_a_jobs_own_columns():
    gentle = replace(CALM, side_effects=SideEffects(0.01, None, 0.9, 0.2, 1.0, 3.5, 0.5))
    table = tables.control({FREE: WILD, "law": gentle}, note="Ours.", more={"own": ["a", "b"]})
    assert table.header[-4:] == ["own", "effort", "spread kept", "shift"]
    assert table.rows[0][-4:] == ["a", *["undefined"] * 3]
    assert table.rows[1][-4:] == ["b", "1.00%", "0.90", "0.20"]
    assert table.caption.startswith("Ours. Events")
    assert "The last three" in table.caption


def test_a_search_shows_every_gain_and_says_which_law_was_given_up():
    search = GainSearch([0.1, 0.4], [WILD, CALM], WILD)
    table = tables.gains(search, "From bursts.")
    assert [row[0] for row in table.rows] == [FREE, "gain 0.1", "gain 0.4"]
    assert table.caption == "From bursts."
    hopeless = GainSearch([1.0], [replace(WILD, steps=10)], WILD)
    names = [row[0] for row in tables.candidates({"A": search, "B": hopeless}, 1).rows]
    assert names == [FREE, "A at gain 0.4", "B at gain 1 (given up)"]


def test_each_score_stands_under_its_name():
    scores = Scores(*(Estimate(x, None, None) for x in (0.1, 0.2, 0.3, 0.4, None)))
    row = cells(tables.scores("", "", {"POD": scores}), "POD")
    assert (row["true nominal rate"], row["onset average precision"]) == ("0.20", "undefined")


def test_settings_read_as_they_are_typed():
    table = tables.settings({"gains": (1, 2.5), "rank": None, "seed": 0}, "")
    assert table.rows == [["gains", "1 2.5"], ["rank", "not set"], ["seed", "0"]]
