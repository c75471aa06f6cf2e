import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras

RNG = np.random.default_rng(0)
STATES = (RNG.standard_normal((20, 2, 3)) + 1).astype("f4")
GRADIENTS = RNG.standard_normal((15, 2, 3)).astype("f4")
WEIGHTS = RNG.uniform(0.5, 2, (2, 3))


@pytest.fixture(params=["balance", "pod"])
def projection(request):
    if request.param == "pod":
        return cobras.pod(STATES, 3, WEIGHTS)
    return cobras.balance(STATES, GRADIENTS, 3, WEIGHTS)


def test_encode_undoes_decode_and_restrict_undoes_lift(projection):
    z = np.array([1.0, -2.0, 0.5], "f4")
    assert projection.decode(z).shape == projection.state_shape == (2, 3)
    np.testing.assert_allclose(projection.encode(projection.decode(z)), z, atol=1e-5)
    np.testing.assert_allclose(projection.restrict(projection.lift(z)), z, atol=1e-5)
    change = projection.encode(STATES[0] + projection.lift(z)) - projection.encode(STATES[0])
    np.testing.assert_allclose(change, z, atol=1e-5)


def test_batches_vmap_and_grad_agree_with_the_plain_call(projection):
    z = projection.encode(STATES.reshape(4, 5, 2, 3))
    np.testing.assert_allclose(z.reshape(20, 3), jax.vmap(projection.encode)(STATES), atol=1e-5)
    np.testing.assert_allclose(projection.decode(z)[1, 2], projection.decode(z[1, 2]), atol=1e-5)
    jacobian = jax.jit(jax.jacrev(projection.encode))(STATES[0])
    np.testing.assert_allclose(jacobian, projection.psi * WEIGHTS, atol=1e-5)


def test_the_argument_sets_the_dtype(x64):
    projection = cobras.pod(STATES.astype("f8"), 3)
    assert projection.phi.dtype == jnp.float64
    assert projection.decode(projection.encode(STATES[0])).dtype == jnp.float32
    assert cobras.balance(STATES, GRADIENTS.astype("f8"), 3, WEIGHTS).psi.dtype == jnp.float32


def test_truncation_keeps_the_leading_coordinates_and_the_spectrum(projection):
    short = projection.truncate(2)
    assert short.rank == 2
    np.testing.assert_allclose(short.encode(STATES), projection.encode(STATES)[:, :2], atol=1e-5)
    np.testing.assert_array_equal(short.energy, projection.energy)
    with pytest.raises(ValueError, match="only 3 modes"):
        projection.truncate(4)


def test_energy_is_a_share_of_the_total():
    modes = jnp.eye(2)
    projection = cobras.Projection(modes, modes, jnp.array([4.0, 2.0]), tail=5**0.5)
    np.testing.assert_allclose(projection.energy, [16 / 25, 20 / 25], rtol=1e-6)


def test_bad_states_are_refused(projection):
    with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
        projection.encode(np.zeros(6))
    with pytest.raises(ValueError, match="NaN"):
        projection.decode(np.full(3, np.nan))
