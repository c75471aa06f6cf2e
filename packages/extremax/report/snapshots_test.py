from unittest.mock import Mock

import numpy as np
import pytest

from extremax.events import Estimate
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import TrialScores
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.source import Given
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.records import RecordedProblem
from extremax.pipeline.runs.grids import Grid
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.settings import Plan
from extremax.report import snapshots

VALUES = np.sin(np.arange(200.0))
PLAN = Plan(150, horizon=4, lead=2, rank=2)


@pytest.fixture(autouse=True)
def _without_the_shared_warnings(monkeypatch):
    monkeypatch.setattr(snapshots.setup_warnings, "wrong_side", lambda found: [])
    monkeypatch.setattr(snapshots.warnings, "classifiers", lambda found: [])


def request(windows=5000, values=VALUES, name="drag", grid=None):
    data = Mock(spec=Recorded, grid=grid or Grid((2,), (), ()), plan=PLAN, delays=None)
    data.record, data.quantity = (
        Mock(snapshots=values, lengths=[200], unit=None),
        Mock(values=values),
    )
    learned = Mock(spec=Learned, windows=windows, trainable=windows >= 100)
    return RecordedProblem(data, learned if windows else Mock(spec=Given), name, (), ["u", "v"])


def found(events=(20, 20), forecasts=True, explained=None):
    """With no modes."""
    training = Mock(series=[VALUES[:150]])
    known = Mock(spec=Mechanism, plan=PLAN, training=training, test=Mock(), threshold=0.9)
    known.configure_mock(balanced=None, surrogate=None, explained=explained)
    known.forecasts = {"POD": None} if forecasts else {}
    known.events_in = lambda runs: events[runs is not training]
    return known


def test_enough_data_give_no_warning():
    assert snapshots.doubts(request(), found()) == []


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"windows": 50}, "Too little data: of 200 snapshots, 50 can be trained on"),
        ({"windows": 999}, "Little data: only 999 snapshots"),
        ({"values": 1e4 + VALUES}, "The drag varies by under 0.1% of its size"),
        ({"name": "mean square"}, "as in --quantity u."),
    ],
)
def test_each_weakness_of_the_data_is_one_warning(changes, part):
    (warning,) = snapshots.doubts(request(**changes), found())
    assert part in warning


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"events": (20, 19)}, "Too few events for firm scores"),
        ({"events": (4, 3), "forecasts": False}, "hold 4 and the test data 3. A forecaster needs"),
        ({"events": (9, 0), "forecasts": False}, "lower the threshold"),
        ({"events": (9, 3), "forecasts": False}, "An event is always within the lead"),
        ({"explained": 0.7}, "70% of its variance, so the modes are those of that fit"),
        ({"explained": 0.3}, "no modes are given"),
    ],
)
def test_each_weakness_of_the_result_is_one_warning(changes, part):
    (warning,) = snapshots.doubts(request(), found(**changes))
    assert part in warning


def test_the_notes_say_what_was_chosen_for_the_user():
    data = request(grid=Grid((8, 6), (0, 1), (True, False))).data
    (shape,) = snapshots.notes(data, True, None)
    assert shape.endswith("Taken as space: axis 0 (periodic) and axis 1 (not periodic).")
    _, horizon, gradients = snapshots.notes(data, False, 200)
    assert horizon.endswith("a tenth of a trajectory: 4.")
    assert "those of the test data are not used" in gradients
    assert snapshots.notes(data, True, 50)[1].startswith("All 50 gradients are used")


def test_the_findings_give_the_split_and_why_there_is_no_controller():
    split, own = snapshots.results(request(windows=0), found(), None)
    assert split.startswith("Of 200 snapshots, the first 150 train and the rest test.")
    assert "drag above 0.9; the training data hold 20 events" in split
    assert own.startswith("The gradients are your own")


@pytest.mark.parametrize(
    ("left", "part"), [(6, "no gain made them fewer"), (2, "and 2 under the SVM law at gain 0.5")]
)
def test_a_controller_is_claimed_only_if_it_prevents_an_event(left, part):
    def scores(events):
        some = Estimate(events / 100, None, None)
        return TrialScores(8, events, events, (), some, 1.0, some, some)

    outcome = Mock(spec=Control, search=GainSearch([0.5], [scores(left)], scores(6)))
    said = snapshots.results(request(), found(), outcome)[-1]
    assert said.startswith("The surrogate repeats 6 of 8 training events")
    assert part in said
