"""`analyze` on driven, noisy, tree-shaped and complex systems, and on low events."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, solvers
from extremax.api import forms
from extremax.pipeline.checks import counters
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.gradients.simulator import gradients_along
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import Simulated
from extremax.pipeline.runs.starts import starts_from
from extremax.pipeline.settings import Plan
from extremax.report import setup_warnings
from extremax.runtime.workspace import Workspace
from extremax.store.stages import GRADIENTS

KEY = jax.random.key(0)
PERIOD = 7.3
TURN = np.complex64(np.exp(0.4j))
SETTINGS = {"steps": 400, "horizon": 4, "lead": 4, "rank": 2, "key": KEY, "laws": ["damping"]}
SETTINGS |= {"gradient_samples": 200, "classifier_samples": 400}
ROWS = 0.4 * np.random.default_rng(0).normal(size=(20, 3)).astype(np.float32)
STATES = {"damping": ROWS[:, 0], "u": ROWS[:, 1] + 1j * ROWS[:, 2]}
TIMES = np.arange(20, dtype=np.float32)


def mode(t, s, key):
    """A complex mode whose damping wanders, and follows a drive."""
    noise = jax.random.normal(key, (3,))
    damping = 0.8 * s["damping"] + 0.04 + 0.1 * noise[0] + 0.1 * jnp.sin(2 * np.pi * t / PERIOD)
    u = TURN * jnp.exp(-s["damping"]) * s["u"] + 0.1 * (noise[1] + 1j * noise[2])
    return {"damping": damping, "u": u}


def real_mode(t, x, key):
    s = mode(t, {"damping": x[0], "u": x[1] + 1j * x[2]}, key)
    return jnp.stack([s["damping"], s["u"].real, s["u"].imag])


def as_system(step):
    return solvers.Map(step, 1.0, takes_key=True, period=PERIOD)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def low(folder):
    starts = {"damping": np.full(8, 0.2), "u": np.full(8, 0.1j)}
    options = {"threshold": -0.4, "below": True, "out": folder} | SETTINGS
    return extremax.analyze(as_system(mode), lambda s: -(abs(s["u"]) ** 2), starts, **options)


@pytest.mark.slow
def test_low_events_of_a_complex_tree_are_the_high_ones_of_its_real_form(low):
    starts = np.tile([0.2, 0, 0.1], (8, 1))
    flat = extremax.analyze(
        as_system(real_mode), lambda x: x[1] ** 2 + x[2] ** 2, starts, threshold=0.4, **SETTINGS
    )
    assert (low.threshold, flat.threshold) == (-0.4, 0.4)
    assert low.summary["training"] == flat.summary["training"]
    ours, theirs = (r.summary["control"]["no control"] for r in (low, flat))
    assert ours.events == theirs.events > 0
    assert ours.peak == pytest.approx(-theirs.peak, rel=1e-4)
    z = low.projection.encode(STATES, t=2.0)
    np.testing.assert_allclose(z, flat.projection.encode(ROWS, t=2.0), rtol=1e-3, atol=1e-3)
    assert not np.allclose(z, low.projection.encode(STATES, t=5.0), atol=1e-3)
    u = jax.vmap(low.controller)(STATES, TIMES)
    assert u["u"].any()
    parts = np.stack([u["damping"], u["u"].real, u["u"].imag], axis=1)
    np.testing.assert_allclose(parts, jax.vmap(flat.controller)(ROWS, TIMES), atol=1e-2)


@pytest.mark.slow
def test_the_report_and_the_files_speak_in_the_users_terms(low, folder):
    assert "quantity below -0.4" in low.findings[0]
    page = (folder / "report.html").read_text("utf-8")
    assert "time below threshold" in page
    assert "above" not in page
    assert "never forced" in page
    laws = (low.controller, extremax.load(folder / "controller"))
    np.testing.assert_array_equal(*(jax.vmap(law)(STATES, TIMES)["u"] for law in laws))


def clocked(t, x, key):
    """The time that the step ends at, a draw of noise, and a slope of t."""
    return jnp.stack([t + 0.5, jax.random.normal(key), x[2] * t])


CLOCKED = Problem(
    solvers.Map(clocked, 0.5, takes_key=True, time_dependent=True), lambda x: x[2], cut=None
)


def test_time_runs_on_through_every_stage_and_no_noise_is_met_twice():
    work, plan, zeros = Workspace(), Plan(16, 1, 1, 1, burn_in=8), np.zeros((3, 3), np.float32)
    source = Simulated(CLOCKED, zeros, zeros, keep_test_states=True, key=KEY)
    training, test, _ = source.observe(work, plan, source.training(work, plan), {})
    np.testing.assert_array_equal(training.states[0, :, 0], 4 + 0.5 * np.arange(16))
    np.testing.assert_array_equal(training.states[..., 0], training.times)

    loop = Loop(CLOCKED, 16, KEY, hold=2, record={"x": jnp.asarray})
    later = [loop.run(work, "t", None, runs.onward).records["x"] for runs in (training, test)]
    np.testing.assert_array_equal(later[0][0, :, 0], 12.5 + 0.5 * np.arange(16))
    draws = np.concatenate([x[..., 1] for x in (training.states, test.states, *later)])
    assert len(np.unique(draws)) == draws.size

    samples = gradients_along(work, GRADIENTS, CLOCKED, training, 1, 1000, KEY)
    still = Problem(solvers.Map(lambda x: x, 0.5), CLOCKED.quantity)
    xi = gradients_along(work, GRADIENTS, still, training, 1, 1000, KEY).gradients[:, 2]
    np.testing.assert_allclose(samples.gradients[:, 2], xi * samples.states[:, 0], rtol=1e-6)


def test_noise_belongs_to_a_run_whatever_the_law_or_the_batch():
    system = solvers.Map(
        lambda x, u, key: jax.random.normal(key, (1,)), 1, takes_forcing=True, takes_key=True
    )
    starts = starts_from(np.zeros((5, 1), np.float32), key=KEY)

    def values(law, batch, rows=slice(None)):
        loop = Loop(Problem(system, jnp.sum, batch=batch), 16, KEY)
        return loop.run(Workspace(), "t", law, starts[rows]).values

    free = values(None, None)
    np.testing.assert_array_equal(values(jnp.ones_like, 1), free)
    np.testing.assert_array_equal(values(None, None, slice(3, 4)), free[3:4])


def test_actuators_and_weights_come_in_the_form_of_the_state():
    layout = solvers.Layout({"a": np.zeros(2), "u": 0j}, PERIOD)
    shapes = forms.flat_actuators(layout, {"a": np.eye(2), "u": np.array([0, 1j])})
    np.testing.assert_array_equal(shapes, [[1, 0, 0, 0, 0, 0], [0, 1, 0, 1, 0, 0]])
    weights = forms.flat_weights(layout, {"a": np.array([1, 3]), "u": 2})
    np.testing.assert_array_equal(weights, [1, 3, 2, 2, 2, 2])
    with pytest.raises(ValueError, match="each actuator"):
        forms.flat_actuators(layout, np.eye(4))


@pytest.mark.slow
def test_the_controller_closes_the_loop_on_the_users_system(low):
    start = {"damping": 0.2, "u": 0.1j}
    system, options = as_system(mode), {"key": jax.random.key(1), "t": 1.0}
    free = solvers.rollout(system, start, 4000, **options)
    run = control.closed_loop(system, low.controller, start, 4000, **options)
    events = [np.sum(abs(states["u"]) ** 2 > 0.4) for states in (free, run.observed)]
    assert events[1] < events[0] / 2


def test_entries_that_only_count_are_named_even_if_they_wrap_round():
    def step(x):
        slow, still = x[2] + 1e-3 * (1 - x[2]), x[3]
        return jnp.stack([x[0] + 0.1, (x[1] + 0.9) % 6.28, slow, still, 3.9 * x[4] * (1 - x[4])])

    starts = np.zeros((4, 5), np.float32)
    starts[:, 0], starts[:, 4] = 1000, [0.1, 0.2, 0.3, 0.4]
    problem = Problem(solvers.Map(step, 1.0), jnp.sum, layout=solvers.Layout(starts[0]))
    (warning,) = setup_warnings.time(problem, counters(problem, starts))
    assert "clock: state[0], state[1]. " in warning
