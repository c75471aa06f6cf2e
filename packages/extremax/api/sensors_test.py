"""`analyze` from sensors, on a driven, noisy system whose state is a tree."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, solvers
from extremax.api.session import session
from extremax.pipeline import fingerprint

KEY = jax.random.key(0)
PERIOD, NOISE = 7.3, 0.02
STARTS = {"damping": np.full(8, 0.2), "u": np.full(8, 0.1j)}
SETTINGS = {"steps": 1024, "horizon": 4, "lead": 4, "rank": 2, "key": KEY, "threshold": 0.4}
SETTINGS |= {"gradient_samples": 200, "classifier_samples": 400, "laws": ["damping"]}

WITH_JAX_ALONE = """
import sys, jax, numpy as np
step = jax.export.deserialize(bytearray(open("loop.jax", "rb").read()))
memory, forcings = np.zeros((1, step.in_avals[0].shape[1]), np.float32), []
for t, reading in enumerate(np.load("readings.npy")):
    memory, forcing = step.call(memory, reading[None], np.float32([t]))
    forcings.append(forcing["u"][0])
np.save("forcings.npy", forcings)
assert not {"extremax", "equinox"} & set(sys.modules)
"""


def mode(t, s, key):
    """A complex mode whose damping wanders, and follows a drive."""
    noise = jax.random.normal(key, (3,))
    damping = 0.8 * s["damping"] + 0.04 + 0.1 * noise[0] + 0.1 * jnp.sin(2 * np.pi * t / PERIOD)
    u = jnp.exp(0.4j - s["damping"]) * s["u"] + 0.1 * (noise[1] + 1j * noise[2])
    return {"damping": damping, "u": u}


SYSTEM = solvers.Map(mode, 1.0, takes_key=True, period=PERIOD)


def power(s):
    return abs(s["u"]) ** 2


def measure(s):
    """The first two candidates are lost in the noise."""
    u = s["u"]
    return jnp.stack([1e-3 * u.real, 1e-3 * u.imag, u.real, s["damping"], u.imag])


def analyze(**changes):
    request = {"measure": measure, "sensors": 3, "sensor_noise": NOISE} | SETTINGS | changes
    return extremax.analyze(SYSTEM, power, STARTS, **request)


@pytest.fixture(scope="module")
def result():
    return analyze()


@pytest.fixture(scope="module")
def run(result):
    start = {"damping": 0.2, "u": 0.1j}
    options = {"observe_forcing": lambda u: u["u"], "sensor_noise": NOISE, "key": KEY}
    return control.closed_loop(SYSTEM, result.controller, start, 4000, power, **options)


@pytest.mark.slow
def test_the_sensors_that_see_are_chosen_and_hold_the_system(result, run):
    assert result.controller.sites.tolist() == [2, 3, 4]
    free = solvers.rollout(SYSTEM, {"damping": 0.2, "u": 0.1j}, 4000, power, key=KEY)
    assert np.mean(run.observed > 0.4) < np.mean(free > 0.4) / 3


@pytest.mark.slow
def test_scores_come_from_the_readings_beside_the_whole_states(result):
    found = result.summary["estimation"]
    ours, whole = (found["forecast"][name] for name in ("sensors", "whole state"))
    assert result.scores == ours != whole
    assert ours.average_precision.value == pytest.approx(whole.average_precision.value, abs=0.05)
    assert found["error"].high < 0.05
    assert found["placements"]["3"].lead["random"].error.low > 0
    assert result.summary["law"] == "damping law from sensors"


@pytest.mark.slow
def test_the_saved_and_the_exported_loop_give_the_same_forcings(result, run, tmp_path):
    extremax.save(tmp_path / "loop", result.controller)
    loop, readings = extremax.load(tmp_path / "loop"), np.array(run.readings[:60])
    readings[50:53, 1] = np.nan
    memory, forcings = loop.start(readings[0]), []
    for reading in readings:
        memory, forcing = loop.step(memory, reading)
        forcings.append(forcing["u"])
    assert np.abs(forcings[:50]).max() > 0.01
    np.testing.assert_allclose(forcings[:50], run.forcing[:50], atol=1e-4)

    extremax.export(loop, tmp_path / "loop.jax")
    np.save(tmp_path / "readings.npy", readings)
    subprocess.run([sys.executable, "-c", WITH_JAX_ALONE], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "forcings.npy"), forcings, atol=1e-4)


def test_a_folder_refuses_another_measure(tmp_path):
    with session("analyze_system", {}, tmp_path, False) as work:
        for same in (jnp.sin, lambda x: jnp.sin(x + 0)):
            fingerprint.require_same_measure(work, same, np.eye(3))
        with pytest.raises(ValueError, match="another measure"):
            fingerprint.require_same_measure(work, jnp.cos, np.eye(3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measure": None}, "need measure"),
        ({"sensors": 6}, "only 5 candidates"),
        ({"sensors": 0}, "at least 1"),
        ({"measure": power}, "first axis"),
        ({"measure": lambda s: s["u"][None]}, "must be real"),
        ({"measure": lambda s: np.sin(s["damping"])}, "jnp.sin"),
        ({"sensor_noise": np.nan}, "finite"),
        ({"sensor_noise": np.ones(3)}, r"shape \(5,\)"),
    ],
)
def test_bad_requests_are_refused_at_once(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyze(**changes)
