from unittest.mock import Mock

import numpy as np
import pytest

from extremax.pipeline.gradients.checks import Agreement, ForecastErrors, SurrogateChecks
from extremax.pipeline.gradients.training import Surrogates
from extremax.report import pictures, surrogate
from extremax.surrogates._polynomial import PolynomialField


def checks(ratio=0.1, cosine=0.99, skipped=0, hidden=0):
    network = Mock(spec=PolynomialField, inner=np.zeros(hidden), depth=1, degree=2)
    training = Mock(skipped=skipped, checked_at=(0, 9), errors=(1.0, np.inf), persistence=0.5)
    trained = Mock(spec=Surrogates, halves=(), trainings=(training,), deviances={})
    trained.surrogate.network = network
    errors = ForecastErrors(ratio * np.array([0.5, 0.8]), np.array([0.5, 0.8]), 1.0)
    return SurrogateChecks(trained, errors, cosine and Agreement(np.array([1, cosine]), 3, 1000))


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"ratio": 0.6}, "The surrogate is poor: its error is 60%"),
        ({"ratio": 1.0, "cosine": None}, "The surrogate forecasts no better than persistence"),
        ({"cosine": 0.9}, "Two surrogates disagree on the modes (cosine 0.900)"),
        ({"skipped": 2}, "Training skipped 2 updates"),
    ],
)
def test_each_failed_check_is_one_warning(changes, start):
    (warning,) = surrogate.warnings(checks(**changes))
    assert warning.startswith(start)


def test_a_surrogate_at_the_limits_is_trusted_with_no_warning():
    found = checks(0.5, 0.95)
    assert surrogate.warnings(found) == []
    assert surrogate.summary(found)["trusted"]


def test_the_finding_gives_both_checks():
    said = surrogate.finding(checks())
    assert said.startswith("The surrogate is a polynomial vector field of degree 2. ")
    assert "is 0.05 standard deviations, against 0.5 for persistence" in said
    assert "2 ahead it is 0.08, against 0.8" in said
    assert "A second training, from other weights" in said
    assert "cosine of 0.990" in said
    assert surrogate.network(checks(hidden=8)).endswith("with 8 hidden units for the rest")
    assert pictures.surrogate(checks()).png.startswith(b"\x89PNG")


def test_a_check_that_was_not_made_is_not_shown():
    assert "second" not in surrogate.finding(checks(cosine=None))
    assert [row[1] for row in surrogate.table(checks(cosine=None)).rows] == ["0.100"]
    assert [row[1] for row in surrogate.table(checks()).rows] == ["0.100", "1.000, 0.990"]
