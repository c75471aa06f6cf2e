"""Commands on their way to a plant, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import control, solvers
from extremax.solvers import Input, Plant

INTEGRATOR = solvers.Map(lambda x, args: x + 0.5 * args["u"], 0.5, args={"u": 0.0})


def applied(limits, command, steps=40, **more):
    plant = Plant(INTEGRATOR, {"u": limits})
    return control.closed_loop(
        plant,
        command,
        more.pop("state", jnp.zeros(1)),
        steps,
        observe_forcing=lambda u: u["u"],
        **more,
    )


def test_a_step_arrives_after_its_delay_and_follows_the_lag_exactly():
    run = applied(Input(-3, 3, lag=2.0, delay=3), lambda x: {"u": 2.0})
    t = np.maximum(0.5 * np.arange(1, 41) - 1.5, 0)
    np.testing.assert_allclose(run.observed[:, 0], 2 * (t - 2 * (1 - np.exp(-t / 2))), atol=1e-4)
    np.testing.assert_allclose(run.effort, 2, rtol=1e-6)


def test_any_controller_is_held_to_the_bounds_and_the_rate():
    run = applied(Input(0, 1, rate=0.5), lambda x, t: {"u": jnp.where(t < 3, 9.0, -9.0)}, 12)
    expected = [0.25, 0.5, 0.75, 1, 1, 1, 0.75, 0.5, 0.25, 0, 0, 0]
    np.testing.assert_allclose(run.forcing, expected, atol=1e-6)


def test_a_run_goes_on_with_its_pending_commands():
    limits, law = Input(-1, 1, rate=1.0, lag=0.7, delay=2), lambda x: {"u": 1 - x[0]}
    whole, first = applied(limits, law), applied(limits, law, 5)
    rest = applied(limits, law, 35, state=first.final, memory=first.memory)
    np.testing.assert_allclose(rest.observed, whole.observed[5:], atol=1e-6)


def test_the_loop_can_be_differentiated_and_holds_no_callback():
    def final(level):
        return applied(Input(-3, 3, lag=2.0, delay=3), lambda x: {"u": level}).final[0]

    assert jax.grad(final)(1.0) == pytest.approx(float(final(1.0)), rel=1e-5)
    lowered = jax.jit(final).trace(1.0).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
