import jax.numpy as jnp

from extremax.solvers._runge_kutta import integrate


def test_integrator_is_fourth_order(x64):
    errors = [abs(integrate(lambda x: -(x**2), jnp.ones(()), 1.0, n) - 0.5) for n in (8, 16)]
    assert 14 < errors[0] / errors[1] < 18
