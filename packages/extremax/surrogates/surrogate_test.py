import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import surrogates
from extremax.fno._spectral import resample

KEY = jax.random.key(0)
call = eqx.filter_jit(lambda system, *arguments: system(*arguments))


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def shaken(surrogate, keep=lambda network: ()):
    """An untrained network is nearly the identity, which would pass most tests."""
    rng = np.random.default_rng(1)
    kept = [id(leaf) for leaf in keep(surrogate.network)]

    def shake(w):
        if not eqx.is_inexact_array(w) or id(w) in kept:
            return w
        return jnp.asarray(np.asarray(w) + 0.05 * rng.normal(size=w.shape).astype(w.dtype))

    return eqx.tree_at(lambda s: s.network, surrogate, jax.tree.map(shake, surrogate.network))


@pytest.fixture(scope="module")
def data():
    return surrogates.windows([noise(30, 2, 8, 7)])


@pytest.fixture(scope="module")
def plane(data):
    return surrogates.untrained(data, 0.5, key=KEY, spatial_dims=2, modes=3, width=2, depth=1)


def test_product_operator_gives_the_same_field_on_a_finer_grid(plane):
    surrogate, coarse = shaken(plane), resample(jnp.asarray(noise(2, 5, 5)), (8, 7))
    expected = resample(call(surrogate, coarse), (13, 16))
    np.testing.assert_allclose(call(surrogate, resample(coarse, (13, 16))), expected, atol=1e-4)
    assert np.abs(call(surrogate, coarse) - coarse).max() > 0.1


def test_product_operator_commutes_with_shifts_but_for_its_learned_fields(plane):
    surrogate, state = shaken(plane, lambda n: (n.source, n.media)), noise(2, 8, 7)
    shifted = call(surrogate, np.roll(state, 2, 1))
    np.testing.assert_allclose(shifted, np.roll(call(surrogate, state), 2, 1), atol=1e-4)


def test_gelu_operator_has_the_papers_size_and_converges_on_finer_grids(data):
    paper = surrogates.untrained(data, 1.0, key=KEY, spatial_dims=2, architecture="gelu", modes=16)
    assert [w.shape for w in paper.network.spectral] == [(2, 32, 32, 31, 16)] * 4
    small = shaken(
        surrogates.untrained(
            data, 1.0, key=KEY, spatial_dims=2, architecture="gelu", modes=2, depth=2
        )
    )
    fine = resample(jnp.asarray(noise(2, 3, 3)), (32, 32))
    coarse = fine[:, ::2, ::2]
    np.testing.assert_allclose(call(small, fine)[:, ::2, ::2], call(small, coarse), atol=2e-3)
    assert np.abs(call(small, coarse) - coarse).max() > 0.1


def test_forcing_is_an_impulse_split_around_the_map(plane):
    surrogate, state, forcing = shaken(plane), noise(2, 8, 7), noise(2, 8, 7)[::-1]
    expected = call(surrogate, state + forcing / 4) + forcing / 4
    np.testing.assert_allclose(call(surrogate, state, forcing), expected, atol=1e-5)


def test_padded_volume_with_fixed_cells_has_the_gradient_of_finite_differences(x64):
    snapshots = noise(1, 20, 4, 5, 4)
    snapshots[:, :, 0, 0] = 3.0
    surrogate = surrogates.untrained(
        surrogates.windows(list(snapshots)), 1.0, key=KEY, depth=1, padding=(0.5, 0, 0)
    )
    surrogate, state = shaken(surrogate), snapshots[0, 0].astype(np.float64)
    assert jax.eval_shape(surrogate, snapshots[0, 0]).dtype == np.float32
    energy = jax.jit(jax.value_and_grad(lambda x: jnp.sum(surrogate(x)[1:] ** 2)))
    gradient, step = energy(state)[1], 1e-6 * snapshots[0, 1].astype(np.float64)
    difference = (energy(state + step)[0] - energy(state - step)[0]) / 2
    assert gradient.dtype == np.float64
    np.testing.assert_allclose(np.vdot(gradient, step), difference, rtol=1e-6)
    assert not gradient[0, 0].any()


def test_modes_follow_the_data_and_a_conserved_mean_is_left_out():
    x, amplitudes = 2 * np.pi * np.arange(32) / 32, noise(2, 1, 40, 1)
    snapshots = (amplitudes[0] * np.cos(x) + amplitudes[1] * np.sin(6 * x)).astype(np.float32)
    network = surrogates.untrained(surrogates.windows(list(snapshots)), 1.0, key=KEY).network
    assert network.modes == (7,)
    assert np.flatnonzero(network.excited).tolist() == [1, 6]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spatial_dims": 4}, "spatial_dims must be at most 3"),
        ({"architecture": "relu"}, "'product' or 'gelu'"),
        ({"modes": (3, 3)}, "one number or 3"),
        ({"padding": -1.0}, "padding must be"),
    ],
)
def test_bad_designs_are_refused(data, settings, message):
    with pytest.raises(ValueError, match=message):
        surrogates.untrained(data, 1.0, key=KEY, **settings)


def test_a_batch_is_not_mistaken_for_a_state(plane):
    with pytest.raises(ValueError, match=r"jax\.vmap"):
        plane(noise(3, 2, 8, 7))
