"""Return levels, against pyextremes and against tails that are known."""

import numpy as np
import pytest
from scipy import signal, stats

from extremax import events


def clustered(seed, size=20_000):
    noise = np.random.default_rng(seed).standard_t(6, size)
    return signal.lfilter([1], [1, -0.7], noise).astype(np.float32)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("power", [1.0, 0.3])
def test_peaks_levels_and_periods_agree_with_pyextremes(power):
    import pandas as pd
    import pyextremes

    values = np.abs(clustered(0)) ** power
    threshold = float(np.quantile(values, 0.98))
    days = pd.date_range("1950", periods=len(values), freq="D")
    oracle = pyextremes.EVA(pd.Series(values.astype(float), days))
    oracle.get_extremes("POT", threshold=threshold, r="5D")
    oracle.fit_model(distribution="genpareto")

    tail = events.fit_tail([values], threshold, gap=5, dt=1 / 365.2425)

    np.testing.assert_allclose(tail.peaks, np.sort(oracle.extremes)[::-1])
    for years in (1, 10, 100, 1000):
        level = tail.return_level(years)
        assert level.value == pytest.approx(oracle.get_return_value(years)[0], rel=1e-3)
        assert level.low < level.value < level.high
        assert tail.return_period(level.value).value == pytest.approx(years)
        assert tail.return_period(level.high).low == pytest.approx(years, rel=0.02)


@pytest.mark.parametrize("shape", [-0.3, 0.2])
def test_intervals_cover_the_true_level(shape):
    rng, covered = np.random.default_rng(1), 0
    truth = stats.genpareto.isf(1 / 200, shape)
    for _ in range(60):
        values = np.full(4000, -1.0)
        peaks = stats.genpareto.rvs(shape, size=rng.poisson(80), random_state=rng)
        values[2 * rng.choice(2000, len(peaks), replace=False)] = peaks
        level = events.fit_tail([values], 0.0).return_level(200 * 50)
        covered += level.low <= truth <= level.high
    assert covered >= 54


def test_a_bounded_tail_is_never_passed_beyond_its_end():
    values = np.zeros(1000)
    values[::2] = np.random.default_rng(2).uniform(1, 2, 500)
    tail = events.fit_tail([values], 1.0)
    assert tail.shape == pytest.approx(-1, abs=0.1)
    assert tail.return_level(1e9).high < 2.05
    assert tail.return_period(3.0).value == np.inf


def test_an_event_never_spans_two_runs():
    tail = events.fit_tail([[1.0 + i] for i in range(10)], 0.0, gap=5)
    assert (len(tail.peaks), tail.duration) == (10, 10)


def test_what_a_tail_cannot_say_is_refused():
    values = clustered(3)
    with pytest.raises(ValueError, match="at least 10 separate events"):
        events.fit_tail([values], float(values.max()) - 1e-3)
    with pytest.raises(ValueError, match="maximum over space"):
        events.fit_tail([values.reshape(-1, 4)], 3.0)
    tail = events.fit_tail([values], 4.0)
    with pytest.raises(ValueError, match="lower threshold"):
        tail.return_level(2)
    with pytest.raises(ValueError, match="below the threshold"):
        tail.return_period(3.0)
