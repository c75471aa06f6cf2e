"""The fitted field, the noise and the filter, on systems whose truth is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from extremax import solvers, surrogates
from extremax.solvers._runge_kutta import integrate
from extremax.surrogates import _noise

KEY = jax.random.key(0)
TURN = np.array([[0.9, -0.3], [0.3, 0.9]], np.float32)
LINEAR = solvers.Map(lambda x: TURN @ x, 1.0)


def lorenz(x):
    return jnp.stack([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


LORENZ = solvers.Map(lambda x: integrate(lorenz, x, 0.04, 4), 0.04)


def blurred(clean, share, seed=0):
    noise = np.random.default_rng(seed).normal(size=clean.shape)
    return (clean + share * clean.std(0) * noise).astype(np.float32)


@pytest.fixture(scope="module")
def clean():
    return np.asarray(solvers.rollout(LORENZ, np.ones(3, np.float32), 3300))[300:]


@pytest.fixture(scope="module")
def surrogate(clean):
    return surrogates.fit_field([blurred(clean, 0.1)], 0.04, key=KEY, degree=2, width=0)


@pytest.fixture(scope="module")
def driven():
    """A linear system with process noise of 0.3, measured with noise of 0.5."""
    rng = np.random.default_rng(0)
    states = 0.3 * rng.normal(size=(6000, 2))
    for k in range(1, len(states)):
        states[k] += TURN @ states[k - 1]
    return (states + 0.5 * rng.normal(size=states.shape)).astype(np.float32)


def test_noise_of_a_tenth_leaves_the_jacobian_unbiased(clean, surrogate):
    ours, true = (jax.jit(jax.vmap(jax.jacrev(s)))(clean[::50]) for s in (surrogate, LORENZ))
    # Regression on the noisy snapshots is off by 22%, and would shrink volumes far too fast.
    assert np.linalg.norm(ours - true) < 0.05 * np.linalg.norm(true)
    volume = np.exp(-0.04 * (11 + 8 / 3))
    assert np.linalg.det(ours).mean() == pytest.approx(volume, rel=0.04)


def test_a_state_far_from_the_data_is_drawn_back(surrogate):
    assert np.abs(solvers.rollout(surrogate, np.full(3, 1e4, np.float32), 50)[-1]).max() < 300


def test_the_filter_finds_the_noise_and_its_spread_is_its_error(clean, surrogate):
    noisy = blurred(clean, 0.1, seed=1)
    forecaster = surrogates.fit_filter(surrogate, [noisy])
    np.testing.assert_allclose(forecaster.noise, 0.1 * clean.std(0), rtol=0.06)
    rows = np.arange(30, 2900, 30)
    histories = noisy[rows[:, None] + np.arange(-29, 1)]
    forecast = jax.jit(jax.vmap(lambda h, key: forecaster.forecast(h, 4, lambda x: x[2], key=key)))
    members = np.asarray(forecast(histories, jax.random.split(KEY, len(rows))))
    assert members.shape == (len(rows), 64, 4)
    error = np.sqrt(np.mean((members[..., 0].mean(1) - clean[rows + 1, 2]) ** 2))
    assert error < 0.5 * forecaster.noise[2]
    assert np.sqrt(members[..., 0].var(1).mean()) == pytest.approx(error, rel=0.3)


def test_held_out_data_choose_a_map_with_a_network_where_it_takes_one():
    def step(x):
        return jnp.sin(3 * x) * 0.98

    clean = np.asarray(solvers.rollout(solvers.Map(step, 1.0), np.full(1, 0.3, np.float32), 600))
    found = surrogates.fit_field([blurred(clean, 0.01)], 1.0, key=KEY, degree=1, depth=0)
    assert len(found.network.inner)
    assert np.std(jax.vmap(found)(clean) - step(clean)) < 0.01 * clean.std()


def test_both_kinds_of_noise_are_told_apart_and_the_filter_is_kalmans(driven):
    forecaster = surrogates.fit_filter(LINEAR, [driven])
    np.testing.assert_allclose(forecaster.noise, 0.5, rtol=0.05)
    np.testing.assert_allclose(forecaster.process_noise, 0.3, rtol=0.1)

    q, r = (np.diag(np.square(x)) for x in (forecaster.process_noise, forecaster.noise))
    prior = scipy.linalg.solve_discrete_are(TURN.T, np.eye(2), q, r)
    gain, mean = prior @ np.linalg.inv(prior + r), driven[0]
    for measured in driven[1:40]:
        mean = TURN @ mean + gain @ (measured - TURN @ mean)
    cloud = np.asarray(forecaster.assimilate(driven[:40], key=KEY, members=4000))
    np.testing.assert_allclose(cloud.mean(0), mean, atol=0.02)
    np.testing.assert_allclose(np.cov(cloud.T), gain @ r, atol=0.006)


def test_a_large_state_is_filtered_entry_by_entry():
    size, rng = _noise.SMALL_STATE + 8, np.random.default_rng(0)
    clean = np.cumsum(0.2 * rng.normal(size=(300, size)), axis=0)
    noisy = (clean + 0.5 * rng.normal(size=clean.shape)).astype(np.float32)
    forecaster = surrogates.fit_filter(solvers.Map(lambda x: x, 1.0), [noisy])
    assert float(forecaster.noise.mean()) == pytest.approx(0.5, rel=0.1)
    cloud = np.asarray(forecaster.assimilate(noisy[:30], key=KEY))
    assert np.std(cloud.mean(0) - clean[29]) < 0.38


def test_one_variable_gets_delays_and_a_whole_state_or_noise_gets_none(clean):
    noisy = blurred(clean, 0.01)
    delays = surrogates.choose_delays([noisy[:, :1]], 8)
    assert delays.copies > 1
    states = delays.embed(noisy[:, 0])
    assert states.shape == (len(noisy) - delays.span, delays.copies)
    np.testing.assert_array_equal(states[-1], noisy[:: -delays.spacing, 0][: delays.copies][::-1])
    assert surrogates.choose_delays([noisy], 8).copies == 1
    assert (
        surrogates.choose_delays([np.random.default_rng(0).normal(size=(2000, 1))], 4).copies == 1
    )


def test_bad_input_is_refused_with_the_fix(driven):
    with pytest.raises(ValueError, match=r"use `surrogates\.fit`"):
        surrogates.fit_field([np.tile(driven, 10)], 1.0, key=KEY)
    with pytest.raises(ValueError, match="too few"):
        surrogates.fit_field([driven[:5]], 1.0, key=KEY)
    with pytest.raises(ValueError, match=r"state\[None\]"):
        surrogates.EnsembleFilter(LINEAR, jnp.ones(2), jnp.ones(2)).forecast(driven[0], 3, key=KEY)
    with pytest.raises(ValueError, match="needs 7 snapshots"):
        surrogates.Delays(3, 3).embed(driven[:6])
