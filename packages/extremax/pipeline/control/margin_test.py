import pytest

from extremax.events import Estimate
from extremax.pipeline.control.margin import ModelError, robustness_of


@pytest.mark.parametrize(
    ("trials", "margin"),
    [
        ([(0.01, 0, 0.0), (0.03, 9, 0.2), (0.1, 0, 0.0)], 0.01),
        ([(-0.1, 0, None), (0.1, 0, 0.0)], 0.1),
        ([(-0.1, 2, None), (0.1, 0, 0.0)], 0),
        ([(-0.1, 0, None), (0.1, 0, None)], 0),
    ],
)
def test_a_margin_needs_a_trial_that_holds_and_none_that_fails_before(trials, margin):
    time = Estimate(0.0, None, None)
    errors = [ModelError("args", size, 8, n, 40, time, time, left) for size, n, left in trials]
    assert robustness_of(errors, "args").error == margin
