import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

from extremax import cobras, solvers

MATRIX = np.array([[-1.0, 4, 0], [0, -2, 3], [0.5, 0, -5]])
RNG = np.random.default_rng(0)
STATES = RNG.standard_normal((20, 3)) + 1


def toy(x):
    """Otto, Padovan and Rowley (2023): x₃ is small and short-lived, but drives the growth."""
    return jnp.array([-x[0] + 20 * x[0] * x[2], -2 * x[1] + 20 * x[1] * x[2], -5 * x[2]])


def test_two_cobras_modes_follow_impulse_responses_better_than_two_pod_modes():
    system = solvers.ODE(toy, 0.5, substeps=25)

    def responses(system, starts):
        later = jax.vmap(lambda x: solvers.rollout(system, x, 15))(starts)
        return np.concatenate([starts[:, None], later], axis=1)

    # An impulse of size u leaves the state at (u, u, u).
    states = responses(system, np.outer([0.5, 1.0], np.ones(3))).reshape(-1, 3)
    repeated = np.tile(states, (10, 1))
    gradients = cobras.sample_gradients(system, jnp.sum, repeated, 5, key=jax.random.key(0))
    starts = np.outer(np.linspace(0.05, 1, 20), np.ones(3))
    truth = responses(system, starts).sum(-1)

    def errors(projection):
        z = responses(cobras.reduce(system, projection), projection.encode(starts))
        output = np.asarray(projection.decode(z)).sum(-1)
        return np.linalg.norm(output - truth, axis=1) / np.linalg.norm(truth, axis=1)

    balanced, energetic = (
        errors(cobras.balance(states, gradients, 2)),
        errors(cobras.pod(states, 2)),
    )
    assert (balanced < energetic).all()
    assert balanced.mean() < energetic.mean() / 3


def test_an_ode_becomes_its_petrov_galerkin_model():
    projection = cobras.pod(STATES, 2, np.array([1.0, 2, 3]))
    phi, filters = np.asarray(projection.phi).T, np.asarray(projection.filters)
    z, forcing = np.array([1.0, -0.5]), np.array([0.3, 0.2])
    expected = scipy.integrate.solve_ivp(
        lambda _, z: filters @ MATRIX @ (STATES.mean(0) + phi @ z) + forcing, (0, 1), z, rtol=1e-9
    ).y[:, -1]
    model = cobras.reduce(solvers.ODE(lambda x: MATRIX @ x, 1.0, substeps=20), projection)
    np.testing.assert_allclose(model(z, forcing), expected, atol=1e-4)


def test_a_map_is_projected_after_each_step():
    step = scipy.linalg.expm(0.1 * MATRIX)
    system = solvers.Map(lambda x, u: step @ x + 0.1 * u, 0.1, takes_forcing=True)
    projection = cobras.balance(STATES, RNG.standard_normal((9, 3)), 2)
    model, z, forcing = cobras.reduce(system, projection), np.array([1.0, -0.5]), np.ones(2)
    expected = projection.psi @ step @ projection.phi.T @ z + 0.1 * forcing
    assert (model.dt, model.state_shape) == (0.1, (2,))
    np.testing.assert_allclose(model(z, forcing), expected, atol=1e-5)


def test_a_projection_of_other_states_is_refused():
    with pytest.raises(ValueError, match="shape"):
        cobras.reduce(solvers.MNLS(points=64), cobras.pod(STATES, 2))
