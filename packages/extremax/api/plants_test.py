"""`analyze` through real inputs, and on wrong models, checked in loops written apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, options, solvers
from extremax.solvers import Input, Plant
from extremax.store.run_folder import read_results

KEY = jax.random.key(0)
STARTS = np.zeros((32, 2), np.float32)
QUICK = {"steps": 2400, "lead": 6, "rank": 2, "threshold": 4.6, "gradient_samples": 400, "key": KEY}
ARGS = {"valve": 0.0, "leak": 0.15, "memory": 0.8, "colour": 3.0}


def basin(state, noise, args):
    """Rain runs off into a basin. A valve can only drain it, and the colour does nothing."""
    level, runoff = state
    level = (1 - args["leak"]) * level + runoff - args["valve"]
    return level, args["memory"] * runoff + 0.25 * noise


def step(state, key, args):
    return jnp.stack(basin(state, jax.random.normal(key), args))


def plant(**limits):
    valve = Input(**{"low": 0.0, "high": 1.5, "rate": 0.6, "lag": 0.5, "delay": 1} | limits)
    return Plant(
        solvers.Map(step, 1.0, takes_key=True, args=ARGS), {"valve": valve}, {"leak": 0.03}
    )


def level(state):
    return state[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("basin")


@pytest.fixture(scope="module")
def result(folder):
    return extremax.analyze(plant(), level, STARTS, out=folder, **QUICK)


def own_loop(command, memory, runs=64, steps=1500):
    """The levels and the commands, with the lag integrated in small steps."""
    generator = np.random.default_rng(1)
    args = ARGS | {"leak": 0.15 * generator.uniform(0.97, 1.03, runs)}
    state, valve, levels, commands = np.zeros((2, runs)), np.zeros(runs), [], [np.zeros(runs)]
    for _ in range(steps):
        memory, now = command(memory, np.float32(state.T))
        inner = [valve := valve + (commands[-1] - valve) / 10 for _ in range(20)]
        commands.append(np.asarray(now["valve"], float))
        state = np.array(
            basin(state, generator.normal(size=runs), args | {"valve": np.mean(inner, 0)})
        )
        levels.append(state[0])
    return np.array(levels), np.array(commands)


@pytest.mark.slow
def test_the_exported_controller_keeps_its_limits_and_the_basin_from_flooding(
    result, folder, tmp_path
):
    extremax.export(extremax.load(folder / "controller"), tmp_path / "valve")
    exported = jax.export.deserialize(bytearray((tmp_path / "valve").read_bytes()))
    memory = np.zeros((64, exported.in_avals[0].shape[1]), np.float32)
    levels, commands = own_loop(jax.jit(exported.call), memory)
    free = own_loop(lambda memory, states: (memory, {"valve": np.zeros(64)}), None)[0]
    assert np.mean(levels > 4.6) < np.mean(free > 4.6) / 20
    assert 0 <= commands.min() < commands.max() <= 1.5
    assert np.abs(np.diff(commands, axis=0)).max() <= 0.6
    (valve,) = result.side_effects.inputs
    assert valve.effort == pytest.approx(np.mean(commands**2) ** 0.5, rel=0.15)
    assert valve.share == pytest.approx(valve.effort / 1.5) == result.side_effects.effort
    assert result.trusted["control"]


@pytest.mark.slow
def test_the_best_constant_stands_beside_the_feedback(result):
    constant = result.summary["control"]["constant, higher valve"].side_effects
    assert result.side_effects.shift < constant.shift
    assert "The best constant, a higher valve," in result.verdict
    assert not any("lower valve" in name for name in result.summary["candidates"])


@pytest.mark.slow
def test_parameters_are_ranked_by_their_hold_on_the_peak(result):
    holds = {hold.name: hold for hold in result.parameters}
    assert result.parameters[-1].name == "colour"
    assert (holds["colour"].size, holds["valve"].raises, holds["valve"].unit) == (0, 0, "range")
    assert holds["memory"].raises > 0.5 > holds["leak"].raises


@pytest.mark.slow
def test_margins_are_reported_and_stored(result, folder):
    found = result.robustness
    assert (found.kind, found.error >= 0.03) == ("uncertainty", True)
    delays = [trial.left for trial in found if trial.kind == "delay"]
    assert delays[-1] > delays[0]
    assert "the uncertain parameters off by up to" in result.verdict
    assert read_results(folder)["robustness"]["error"] == found.error
    assert "Margins" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_folder_resumes_and_refuses_other_limits(result, folder):
    for piece in folder.glob("stages/*policy*/000[3-7].npz"):
        piece.unlink()
    assert extremax.analyze(plant(), level, STARTS, out=folder, **QUICK).verdict == result.verdict
    with pytest.raises(ValueError, match="inputs"):
        extremax.analyze(plant(delay=2), level, STARTS, out=folder, **QUICK)


@pytest.mark.slow
def test_the_controller_runs_in_closed_loop_and_can_be_tuned(result):
    run = control.closed_loop(plant(), result.controller, STARTS[0], 300, key=KEY)
    assert run.effort.max() > 0
    settings = {"threshold": 4.6, "steps": 20, "updates": 4, "effort_weight": 100.0, "key": KEY}
    tuned = control.tune(plant(), result.controller, level, run.observed, **settings)
    assert tuned.law.gain < result.controller.law.gain


@pytest.mark.slow
def test_sensors_can_command_the_inputs_of_a_driven_plant(tmp_path):
    def tidal(t, state, key, args):
        return step(state, key, args).at[0].add(0.2 * jnp.sin(2 * np.pi * t / 12))

    system = solvers.Map(tidal, 1.0, takes_key=True, args=ARGS, period=12.0)
    driven = Plant(system, {"valve": Input(0.0, 1.5, rate=0.6, delay=1)})
    settings = {"measure": lambda x: x[:1], "sensor_noise": 0.01, "laws": ["policy"], "hold": 1}
    found = extremax.analyze(driven, level, STARTS, out=tmp_path, **QUICK | settings)
    loop, keys = extremax.load(tmp_path / "controller"), jax.random.split(KEY, 32)
    held = jax.vmap(
        lambda key: control.closed_loop(
            driven, loop, STARTS[0], 1000, level, measure=lambda x: x[:1], key=key
        )
    )(keys)
    free = jax.vmap(lambda key: solvers.rollout(driven, STARTS[0], 1000, level, key=key))(keys)
    assert np.mean(held.observed > 4.6) < np.mean(free > 4.6) / 10
    assert set(found.controller.step(loop.start(np.zeros(1)), np.zeros(1))[1]) == {"valve"}
    extremax.export(loop, tmp_path / "loop.jax")


@pytest.mark.slow
def test_a_law_with_margin_is_preferred_to_the_weakest_that_works():
    """The peak is a − gain, so a gain of 0.56 works, and only 0.8 bears an error of 3% in a."""

    def pulses(x, u, key, args):
        draw = jax.random.normal(key)
        pulse = jnp.where(draw < -2, args["a"], 0.2 * draw)
        return jnp.stack([x[1] + u[0] + 0.01 * draw, pulse])

    def build(projection, classifier, gain):
        return lambda x: jnp.array([-gain * (x[1] > 1), 0.0])

    system = solvers.Map(pulses, 1.0, takes_forcing=True, takes_key=True, args={"a": 5.0})
    law, harmless = options.Law("cut", build, [0.56, 0.8]), options.Harmless(effort=0.5)
    settings = QUICK | {"threshold": 4.5, "lead": 1, "rank": 1, "laws": [law], "harmless": harmless}
    found = extremax.analyze(system, level, STARTS, **settings)
    search = found.summary["candidates"]["cut"]
    assert [score.events for score in search["verdicts"]] == [0, 0], search
    assert search["gain"] == 0.8
    left = {trial.size: trial.left for trial in found.robustness if trial.kind == "args"}
    # With errors of up to e, the share (5e − 0.3)/(10e) of the runs still passes 4.5.
    assert left[0.03] == 0
    assert left[0.1] == pytest.approx(0.2, abs=0.15)
    assert (found.robustness.error, found.robustness.delay) == (0.06, 0)


@pytest.mark.slow
def test_an_actuator_behind_a_lag_gets_a_controller_and_its_effort_in_its_own_units():
    def rossler(s):
        return jnp.stack(
            [-s[1] - s[2], s[0] + 0.2 * s[1] + s[3], 0.2 + s[2] * (s[0] - 5.7), -s[3] / 0.3]
        )

    system = solvers.ODE(rossler, 0.2, substeps=2)
    starts = np.random.default_rng(0).uniform(size=(16, 4)).astype(np.float32)
    found = extremax.analyze(
        system, lambda s: s[2], starts, key=KEY, actuators=np.eye(4)[3:], limits=4.0
    )
    run = control.closed_loop(system, found.controller, starts[0], 20_000)
    (used,) = found.side_effects.inputs
    assert np.mean(run.observed[500:, 2] > found.threshold) < 1e-4
    assert used.effort == pytest.approx(float(jnp.mean(run.effort**2) ** 0.5), rel=0.3)
    assert used.share == pytest.approx(used.effort / 4)
    assert 0.001 < found.side_effects.effort < 0.2
