import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from extremax import solvers


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def future(system, state, xi):
    """The energies, the final state, and the gradient of `xi @ energies`."""

    def weighted(state):
        states = solvers.rollout(system, state, len(xi))
        energy = jax.vmap(lambda x: system.energy(x))(states)
        return xi.astype(state.dtype) @ energy, (energy, states[-1])

    gradient, (energy, final) = jax.jit(jax.grad(weighted, has_aux=True))(state)
    return {"energy": energy, "final": final, "gradient": gradient}


def test_matches_the_reference_through_a_burst(shared_file):
    reference = np.load(shared_file("reference/fhn.npz"))
    found = future(solvers.FitzHughNagumo(), reference["state"], reference["xi"])
    for name, value in found.items():
        assert distance(value, reference[name]) < 1e-4, name


def test_sparse_and_full_coupling_agree():
    full = solvers.FitzHughNagumo(12)
    sparse = solvers.FitzHughNagumo(graph=solvers.Graph(np.argwhere(np.ones((12, 12)))))
    state, xi = full.initial_state(jax.random.key(0)), np.linspace(-1, 1, 20)
    expected = future(full, state, xi)
    for name, value in future(sparse, state, xi).items():
        assert distance(value, expected[name]) < 1e-5, name


@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({}, 1e-4),
        ({"method": "multirate", "substeps": 200}, 1e-4),
        ({"method": "dopri5", "rtol": 1e-9, "atol": 1e-9}, 1e-8),
    ],
)
def test_forced_star_with_its_own_parameters_matches_scipy(x64, options, bound):
    random = np.random.default_rng(0)
    a, b, c = random.uniform(0, 0.05, (3, 30))
    state, forcing = random.uniform(-0.5, 0.5, (2, 2, 30))
    matrix = np.zeros((30, 30))
    matrix[0, 1:] = matrix[1:, 0] = 1

    def field(_, flat):
        x, y = flat.reshape(2, 30)
        coupling = 0.3 * (matrix * (x - x[:, None])).sum(axis=1)
        return (np.stack([x * (a - x) * (x - 1) - y + coupling, b * x - c * y]) + forcing).ravel()

    expected = solve_ivp(field, (0, 2), state.ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    # Steps of 0.5 would be unstable at this hub.
    system = solvers.FitzHughNagumo(
        dt=2.0, graph=solvers.Graph(np.argwhere(matrix)), a=a, b=b, c=c, coupling=0.3, **options
    )
    assert distance(system(state, forcing).ravel(), expected) < bound


def test_multirate_steps_are_exact_in_synchrony_and_of_second_order_in_the_coupling(x64):
    graph = solvers.small_world(13, key=jax.random.key(0))
    state = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 169))

    def step(method, substeps, state=state, **options):
        return solvers.FitzHughNagumo(graph=graph, method=method, substeps=substeps, **options)(
            state
        )

    exact = step("rk4", 64)
    errors = [distance(step("multirate", n), exact) for n in (1, 8, 16)]
    assert errors[0] < 1.5 * distance(step("rk4", 1), exact)
    assert np.log2(errors[1] / errors[2]) == pytest.approx(2, abs=0.2)
    alike = {"state": np.tile(state[:, :1], 169), "b": 0.01}
    assert distance(step("multirate", 1, **alike), step("rk4", 1, **alike)) < 1e-12


def test_float32_stays_float32(x64):
    system = solvers.FitzHughNagumo(graph=solvers.Graph([(0, 1)]))
    assert jax.eval_shape(lambda x: system(x), np.ones((2, 2), np.float32)).dtype == np.float32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": 0}, "at least 1"),
        ({"b": np.ones(3)}, "one number or 101"),
        ({"a": np.nan}, "NaN"),
        ({"method": "euler"}, "one of rk4"),
        ({"rtol": 1e-6}, "error control"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solvers.FitzHughNagumo(**options)


def test_a_large_network_steps_and_differentiates_as_a_small_one_would(monkeypatch):
    def step_and_slopes():
        def energy(state, coupling):
            network = solvers.FitzHughNagumo(9, coupling=coupling, substeps=2)
            return network.energy(network._solve(state, state / 10, jax.numpy.zeros(()), 1))

        states = jax.random.uniform(jax.random.key(0), (3, 2, 9))
        return jax.vmap(jax.value_and_grad(energy, (0, 1)), (0, None))(states, 0.01)

    expected = step_and_slopes()
    monkeypatch.setattr("extremax.solvers._fitzhugh_nagumo._MANY_NODES", 0)
    for ours, theirs in zip(*map(jax.tree.leaves, (step_and_slopes(), expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-8)
