import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from scipy.integrate import solve_ivp

from extremax import surrogates
from extremax.surrogates import _architecture, _training

KEY = jax.random.key(0)


def burgers(u):
    k = np.arange(len(u) // 2 + 1)
    return np.fft.irfft(-0.5j * k * np.fft.rfft(u**2) - 0.3 * k**2 * np.fft.rfft(u))


def lorenz(u):
    return np.array([10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]])


def simulate(rate, state, dt, steps):
    times = dt * np.arange(steps + 1)
    return solve_ivp(lambda _, u: rate(u), times[[0, -1]], state, t_eval=times, rtol=1e-7).y.T


def jacobian(rate, state, dt, directions):
    def flow(x):
        return simulate(rate, x, dt, 1)[1]

    return np.array([flow(state + 1e-2 * d) - flow(state - 1e-2 * d) for d in directions]).T / 2e-2


@pytest.fixture(scope="module")
def begun():
    run = simulate(lorenz, [1.0, 5.0, 20.0], 0.05, 600).astype(np.float32)
    data = surrogates.windows([run], steps=2)
    surrogate = surrogates.untrained(data, 0.05, key=KEY, spatial_dims=0, width=16, depth=1)
    return surrogates.start(
        surrogate, data, surrogates.Recipe(updates=4000, batch_size=15), key=KEY
    ), data


def weights(training):
    return np.concatenate([np.ravel(w) for w in jax.tree.leaves(training.latest)])


def test_operator_learns_the_jacobian_of_burgers_equation():
    x = 2 * np.pi * np.arange(16) / 16
    waves = np.concatenate([[np.cos(k * x), np.sin(k * x)] for k in (1, 2, 3)])
    starts = 0.5 * np.random.default_rng(0).normal(size=(61, 6)) @ waves
    runs = np.array([simulate(burgers, u, 0.1, 4) for u in starts], np.float32)
    surrogate = surrogates.fit(
        list(runs[:60]), 0.1, key=KEY, recipe=surrogates.Recipe(updates=1000), depth=1
    )
    learned = jax.jit(jax.jacfwd(lambda u: surrogate(u)))(runs[60, 0]) @ waves.T
    true = jacobian(burgers, starts[60], 0.1, waves)
    assert np.linalg.norm(learned - true) < 0.1 * np.linalg.norm(true - waves.T)


def test_perceptron_forecasts_lorenz_from_a_two_step_loss(begun):
    trained = surrogates.train(*begun)
    assert trained.finished
    assert min(trained.errors) < 0.05 * trained.persistence
    fresh = simulate(lorenz, [-5.0, -7.0, 22.0], 0.05, 5).astype(np.float32)
    errors = np.asarray(surrogates.forecast_errors(trained.best, fresh[None]))[0]
    first = np.sqrt(np.mean((trained.best(fresh[0]) - fresh[1]) ** 2))
    np.testing.assert_allclose(errors[0], first, rtol=1e-2)
    assert errors.max() < 0.5


def test_training_in_pieces_is_training_at_once(begun):
    training, data = begun
    whole = surrogates.train(training, data, 450)
    pieces = surrogates.train(
        surrogates.train(surrogates.train(training, data, 7), data, 300), data, 143
    )
    np.testing.assert_array_equal(weights(pieces), weights(whole))
    assert pieces.errors == whole.errors
    assert whole.checked_at == (0, 200, 400)


def test_two_devices_give_the_weights_of_one_on_an_odd_batch(begun):
    assert jax.device_count() > 1
    one = surrogates.train(*begun, 60)
    two = surrogates.train(*begun, 60, mesh=Mesh(np.array(jax.devices()[:2]), ("runs",)))
    np.testing.assert_allclose(weights(two), weights(one), atol=1e-4)
    assert np.abs(weights(one) - weights(begun[0])).max() > 0.01


def test_the_best_weights_outlive_worse_ones(begun):
    good = surrogates.train(*begun, 200)
    assert eqx.tree_equal(good.best, good.latest)
    ruined = eqx.tree_at(lambda s: s.network.linear.bias, good.latest, jnp.full(3, jnp.nan))
    later = surrogates.train(dataclasses.replace(good, latest=ruined), begun[1], 200)
    assert eqx.tree_equal(later.best, good.best)
    assert later.skipped == 200


def test_windows_span_neither_two_trajectories_nor_the_split():
    data = surrogates.windows(
        [np.zeros((4, 1)), np.zeros((1, 1)), np.zeros((9, 1))], steps=2, held_out=0.3
    )
    assert data.training.tolist() == [0, 1, 5, 6, 7]
    assert data.held_out.tolist() == [10, 11]


@pytest.mark.parametrize(
    ("trajectories", "message"),
    [
        ([np.zeros((9, 2)), np.zeros((9, 3))], "one state shape"),
        (np.zeros((9, 2)), r"list\(array\)"),
        ([np.zeros((3, 2))], "longer trajectories"),
        ([np.full((9, 2), np.nan)], "NaN"),
        ([np.ones((9, 2))], "all the same"),
    ],
)
def test_unusable_trajectories_are_refused(trajectories, message):
    with pytest.raises((TypeError, ValueError), match=message):
        surrogates.fit(trajectories, 1.0, key=KEY)


@pytest.mark.parametrize(
    ("channels", "grid", "design"),
    [
        (300, (), {"depth": 1}),
        (1, (64,), {"modes": 24, "depth": 2}),
        (1, (64,), {"architecture": "gelu", "modes": 8, "depth": 2}),
    ],
)
def test_the_estimate_of_memory_is_near_the_compilers(channels, grid, design):
    states = np.random.default_rng(0).normal(size=(12, channels, *grid)).astype(np.float32)
    data, recipe = surrogates.windows([states]), surrogates.Recipe(batch_size=32)
    surrogate = surrogates.untrained(data, 1.0, key=KEY, spatial_dims=len(grid), **design)
    moments = tuple(
        jax.tree.leaves(_training._optimizer(recipe).init(_training._weights(surrogate)))
    )
    arguments = (surrogate, moments, jax.random.key_data(KEY), data, np.int32([0, 1]), recipe, None)
    used = _training._updates.lower(*arguments).compile().compiled.memory_analysis()
    compiled = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    values = _architecture.training_values(states.shape[1:], 32, spatial_dims=len(grid), **design)
    assert 0.5 < 4 * values / compiled < 2
