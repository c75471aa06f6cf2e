"""Cases whose answer is known, where a confident verdict would be wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import options, solvers
from extremax.store.run_folder import read_results

SMALL = {"gradient_samples": 1000, "classifier_samples": 2000, "key": jax.random.key(0)}
TIMES = {"steps": 2400, "lead": 20, "rank": 2, "threshold": 10.0}
NOTHING = {"mechanism": False, "forecast": False, "control": False}


def starts(*centre, spread=0.2):
    return np.float32(centre + spread * np.random.default_rng(0).normal(size=(16, len(centre))))


def first(state):
    return state[0]


def height(state):
    return state[2]


def rossler(s, c=5.7):
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)])


ROSSLER = solvers.ODE(rossler, 0.1, substeps=1)


@pytest.mark.parametrize(
    ("damping", "reason"),
    [
        (lambda x: x**2 - 1, "The motion is periodic, and has no extremes."),
        (lambda x: 0.02, "The system settles."),
    ],
)
def test_an_oscillator_has_no_extremes_and_gets_no_controller(damping, reason, tmp_path):
    system = solvers.ODE(lambda s: jnp.stack([s[1], -damping(s[0]) * s[1] - s[0]]), 0.2, substeps=2)
    found = extremax.analyze(system, first, starts(1, 0), **SMALL, out=tmp_path)
    assert found.warnings[0].startswith(reason)
    assert all(f"Not trusted: {reason}" in line for line in found.verdict.splitlines())
    assert found.trusted == read_results(tmp_path)["trusted"] == NOTHING
    assert found.controller is None


@pytest.mark.slow
@pytest.mark.parametrize("in_the_state", [False, True])
def test_a_drift_is_said_first_with_the_span_that_was_tested(in_the_state):
    system = solvers.ODE(lambda t, s: rossler(s, 5.5 + 2e-4 * t), 0.1, substeps=1)
    states = starts(1, 1, 0.5)
    if in_the_state:
        system = solvers.ODE(lambda s: jnp.append(rossler(s[:3], s[3]), 2e-4), 0.1, substeps=1)
        states = np.c_[states, np.full(16, 5.5, np.float32)]
    found = extremax.analyze(system, height, states, gains=[3.0], **TIMES, **SMALL)
    assert found.warnings[0].startswith("The system drifts, and was tested only up to time 504.")
    assert not found.trusted["control"]
    assert not found.controller(states[0] * 8)[3:].any()


@pytest.mark.slow
def test_unrelated_wrapped_and_resting_entries_change_no_verdict():
    def more(s, u):
        others = [(s[3] + 0.9 + 0.01 * s[0]) % 6.28, 3.9 * s[4] * (1 - s[4]), s[5] / 2]
        return jnp.append(ROSSLER(s[:3], u[:3]), jnp.stack(others) + u[3:])

    def pull(projection, classifier, gain):
        return lambda s: jnp.zeros_like(s).at[2].set(-gain * jnp.maximum(s[2] - 1, 0))

    settings = TIMES | SMALL | {"laws": [options.Law("pull", pull, [3.0]), "svm"]}
    states = starts(1, 1, 0.5)
    plain = extremax.analyze(ROSSLER, height, states, **settings)
    system = solvers.Map(more, 0.1, takes_forcing=True)
    extra = np.c_[states, starts(1, 0.5, 0.5, spread=0.05)]
    padded = extremax.analyze(system, height, extra, **settings)
    ours, theirs = (r.summary["control"]["pull"].side_effects for r in (padded, plain))
    assert ours.effort == pytest.approx(theirs.effort, rel=0.05)
    assert ours.spread_kept == pytest.approx(theirs.spread_kept, rel=0.05)
    # Rounding parts the two sets of runs, and the check of the calibration can trip on either.
    assert all(padded.trusted[part] == plain.trusted[part] for part in ("mechanism", "control"))
    ours, theirs = (r.scores.onset_average_precision.value for r in (padded, plain))
    assert ours == pytest.approx(theirs, abs=0.05)
    assert not np.asarray(padded.projection.phi)[:, 3:].any()


def test_useless_actuators_leave_the_mechanism_and_the_forecast(tmp_path):
    system = solvers.Map(lambda s: jnp.append(ROSSLER(s[:3]), s[3] / 2 + s[0]), 0.1)
    settings = TIMES | SMALL | {"actuators": np.eye(4)[3:], "laws": ["svm", "ring"]}
    found = extremax.analyze(system, height, starts(1, 1, 0.5, 0), **settings, out=tmp_path)
    assert (found.controller, found.side_effects) == (None, None)
    assert found.trusted["forecast"]
    assert "Not trusted: There is no controller. None of these actuators" in found.verdict
    assert extremax.load(tmp_path / "classifier").bias == found.classifier.bias


def test_a_norm_that_is_zero_between_events_is_named_with_its_fix():
    def excess(s):
        return jnp.sqrt(jnp.sum(jnp.maximum(s[2:] - 0.02, 0) ** 2))

    found = extremax.analyze(ROSSLER, excess, starts(8, 0, 8), gains=[3.0], **TIMES, **SMALL)
    mechanism = found.verdict.splitlines()[0]
    assert "because the quantity has no derivative" in mechanism
    assert "jnp.sqrt(jnp.sum(x**2) + 1e-12)" in mechanism
    assert not found.trusted["mechanism"]


def test_a_law_that_is_judged_on_a_handful_of_events_is_not_handed_over():
    noisy = solvers.Map(lambda x, key: x / 2 + jax.random.normal(key, (1,)), 1.0, takes_key=True)
    settings = {"steps": 400, "lead": 1, "rank": 1, "threshold": 3.7, "gains": [3.0]}
    found = extremax.analyze(noisy, first, starts(0), **settings, **SMALL)
    assert found.summary["ladder"]["free"].events < 5
    assert "too few to judge a law by" in found.verdict
    assert not any(found.controller(jnp.array([x])).any() for x in range(-5, 6))


@pytest.mark.slow
def test_the_past_of_a_delay_equation_is_never_forced():
    def step(x, past):
        return x + 0.2 * past / (1 + past**10) - 0.1 * x

    def shifted(s, u):
        return jnp.append(step(s[0], s[-1]), s[:-1]) + u

    system = solvers.Map(shifted, 1.0, takes_forcing=True)
    found = extremax.analyze(system, first, starts(*[1.0] * 31, spread=0.1), **SMALL)
    assert "state[1], state[2], state[3] and 27 more (copies of the past)" in repr(found)
    with_past, without = (s.onset_average_precision for s in (found.variant.scores, found.scores))
    assert with_past.value > without.high

    law, above = jax.jit(jax.vmap(found.controller)), []
    for gain in (0, 1):
        history, values = starts(*[0.9] * 31, spread=0.1), []
        for _ in range(4000):
            forcing = np.asarray(law(history))
            assert not forcing[:, 1:].any()
            values.append(step(history[:, 0], history[:, -1]) + gain * forcing[:, 0])
            history = np.c_[values[-1], history[:, :-1]]
        above.append(np.mean(np.array(values[500:]) > found.threshold))
    assert above[1] <= above[0] / 20


@pytest.mark.parametrize(
    ("carried", "message"),
    [(True, "true everywhere"), ([0, 1, 2], "with Booleans"), (np.ones(2, bool), "has shape")],
)
def test_a_bad_mask_is_refused(carried, message):
    with pytest.raises(ValueError, match=message):
        extremax.analyze(ROSSLER, height, starts(1, 1, 1), carried=carried, **TIMES, **SMALL)


@pytest.mark.slow
def test_runs_are_made_longer_if_bursts_that_the_pilot_missed_raise_the_threshold(monkeypatch):
    def step(x, key):
        noise, chance = jax.random.split(key)
        burst = 30 * jax.random.exponential(noise) * (jax.random.uniform(chance) < 3e-4)
        return jnp.stack([x[0] / 4 + x[1] + jax.random.normal(noise), burst])

    monkeypatch.setattr("extremax.pipeline.constants.PILOT_SWINGS", 1)
    monkeypatch.setattr("extremax.pipeline.constants.PILOT_EVENTS", 1)
    system, few = solvers.Map(step, 1.0, takes_key=True), starts(0, 0)[:4]
    found = extremax.analyze(system, first, few, gains=[1.0], rank=1, **SMALL)
    assert found.threshold > 4
    assert found.summary["training"]["events"] > 30
