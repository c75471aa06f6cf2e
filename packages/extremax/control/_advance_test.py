from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import control, solvers
from extremax.control._advance import Ensemble, advance
from extremax.solvers._flattened import on_arrays

KEY = jax.random.key(0)
NOISY = solvers.Map(lambda x, key: 0.9 * x + jax.random.normal(key, x.shape), 0.5, takes_key=True)


class Counting(control.Feedback):
    def start(self, state):
        return {"calls": 0}

    def step(self, memory, state, t=0.0):
        return {"calls": memory["calls"] + 1}, jnp.full_like(state, t) - state


@pytest.mark.parametrize("hold", [1, 3])
def test_two_calls_equal_one_longer_and_a_hold_skips_decisions(hold):
    start = Ensemble(jnp.ones(2), jnp.array(2.0), KEY, {"calls": 0})

    def run(at, steps):
        return advance(NOISY, Counting(), at, steps, lambda step: step.input, hold=hold)[:2]

    (whole, inputs), (half, first) = run(start, 12), run(start, 6)
    end, second = run(half, 6)
    np.testing.assert_allclose(jnp.concatenate([first, second]), inputs, rtol=1e-6)
    assert end.memory == whole.memory == {"calls": 12 // hold}
    closed = control.closed_loop(NOISY, Counting(), jnp.ones(2), 12, hold=hold, t=2.0, key=KEY)
    np.testing.assert_allclose(closed.final, whole.state, rtol=1e-6)
    assert closed.memory == whole.memory


def test_each_run_of_an_ensemble_has_its_own_parameters():
    class Decay(solvers.System):
        dt: float = 1.0
        factor: float = 0.0

        def advance(self, state, forcing):
            return self.factor * state

        def with_parameters(self, factor):
            return replace(self, factor=factor)

    runs = Ensemble(jnp.ones((2, 1)), jnp.zeros(2), parameters=jnp.array([0.5, 2.0]))
    ends = jax.vmap(lambda run: advance(Decay(), None, run, 3)[0].state)(runs)
    np.testing.assert_allclose(ends[:, 0], [1 / 8, 8])


def test_differences_stand_in_for_the_gradients_of_a_system_that_has_none():
    def step(x, u):
        return jnp.sin(x * x[::-1]) + (0 if u is None else u * x)

    class Opaque(solvers.System):
        dt: float = 1.0
        has_gradients = False

        def advance(self, state, forcing):
            return jax.lax.stop_gradient(step(state, forcing))

    def gradient(system):
        def end(x, gain):
            return control.closed_loop(system, lambda x: gain * x, x, 3).final[0]

        return np.hstack(jax.grad(end, (0, 1))(jnp.array([0.7, 1.1]), 0.3))

    opaque = on_arrays(Opaque(), solvers.Layout(jnp.ones(2)))
    np.testing.assert_allclose(
        gradient(opaque), gradient(solvers.Map(step, 1.0, takes_forcing=True)), rtol=1e-3
    )
