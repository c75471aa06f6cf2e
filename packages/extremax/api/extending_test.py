"""A new kind of plant and a new controller go through `analyze` with no change to the pipeline."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, options, solvers

KEY = jax.random.key(0)
STARTS = np.zeros((16, 2), np.float32)
QUICK = {"steps": 1200, "lead": 3, "rank": 1, "threshold": 2.5, "gradient_samples": 400, "key": KEY}


class Tank(solvers.System):
    """Rain fills a tank through its catchment. One valve drains it, and each tank leaks its own."""

    dt: float = 1.0
    leak: float = 0.3
    input_shape, needs_key = (1,), True

    def draw_parameters(self, key):
        return jax.random.uniform(key, minval=0.25, maxval=0.35)

    def with_parameters(self, leak):
        return type(self)(leak=leak)

    def advance(self, state, valve):
        level, inflow = state
        drained = 0 if valve is None else 5 * valve[0]
        return jnp.stack([(1 - self.leak) * level + inflow - drained, 0.6 * inflow])

    def disturb(self, state, key):
        return state.at[1].add(0.35 * jax.random.normal(key))


class Smoothed(control.Feedback):
    """Opens the valve for what would pass a limit, and remembers its command to close it slowly."""

    gain: float

    def start(self, state):
        return jnp.zeros(1)

    def step(self, memory, state, t=0.0):
        command = jnp.maximum(0.3 * memory, self.gain * (0.75 * state[0] + state[1] - 2.2))
        return command, command


SMOOTHED = options.Law("valve", lambda projection, classifier, gain: Smoothed(gain), [0.01, 0.2])


def level(state):
    return state[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tank")


@pytest.fixture(scope="module")
def result(folder):
    return extremax.analyze(Tank(), level, STARTS, laws=[SMOOTHED], out=folder, **QUICK)


@pytest.mark.slow
def test_the_new_controller_is_chosen_and_holds_in_a_loop_written_apart(result):
    assert result.controller == Smoothed(0.2)
    scores = result.summary["control"]
    assert scores["no control"].events > 20
    assert scores["valve"].events == 0

    generator, state, commands = np.random.default_rng(1), np.zeros(2), []
    step, memory = jax.jit(result.controller.step), result.controller.start(state)
    for _ in range(8000):
        memory, command = step(memory, state)
        commands.append(float(command[0]))
        inflow = 0.6 * state[1] + 0.35 * generator.normal()
        state = np.array([0.7 * state[0] + state[1] - 5 * commands[-1], inflow])
        assert state[0] < 2.5
    assert result.side_effects.effort == pytest.approx(np.mean(np.square(commands)) ** 0.5, rel=0.3)
    assert "of the input's range" in result.verdict


@pytest.mark.slow
def test_a_folder_resumes_with_the_memory_and_refuses_another_law(result, folder):
    for piece in folder.glob("stages/*valve*/000[3-7].npz"):
        piece.unlink()
    again = extremax.analyze(Tank(), level, STARTS, laws=[SMOOTHED], out=folder, **QUICK)
    assert again.summary["control"] == result.summary["control"]
    assert not (folder / "controller").exists()
    assert (folder / "projection").exists()
    other = options.Law("valve", lambda *given: Smoothed(2 * given[2]), SMOOTHED.gains)
    with pytest.raises(ValueError, match="holds a run with another valve"):
        extremax.analyze(Tank(), level, STARTS, laws=[other], out=folder, **QUICK)


@pytest.mark.slow
def test_a_policy_is_trained_on_the_input_of_a_plant_that_has_no_gradients():
    class Opaque(Tank):
        has_gradients = False

        def advance(self, state, valve):
            return jax.lax.stop_gradient(Tank.advance(self, state, valve))

    found = extremax.analyze(Opaque(), level, STARTS, **QUICK)
    state = jnp.array([2.0, 1.0])
    assert found.controller.step(found.controller.start(state), state)[1].shape == (1,)
    scores = found.summary["control"]
    assert scores[found.summary["law"]].events <= scores["no control"].events / 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"laws": ["ring"]}, "for a system with its own input"),
        ({"actuators": np.eye(2)}, "cannot be combined with actuators"),
        ({"laws": [SMOOTHED, SMOOTHED]}, "already called 'valve'"),
    ],
)
def test_what_cannot_act_through_an_input_is_refused_at_once(arguments, message):
    with pytest.raises(ValueError, match=message):
        extremax.analyze(Tank(), level, STARTS, **QUICK, **arguments)
