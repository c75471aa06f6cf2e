import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras
from extremax.cobras import _kernel_balance

RNG = np.random.default_rng(0)
STATES, ANCHORS, GRADIENTS = (RNG.standard_normal((n, 2, 2)) + 0.5 for n in (24, 16, 16))


def fit(kernel):
    return cobras.kernel_balance(STATES, ANCHORS, GRADIENTS, 3, kernel=kernel)


def test_the_linear_kernel_reproduces_linear_cobras():
    embedding, projection = fit("linear"), cobras.balance(STATES, GRADIENTS, 3)
    np.testing.assert_allclose(embedding.encode(STATES), projection.encode(STATES), atol=1e-5)
    np.testing.assert_allclose(embedding.energy[:4], projection.energy, atol=1e-6)


@pytest.mark.parametrize(
    ("closed", "written"),
    [
        (cobras.PolynomialKernel(3, 0.3, 2.0), lambda a, x: (2 + 0.3 * jnp.vdot(a, x)) ** 3),
        (cobras.RBFKernel(0.2), lambda a, x: jnp.exp(-0.2 * ((a - x) ** 2).sum())),
    ],
)
def test_closed_forms_equal_the_general_route(x64, closed, written):
    assert closed(STATES[0], STATES[1]) == pytest.approx(written(STATES[0], STATES[1]))
    np.testing.assert_allclose(fit(closed).encode(STATES), fit(written).encode(STATES), atol=1e-9)


def test_a_kernel_is_linear_cobras_on_its_features(x64):
    """The features of (1 + a·x)² are explicit; gradients lift by their pseudoinverse Jacobian."""
    x, a, g = (array.reshape(-1, 4) for array in (STATES, ANCHORS, GRADIENTS))
    features = np.stack([np.append(2**0.5 * v, np.outer(v, v)) for v in x])
    column, eye = a[:, :, None], np.eye(4)
    jacobians = [np.vstack([2**0.5 * eye, np.kron(v, eye) + np.kron(eye, v)]) for v in column]
    lifted = np.stack([np.linalg.pinv(j).T @ v for j, v in zip(jacobians, g, strict=True)])
    expected = cobras.balance(features, lifted, 3).encode(features)
    actual = fit(cobras.PolynomialKernel(2, 1.0)).encode(STATES)
    np.testing.assert_allclose(np.abs(actual), np.abs(expected), atol=1e-9)


def test_the_default_scale_follows_the_units_of_the_states():
    embedding = fit("rbf")
    assert embedding.kernel.gamma == pytest.approx(1 / STATES.var(0).sum())
    rescaled = cobras.kernel_balance(50 * STATES, 50 * ANCHORS, GRADIENTS / 50, 3)
    np.testing.assert_allclose(rescaled.encode(50 * STATES), embedding.encode(STATES), atol=1e-4)


def test_a_matrix_too_large_to_hold_gives_the_same_coordinates(monkeypatch):
    expected = fit("rbf").encode(STATES)
    monkeypatch.setattr(_kernel_balance, "_HELD_ENTRIES", 0)
    np.testing.assert_allclose(fit("rbf").encode(STATES), expected, atol=1e-5)


def test_fitting_and_encoding_work_under_jit():
    z = fit("polynomial").encode(STATES)

    @jax.jit
    def traced(states):
        embedding = cobras.kernel_balance(states, ANCHORS, GRADIENTS, 3, "polynomial")
        return jax.vmap(embedding.truncate(2).encode)(states), embedding.encode(0 * states[0])

    short, at_zero = traced(STATES)
    np.testing.assert_allclose(short, z[:, :2], atol=1e-4)
    np.testing.assert_allclose(at_zero, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit("gaussian"), "kernel must be one of"),
        (lambda: fit(lambda a, x: jnp.exp(-(jnp.linalg.norm(a - x) ** 2))), "norm at zero"),
        (lambda: fit(lambda a, x: a * x), "one number"),
        (lambda: cobras.RBFKernel(-1.0), "gamma"),
        (lambda: cobras.PolynomialKernel(0), "degree"),
        (lambda: cobras.kernel_balance(STATES, STATES, GRADIENTS, 2), "gradients must have shape"),
        (lambda: cobras.kernel_balance(STATES, ANCHORS, 0 * GRADIENTS, 2), "all zero"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
