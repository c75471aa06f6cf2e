"""`analyze` on systems where a law that only removes the events does harm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, solvers
from extremax.jobs.gallery.systems import examples
from extremax.pipeline.control.candidates import RingLaw
from extremax.pipeline.control.stage import Family
from extremax.report import harm
from extremax.store.run_folder import read_results

KEY = jax.random.key(0)
SMALL = {"gradient_samples": 1000, "classifier_samples": 2000, "key": KEY}
IKEDA_STARTS = (np.random.default_rng(0).normal([0.3, 0], 0.02, (16, 2))).astype(np.float32)


def ikeda(x, y, xp=jnp):
    turn = 0.4 - 7.275 / (1 + x**2 + y**2)
    cos, sin = xp.cos(turn), xp.sin(turn)
    return xp.stack([0.85 + 0.9 * (x * cos - y * sin), 0.9 * (x * sin + y * cos)], axis=-1)


@pytest.mark.slow
def test_with_no_settings_a_policy_removes_the_bursts_and_keeps_the_attractor(tmp_path):
    system = solvers.Map(lambda s, u: ikeda(*s) + u, 1.0, takes_forcing=True)
    actuator = {"actuators": np.float32([[0, 1]]), "limits": 0.08, "laws": ["policy"]}
    result = extremax.analyze(
        system, lambda s: -s[1], IKEDA_STARTS, **SMALL, **actuator, out=tmp_path
    )

    # The ordinary swings end near 0.45, and the bursts reach 1.4.
    assert 0.45 < result.threshold == result.settings.threshold < 0.8
    assert result.summary["training"]["events"] > 40
    assert "pilot" in result.settings.reasons["steps"]

    law = jax.jit(jax.vmap(extremax.load(tmp_path / "controller")))
    runs, forcings = np.empty((2, 1500, 128, 2)), np.empty((1500, 128, 2))
    runs[:, 0] = np.random.default_rng(1).normal([0.3, 0], 0.02, (128, 2))
    for step in range(1, 1500):
        forcings[step] = law(runs[1, step - 1].astype(np.float32))
        runs[:, step] = ikeda(*np.moveaxis(runs[:, step - 1], -1, 0), np)
        runs[1, step] += forcings[step]
    (free, held), forcings = runs[:, 100:], forcings[100:]
    deviation = free.std(axis=(0, 1))
    effort = np.sqrt(
        np.mean((forcings / deviation) ** 2) / np.mean((np.diff(free, axis=0) / deviation) ** 2)
    )
    assert 20 * np.sum(-held[..., 1] > result.threshold) < np.sum(-free[..., 1] > result.threshold)
    assert not forcings[..., 0].any()
    assert np.abs(forcings).max() <= 0.08 * (1 + 1e-6)
    effects = result.side_effects
    assert effects.harmless
    assert effects.effort == pytest.approx(effort, rel=0.1)
    assert effects.spread_kept == pytest.approx(np.median(held.std(0) / free.std(0)), abs=0.03)
    assert np.max(np.abs(held.mean((0, 1)) - free.mean((0, 1))) / deviation) < 1
    assert read_results(tmp_path)["side_effects"]["effort"] == effects.effort
    assert "x = step(x, u)" in repr(result)
    assert "The attractor" in (tmp_path / "report.html").read_text("utf-8")


def test_a_plain_map_is_told_how_to_apply_its_forcing():
    (text,) = harm.application(solvers.Map(lambda s: ikeda(*s), 1.0))
    assert "step(x + 0.5·u) + 0.5·u" in text


def laser(units, **settings):
    """Powers of two rescale a run exactly, so any change is the method's."""
    example, units = examples()["laser"], np.float32(units)
    step = solvers.Map(
        lambda x, u: units * example.system(x / units, u / units), 0.005, takes_forcing=True
    )
    starts, times = units * np.asarray(example.starts(KEY, 8)), {"steps": 4000, "lead": 40}
    return extremax.analyze(
        step, lambda x: example.quantity(x / units), starts, **times | SMALL | settings
    )


@pytest.mark.slow
def test_units_move_neither_the_scores_nor_the_effort():
    one, other = (laser(units, rank=2, laws=["svm"]) for units in ([1, 1, 1], [1024, 1, 1 / 1024]))
    assert one.threshold == other.threshold
    for name, scores in one.summary["forecast"].items():
        ours, theirs = (
            s.onset_average_precision for s in (scores, other.summary["forecast"][name])
        )
        assert ours.value == pytest.approx(theirs.value, abs=0.02)
    assert one.summary["ladder"]["gains"][0] == other.summary["ladder"]["gains"][0]
    efforts = [r.summary["ladder"]["verdicts"][0].side_effects.effort for r in (one, other)]
    assert efforts[0] == pytest.approx(efforts[1], rel=0.5)


def rossler(s):
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)])


def test_a_law_that_freezes_the_system_says_so_first(monkeypatch):
    def freezing(self, work, found, loop):
        return Family([2.0], lambda gain: control.Ring(found.projection, 0.0, gain))

    monkeypatch.setattr(RingLaw, "fit", freezing)
    system = solvers.ODE(rossler, 0.1, substeps=1)
    starts = np.random.default_rng(0).uniform(size=(8, 3)).astype(np.float32)
    result = extremax.analyze(
        system, lambda s: s[2], starts, steps=1600, lead=20, rank=3, laws=["ring"], **SMALL
    )
    assert "the chaos is gone" in result.warnings[0]
    assert result.side_effects.spread_kept < 0.01


@pytest.mark.slow
def test_a_law_that_makes_larger_events_is_not_given_and_a_better_forecaster_is(tmp_path):
    def step(x, key):
        return jnp.stack([0.5 * x[0], 0.95 * x[1] + 0.01 * x[0]]) + jax.random.normal(key, (2,))

    settings = {"steps": 4000, "lead": 4, "rank": 1, "gains": [300.0], "out": tmp_path}
    settings["weights"] = [1.0, 0.0]  # The modes cannot see the quantity.
    system = solvers.Map(step, 1.0, takes_key=True)
    result = extremax.analyze(system, lambda x: x[1], IKEDA_STARTS, **settings, **SMALL)
    scores = result.summary["control"]
    assert (scores["SVM law"].peak or np.inf) > scores["no control"].peak
    assert result.warnings[0].startswith("No control is recommended")
    assert not any(result.controller(x).any() for x in 30 * IKEDA_STARTS)
    assert (result.side_effects.effort, result.side_effects.spread_kept) == (0, 1)

    better = result.better_forecaster
    assert "forecasts onsets better than CoBRAS" in result.warnings[1]
    assert better.scores.onset_average_precision.value > result.scores.onset_average_precision.value
    assert extremax.load(tmp_path / "better_classifier").bias == better.classifier.bias


@pytest.mark.slow
def test_a_weak_local_forecast_is_called_weak():
    example = examples()["lorenz96"]
    settings = {"steps": 240, "lead": 10, "rank": 2, "gains": [1.0], "spatial_axes": (0,)}
    settings["threshold"] = 120.0
    result = extremax.analyze(
        example.system, jnp.square, example.starts(KEY, 4), **settings, **SMALL
    )
    assert result.scores.onset_average_precision.value < 0.2
    assert any(text.startswith("The forecast is weak") for text in result.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_states": IKEDA_STARTS[[0, 1, 2, 1]]}, "1 and 3, counted from 0, are equal"),
        ({"laws": ["pid"]}, "laws must name some of"),
        ({"laws": ["ring"], "gains": [1.0]}, "Drop either"),
        ({"system": solvers.Map(lambda s: s / 2, 1.0)}, "hardly swings"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    request = {"system": solvers.Map(lambda s: ikeda(*s), 1.0), "initial_states": IKEDA_STARTS}
    with pytest.raises(ValueError, match=message):
        extremax.analyze(**request | changes, quantity=lambda s: s[1], key=KEY)


def test_equal_trajectories_are_refused():
    runs = np.random.default_rng(0).normal(size=(3, 100, 2))
    with pytest.raises(ValueError, match="0 and 3, counted from 0, are equal"):
        extremax.analyze_snapshots(
            [*runs, runs[0]], lambda x: x[0], horizon=2, lead=2, rank=1, key=KEY
        )
