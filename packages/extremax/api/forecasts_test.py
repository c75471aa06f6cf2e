"""Forecasts from data alone, where the truth is known."""

import jax
import numpy as np
import pytest

import extremax
from extremax.report import returns

KEY = jax.random.key(0)
LEAD, THRESHOLD, NOISE = 3, 1.2, 0.005


def henon(length, seed):
    """One variable of the Hénon map, clean and with noise. Its last two values are a state."""
    rng, x = np.random.default_rng(seed), np.zeros(length + 100)
    x[1] = rng.uniform(0, 0.1)
    for k in range(2, len(x)):
        x[k] = 1 - 1.4 * x[k - 1] ** 2 + 0.3 * x[k - 2]
    return x[100:], (x[100:] + NOISE * rng.normal(size=length)).astype(np.float32)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("henon") / "run"


@pytest.fixture(scope="module")
def result(folder):
    settings = {"horizon": LEAD, "threshold": THRESHOLD, "recipe": {"updates": 20}, "out": folder}
    return extremax.analyze_snapshots(henon(3000, 0)[1], "max", key=KEY, **settings)


@pytest.mark.slow
def test_one_series_gets_delays_a_fitted_map_and_no_controller(result):
    assert result.delays.copies >= 2
    assert result.summary["surrogate"]["network"].startswith("a polynomial map")
    deviances = result.summary["surrogate"]["validation_deviance"]
    assert deviances["field"] < deviances["perceptron"]
    assert result.projection.state_shape == (result.delays.copies, 1)
    assert result.controller is None
    assert result.summary["season"] is None


@pytest.mark.slow
def test_probabilities_on_a_fresh_run_match_the_rates_and_beat_persistence(result, folder):
    fresh, span = henon(4000, 1)[1], result.delays.span
    given = np.asarray(extremax.load(folder / "forecaster").along(fresh))[:-LEAD]
    followed = np.lib.stride_tricks.sliding_window_view(fresh[span:], LEAD + 1).max(1) > THRESHOLD
    for at in (given < 0.1, (given >= 0.1) & (given < 0.9), given >= 0.9):
        assert given[at].mean() == pytest.approx(followed[at].mean(), abs=at.sum() ** -0.5 * 1.5)
    assert np.mean((given - followed) ** 2) < 0.15 * followed.var()
    scored = result.summary["probability"]
    assert scored["scores"]["forecast"].brier.high < 0.5 * scored["scores"]["persistence"].brier.low
    assert scored["skill_over_best_baseline"].low > 0
    # A history, a state, and a state under `jit` all give the same.
    state = result.delays.embed(fresh[:50, None])[-1]
    found = [result.probability(fresh[:50]), jax.jit(result.probability)(state)]
    np.testing.assert_allclose(found, given[49 - span], atol=1e-3)


@pytest.mark.slow
def test_ensembles_follow_the_truth_and_their_spread_is_their_error(result):
    clean, noisy = henon(2100, 2)
    now = np.arange(20, 2020, 20)[:, None]
    forecast = jax.jit(jax.vmap(lambda history, key: result.ensemble(history, 4, key=key)))
    members = np.asarray(forecast(noisy[now + np.arange(-15, 1)], jax.random.split(KEY, len(now))))
    assert members.shape == (len(now), 64, 4)
    error = np.sqrt(np.mean((members.mean(1) - clean[now + np.arange(1, 5)]) ** 2))
    assert error < 0.1 * clean.std()
    assert 0.5 * error < np.sqrt(members.var(1).mean()) < 3 * error


def test_a_season_is_stated_and_does_not_pass_for_skill():
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * np.arange(4000) / 50
    states = np.c_[np.sin(phase), np.cos(phase)] + 0.3 * rng.normal(size=(4000, 2))
    settings = {"horizon": 5, "threshold": 1.2, "gradients": rng.normal(size=(99, 2)), "key": KEY}
    result = extremax.analyze_snapshots(states, lambda x: x[0], **settings)
    assert result.summary["season"]["period"] == pytest.approx(50, rel=1e-3)
    found = result.summary["probability"]
    assert found["scores"]["forecast"].skill.low > 0
    assert found["best_baseline"].startswith("season")
    assert any("not clearly better than season" in warning for warning in result.warnings)
    with pytest.raises(ValueError, match="needs a surrogate"):
        result.ensemble(states[:9], 3, key=KEY)


def test_return_periods_of_low_events_and_of_runs_with_none():
    values = np.random.default_rng(0).exponential(size=(4, 5000))
    series = {"free": list(values), "held": list(values / 10)}
    section = returns.section(series, 5.0, 0, 2.0, "depth", sign=-1)
    free, held = section.figures["returns"].values()
    assert free["period"].low < 2 * np.exp(5) < free["period"].high
    level = free["levels"]["10000"]
    assert level.low < -np.log(10000 / 2) < level.high
    assert (held["events"], held["period"].low) == (0, pytest.approx(40000 / -np.log(0.025)))
    assert "held, over 10800" in section.findings[0]
    assert section.draw()[0].png.startswith(b"\x89PNG")
