import numpy as np
import pytest

from extremax.pipeline.rare.rates import Rates, doubts

LEVELS = np.arange(5.0)


def rates(factors=1.0, ancestors=500, lost=0.0):
    noise = np.random.default_rng(0).lognormal(0, 0.1, (4, 16, 1))
    return Rates(LEVELS, noise * factors * 100.0**-LEVELS, np.ones(ancestors), lost, 0)


def test_a_level_is_interpolated_and_never_extrapolated():
    level = rates().level(1e-5)
    assert level.low < level.value == pytest.approx(2.5, abs=0.01)
    assert rates().level(1e-9).value is None


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"factors": (np.arange(16) < 7)[:, None]}, ["not reached"]),
        ({"ancestors": 10}, ["few ancestors"]),
        ({"factors": np.where(np.arange(16) == 3, 100, 1)[:, None]}, ["wide"]),
        ({"factors": np.tile([1, 2], 8)[:, None]}, ["scores"]),
        ({"factors": np.array([1, 1, 2, 2])[:, None, None]}, ["trend"]),
        ({"lost": 1e-8}, ["blow-ups"]),
    ],
)
def test_each_way_to_be_wrong_has_its_doubt(changes, expected):
    assert doubts(rates(**changes), 4.0) == expected


def test_a_bound_rests_on_a_level_that_all_repeats_agree_on():
    found = rates(np.where((np.arange(16)[:, None] == 3) & (LEVELS > 2), 100, 1))
    assert 1e-4 < found.bound(4.0, sound=True) < 1.2e-4
