import numpy as np
import pytest
from scipy import signal

from extremax.pipeline.regime import drifting, regular
from extremax.pipeline.runs.scales import Entries
from extremax.pipeline.runs.source import Runs

T = 0.1 * np.arange(4000)
NOISE = np.random.default_rng(0).normal(size=(4, 4000))


def logistic(rate, x=0.3):
    return np.array([x := rate * x * (1 - x) for _ in T])


@pytest.mark.parametrize(
    ("run", "regime"),
    [
        (np.exp(-0.003 * T) * np.sin(T), "settles"),
        (300 + np.exp(-T), "settles"),
        (logistic(2.9), "settles"),
        (np.sin(T) + np.exp(-0.05 * T), "periodic"),
        (np.exp(8 * np.sin(0.93 * T)), "periodic"),
        (logistic(3.55), "periodic"),
        (logistic(3.6), None),
        (logistic(3.9), None),
        (np.sin(T) + 4 * (np.arange(4000) == 3900), None),
        (np.sin(T) * (1 + 0.1 * np.sin(0.003 * T**1.3)), None),
        (signal.lfilter([1], [1, -0.99], NOISE[0]), None),
    ],
)
def test_the_regime_of_a_quantity(run, regime):
    assert regular([np.float32(run)]) == regime


def test_one_irregular_run_is_enough():
    assert regular([np.sin(T), np.exp(-T), logistic(3.9)]) is None


def test_a_drift_is_told_from_a_transient_and_from_an_entry_without_effect():
    entries = [0.02 * T + NOISE, np.exp(-0.01 * T) + 0 * NOISE, NOISE.cumsum(1), T + 0 * NOISE]
    states, unrelated = np.stack(entries, -1), np.arange(4) == 3
    runs = Runs(NOISE, {"state": states}, 1, [4000] * 4, states[:, -1])
    assert drifting(runs) == [0, 3]
    assert drifting(Runs(**vars(runs) | {"entries": Entries(unrelated=unrelated)})) == [0]
