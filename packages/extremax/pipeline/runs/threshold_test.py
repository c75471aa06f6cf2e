import numpy as np
import pytest
from scipy.signal import lfilter

from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.threshold import default_threshold


def red_noise(seed):
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=(4, 32_000)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "heavy",
    [np.exp, lambda x: (1 - np.tanh(x / 3)) ** -1.5, lambda x: x],
    ids=["lognormal", "power", "normal"],
)
def test_more_data_never_leave_fewer_events(heavy, seed):
    counts = []
    for length in (1000, 2000, 4000, 8000, 16_000, 32_000):
        series = list(heavy(red_noise(seed))[:, :length])
        found = default_threshold(series, 10)
        counts.append(count_events(series, found.level, 10))
    assert found.rule == "tail"
    assert (np.diff(np.maximum(counts, 25)) >= 0).all()
    assert counts[-1] > 100


@pytest.mark.parametrize("bursts", [4, 40, 400])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (-5e3, 1e3), (1, 1e-3)])
def test_events_are_the_bursts_and_not_the_swings(bursts, offset, unit):
    generator = np.random.default_rng(bursts)
    heights = generator.uniform(0.5, 1, 4000)
    heights[generator.permutation(2000)[:bursts] * 2 + 1] = generator.uniform(2, 3, bursts)
    series = np.outer(heights, np.sin(np.pi * np.arange(12) / 6)).ravel() * unit + offset
    found = default_threshold([series], 2)
    assert found.rule == "bursts"
    assert count_events([series], found.level, 2) == bursts


def test_a_few_high_peaks_of_a_smooth_tail_are_no_bursts():
    """The highest of one Lorenz-96 ensemble's energy: four stand apart, and the next nearly tie."""
    highest = [4.92, 4.56, 4.51, 4.42, 3.88, 3.88, 3.87, 3.83, 3.83, 3.82, 3.81, 3.81, 3.8, 3.77]
    rest = 3.75 * np.sqrt(np.log(1500 / np.arange(15, 1500)) / np.log(100))
    series = np.outer(np.r_[rest, highest], np.sin(np.pi * np.arange(12) / 6)).ravel()
    assert default_threshold([series], 2).rule != "bursts"


def test_one_wild_value_does_not_set_the_level():
    series = red_noise(0)
    plain = default_threshold(list(series), 10)
    series[0, 100] = 1e6
    assert default_threshold(list(series), 10).level == pytest.approx(plain.level, rel=1e-2)


def test_runs_that_settle_high_do_not_set_the_level():
    series = red_noise(0)
    plain = default_threshold(list(series), 10)
    series[0, -4000:] = 30 - 1e-3 * np.exp(-np.arange(4000) / 500)
    assert default_threshold(list(series), 10).level == pytest.approx(plain.level, rel=0.05)
