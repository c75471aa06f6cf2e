import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers, surrogates

KEY = jax.random.key(3)
HENON = solvers.Map(lambda x: jnp.stack([1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]]), 1.0)


def energy(state):
    return jnp.sum(state**2)


@pytest.fixture(scope="module")
def futures():
    run = np.asarray(solvers.rollout(HENON, jnp.array([0.1, 0.2]), 20))
    return run.reshape(4, 5, 2)


def test_anchored_gradients_of_an_exact_system_are_those_of_its_rollout(futures):
    def projected(state, xi):
        return xi @ solvers.rollout(HENON, state, 4, energy)

    expected = jax.jit(jax.vmap(jax.grad(projected)))(futures[:, 0], jax.random.normal(KEY, (4, 4)))
    found = surrogates.anchored_gradients(HENON, energy, futures, key=KEY)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_bias_that_ruins_the_forecast_leaves_anchored_gradients_alone(futures):
    biased = solvers.Map(lambda x: HENON(x) + 2.0, 1.0)
    errors = np.asarray(surrogates.forecast_errors(biased, futures, scale=2.0))
    np.testing.assert_allclose(errors[:, 0], 1.0, rtol=1e-5)
    assert errors[:, -1].max() > 100
    found, exact = (
        surrogates.anchored_gradients(s, energy, futures, key=KEY) for s in (biased, HENON)
    )
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_states_without_a_future_are_refused(futures):
    with pytest.raises(ValueError, match="at least one step"):
        surrogates.forecast_errors(HENON, futures[:, :1])
