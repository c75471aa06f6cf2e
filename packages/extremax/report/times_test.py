import numpy as np
import pytest

from extremax.report import times


@pytest.mark.parametrize(
    ("time", "unit", "said"),
    [
        (10800, "seconds", "3 hours"),
        (5400, "s", "90 minutes"),
        (1, "days", "1 day"),
        (3 * 30.4368, "days", "3 months"),
        (0.004, "seconds", "4 milliseconds"),
        (48, "hours since 1990-01-01", "2 days"),
        (5, "working days", "5 working days"),
        (2610, "working days", "10 years"),
        (2.5, "turns", "2.5 turns"),
        (10800, "", "1.08e+04"),
    ],
)
def test_durations(time, unit, said):
    assert times.duration(time, unit) == said


def test_return_periods_reach_a_century_from_any_record_of_a_year():
    assert times.return_periods(500, "days") == pytest.approx([365.25, 3652.5, 36525])
    assert times.return_periods(3000, "hours") == pytest.approx([240, 2400, 24000])
    assert times.return_periods(3000, "") is None


def test_dates_are_no_finer_than_they_must_be():
    days = np.array(["2020-01-01", "2020-01-03"], "M8[us]")
    assert times.moments(days)[1] == "2020-01-03"
    assert times.moments(days + np.timedelta64(3, "h"))[1] == "2020-01-03 03:00"
