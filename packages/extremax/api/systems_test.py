import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, solvers
from extremax.pipeline.checks import calls_host, preflight
from extremax.pipeline.problem import Problem
from extremax.report import numbers, warnings

KEY = jax.random.key(0)
STARTS = np.random.default_rng(0).uniform(size=(16, 3)).astype(np.float32)
SETTINGS = {"steps": 2400, "horizon": 20, "lead": 20, "rank": 2, "key": KEY}


def rossler(s):
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)])


ROSSLER = solvers.ODE(rossler, 0.1, solver=diffrax.Heun(), substeps=4)


def height(s):
    return s[2]


@pytest.fixture(scope="module")
def result():
    starts = STARTS.copy()
    starts[5] = [1e3, 0, -1e3]
    return extremax.analyze(
        ROSSLER,
        height,
        starts,
        event_quantity=lambda s: jnp.abs(s[2]),
        name="<b>$height$</b>",
        actuators=np.eye(3)[:2],
        limits=5.0,
        gradient_samples=1000,
        classifier_samples=3000,
        **SETTINGS,
    )


def test_probabilities_are_reliable_and_ensembles_see_through_noise(result):
    states = np.asarray(solvers.rollout(ROSSLER, STARTS[0] + 1, 6000))[500:]
    followed = np.lib.stride_tricks.sliding_window_view(states[:, 2], 21).max(1) > result.threshold
    given = np.asarray(result.probability(states[:-20]))
    assert given.mean() == pytest.approx(followed.mean(), rel=0.15)
    assert np.mean((given - followed) ** 2) < 0.4 * followed.var()

    now = 100 + int(states[100:-20, 2].argmax()) - 10
    history = states[now - 30 : now + 1] + 0.1 * np.random.default_rng(0).normal(size=(31, 3))
    members = np.asarray(result.ensemble(history, 20, key=KEY))
    assert members.shape == (64, 20)
    assert members.max(axis=1).mean() == pytest.approx(states[now + 10, 2], rel=0.25)


def test_the_controller_removes_the_events_from_new_starts(result):
    starts = jax.random.uniform(jax.random.key(5), (8, 3))

    def time_above(law):
        run = jax.vmap(lambda x: control.closed_loop(ROSSLER, law, x, 3000, height))(starts)
        assert np.isfinite(run.observed).all()
        return float((run.observed[:, 300:] > result.threshold).mean()), run.effort

    (free, _), (controlled, effort) = time_above(jnp.zeros_like), time_above(result.controller)
    assert free > 0.01
    assert controlled < free / 20
    assert effort.max() <= 5 * np.sqrt(2) + 1e-4
    assert result.scores.event_rate.low > 0.9
    assert result.scores.nominal_rate.low > 0.9


def test_the_run_that_blew_up_is_reported_and_names_stay_text(result, tmp_path):
    assert any("1 of 8 training runs were cut" in text for text in result.warnings)
    page = result.report(tmp_path).read_text("utf-8")
    assert "&lt;b&gt;$height$" in page
    assert "<b>" not in page
    assert "Training run 6 blew up" in page


def test_the_verdict_gives_the_scores_beside_their_baselines(result):
    mechanism, forecast, law = result.verdict.splitlines()
    assert numbers.share(float(result.projection.energy[1])) in mechanism
    onsets = {n: s.onset_average_precision.value for n, s in result.summary["forecast"].items()}
    ours, best = onsets.pop("CoBRAS"), max(onsets, key=onsets.get)
    assert f"is {ours:.2f}" in forecast
    assert f"against {onsets[best]:.2f}" in forecast
    assert f"best baseline: {best}" in forecast
    assert ("forecasts better" in forecast) == (result.better_forecaster is not None)
    assert f"against {result.summary['control']['no control'].events} with no control" in law
    assert ("alters the normal dynamics" in law) != result.side_effects.harmless


def unbounded_loop(x):
    return jax.lax.while_loop(lambda y: y.sum() < 5, lambda y: y + 1, x)


@pytest.mark.parametrize(
    ("step", "quantity", "message"),
    [
        (np.sin, height, "jnp.sin"),
        (lambda x: x if x[0] > 0 else -x, height, "jnp.where"),
        (unbounded_loop, height, "lax.scan"),
        (lambda x: jnp.round(4 * x) / 4, height, "is zero"),
        (lambda x: x * jax.lax.stop_gradient(x), height, "finite differences"),
        (lambda x: x / 0, height, "NaN"),
        (lambda x: x[:2], height, r"shape \(3,\)"),
        (jnp.sin, lambda x: x, "one number"),
        (jnp.sin, lambda x: x[0] > 0, "floating-point"),
    ],
)
def test_preflight_shows_the_fix(step, quantity, message):
    with pytest.raises((ValueError, TypeError), match=message):
        preflight(Problem(solvers.Map(step, 1.0), quantity), STARTS, 2, KEY)


def test_preflight_doubts_coarse_steps():
    coarse = solvers.ODE(rossler, 0.3, solver=diffrax.Euler(), substeps=1)
    assert "not accurate" in warnings.solver(preflight(Problem(coarse, height), STARTS, 2, KEY))[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": rossler}, "solvers.ODE"),
        ({"initial_states": {"x": STARTS, "y": STARTS[:3]}}, "in each leaf"),
        ({"initial_states": STARTS[0]}, "at least two runs"),
        ({"initial_states": np.ones((4, 3))}, "equal"),
        ({"rank": 4}, "only 3 entries"),
        ({"steps": 10}, "too short"),
        ({"steps": 10**13}, "GB of memory"),
        ({"threshold": np.nan}, "threshold"),
        ({"limits": 1.0}, "needs actuators"),
        ({"actuators": np.ones((2, 2))}, "each actuator"),
    ],
)
def test_bad_requests_are_refused_at_once(changes, message):
    request = {"system": ROSSLER, "quantity": height, "initial_states": STARTS} | SETTINGS
    with pytest.raises((ValueError, TypeError), match=message):
        extremax.analyze(**request | changes)


QUICK = {"steps": 400, "lead": 10, "rank": 2, "gradient_samples": 200, "key": KEY}


def test_without_control_there_is_a_mechanism_and_a_forecast_and_no_warning_of_it(tmp_path):
    result = extremax.analyze(ROSSLER, height, STARTS, control=False, out=tmp_path, **QUICK)
    assert result.controller is None
    assert not result.trusted["control"]
    assert result.scores.event_rate.value > 0.8
    assert not any("controller" in warning for warning in result.warnings)
    assert not list(tmp_path.glob("stages/*gain*"))
    with pytest.raises(ValueError, match="control"):
        extremax.analyze(ROSSLER, height, STARTS, out=tmp_path, **QUICK)
    with pytest.raises(ValueError, match="Drop control=False"):
        extremax.analyze(ROSSLER, height, STARTS, control=False, laws=["svm"], **QUICK)


def test_stages_side_by_side_give_what_they_give_in_turn(monkeypatch):
    # So the later laws are searched ahead, and again if one of them takes the lead.
    monkeypatch.setattr("extremax.pipeline.control.choice.GainSearch.settles_it", True)

    def summary():
        laws = ["ring", "damping", "svm"]
        return repr(extremax.analyze(ROSSLER, height, STARTS, laws=laws, **QUICK).summary)

    overlapped = summary()
    monkeypatch.setattr("extremax.api.systems.calls_host", lambda *_: True)
    assert summary() == overlapped


def test_a_callback_is_seen_so_that_it_is_never_called_from_two_threads():
    def outside(x):
        return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")

    assert calls_host(Problem(solvers.Map(outside, dt=1.0), height), STARTS[0])
    assert not calls_host(Problem(ROSSLER, height), STARTS[0])
