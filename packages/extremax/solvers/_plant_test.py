"""Plants against closed forms, and the errors in an equation's constants."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.solvers import Input, Plant


def tank(**args):
    def field(t, x, args):
        return args["tap"] - args["leak"] * x

    return solvers.ODE(field, 0.1, args={"tap": 1.0, "leak": 2.0} | args, time_dependent=False)


def test_a_plant_rests_at_its_args_and_applies_values_in_their_own_units():
    plant, x = Plant(tank(), {"tap": Input(0.0, 4.0)}), jnp.zeros(1)
    assert plant(x) == tank()(x) == plant(x, {})
    assert plant(x, {"tap": 3.0})[0] == pytest.approx(1.5 * (1 - math.exp(-0.2)), rel=1e-5)


def test_a_map_takes_args_last():
    def step(t, x, u, key, args):
        return args["a"] * x + u + t

    system = solvers.Map(
        step, 1.0, takes_forcing=True, takes_key=True, time_dependent=True, args={"a": 2.0}
    )
    plant, given = Plant(system, {"a": Input(1, 3)}), {"t": 5.0, "key": jax.random.key(0)}
    assert system(jnp.ones(1), jnp.ones(1), **given) == 8
    assert plant(jnp.ones(1), {"a": 3}, **given) == 8


def test_each_run_draws_its_errors_once_and_uniformly():
    system = solvers.Map(
        lambda x, args: args["deep"]["level"], 1.0, args={"deep": {"level": [2.0, 4.0]}}
    )
    plant, keys = (
        Plant(system, uncertainty={"deep.level": 0.1}),
        jax.random.split(jax.random.key(0), 2000),
    )
    runs = np.asarray(jax.vmap(lambda key: solvers.rollout(plant, jnp.ones(2), 3, key=key))(keys))
    errors = runs[:, 0] / [2, 4] - 1
    assert (runs == runs[:, :1]).all()
    assert 0.099 < np.abs(errors).max() <= 0.1 + 1e-6
    assert errors.std(axis=0) == pytest.approx(0.1 / 3**0.5, rel=0.05)
    assert abs(np.corrcoef(errors.T)[0, 1]) < 0.1
    assert solvers.rollout(plant, jnp.ones(2), 1).tolist() == [[2, 4]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Plant(tank(), {"tapp": Input(0, 2)}), "Did you mean 'tap'"),
        (lambda: Plant(tank(), {"tap": Input(-0.1, 0.1)}), "outside its bounds"),
        (lambda: Plant(tank(), {"tap": (0, 2)}), "must be a `solvers.Input"),
        (lambda: Plant(tank(), {"tap": Input([0, 0], [2, 2])}), "has shape"),
        (lambda: Plant(tank(), uncertainty={"leak": 3}), "Write 0.03"),
        (lambda: Plant(tank(leak=0.0), uncertainty={"leak": 0.03}), "is zero"),
        (lambda: Plant(solvers.ODE(jnp.sin, 0.1), {"tap": Input(0, 2)}), "has no args"),
        (lambda: Plant(Plant(tank(), {"tap": Input(0, 2)}), {}, {"leak": 0.1}), "in one Plant"),
        (lambda: Plant(tank(), {"tap": Input(0, 2)})(jnp.ones(1), jnp.ones(1)), "is a dict"),
        (lambda: Plant(tank(), {"tap": Input(0, 2)})(jnp.ones(1), {"tap": np.nan}), "NaN"),
        (lambda: Input(2, 1), "low must be under high"),
        (lambda: Input(0, np.inf), "must be finite"),
        (lambda: Input(0, 1, rate=0), "rate must be positive"),
        (lambda: Input(0, 1, lag=-1), "lag must be"),
        (lambda: Input(0, 1, delay=0.5), "delay"),
    ],
)
def test_a_bad_plant_is_refused_with_its_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_args_that_a_step_hands_to_python_are_not_varied():
    def step(x, args):
        return args["a"] * x ** args["n"] + math.sqrt(args["b"])

    system = solvers.Map(step, 1.0, args={"a": 0.5, "b": 2.0, "n": 2, "name": "x"})
    assert system._real_args(jnp.ones(1)) == ("a",)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_equal_constants_get_equal_errors_and_exponents_none(wrap):
    def field(s):
        flow = 0.3 * s[0] ** 2.0
        return jnp.stack([-flow, 0.3 * s[0] ** 2.0 - 0.7 * s[1], 0.7 * s[1]])

    wrong = solvers.ODE(wrap(field), 0.1)._with_constants(jnp.array([0.1, -0.2]))
    rate = wrong.vector_field(jnp.array([2.0, 1.0, 0.0]))
    np.testing.assert_allclose(rate, [-1.32, 1.32 - 0.56, 0.56], rtol=1e-6)
