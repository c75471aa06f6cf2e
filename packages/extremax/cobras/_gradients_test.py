import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras, solvers
from extremax.cobras import _gradients

KEY = jax.random.key(0)
A = np.array([[0.9, 0.4], [-0.2, 0.7]], np.float32)
LINEAR = solvers.Map(lambda x: A @ x, 1.0)
STANDARD_MAP = solvers.Map(lambda x: jnp.stack([x[0] + x[1], x[1] + jnp.sin(x[0] + x[1])]), 1.0)


def energy(x):
    return jnp.sum(x**2)


@pytest.mark.parametrize("kept_bytes", [0, 2**28])
def test_equals_the_closed_form_of_a_linear_system(kept_bytes, monkeypatch):
    monkeypatch.setattr(_gradients, "_KEPT_BYTES", kept_bytes)
    states = np.random.default_rng(0).normal(size=(7, 2))
    gradients = cobras.sample_gradients(LINEAR, lambda x: x @ x, states, 3, key=KEY, batch_size=3)
    powers = np.array([np.linalg.matrix_power(A, k) for k in (1, 2, 3)])
    xi = jax.random.normal(KEY, (7, 3))
    expected = 2 * np.einsum("nk,kij,kil,nl->nj", xi, powers, powers, states)
    np.testing.assert_allclose(gradients, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("horizon", "spacing", "steps", "batch"), [(4, 2, 18, 256), (5, 2, 162, 2), (2, 3, 81, 256)]
)
def test_sharing_the_forward_pass_changes_nothing(horizon, spacing, steps, batch, monkeypatch):
    monkeypatch.setattr(_gradients, "default_batch", lambda *_: batch)
    snapshots = solvers.rollout(STANDARD_MAP, jnp.array([0.3, 0.5]), steps)[::spacing]
    shared = cobras.trajectory_gradients(
        STANDARD_MAP, jnp.cos, snapshots, horizon, spacing=spacing, key=KEY
    )
    apart = cobras.sample_gradients(
        STANDARD_MAP, jnp.cos, snapshots[: len(shared)], horizon, key=KEY
    )
    assert len(shared) == len(snapshots) + 1 - np.ceil(horizon / spacing)
    np.testing.assert_allclose(shared, apart, rtol=1e-3, atol=1e-4)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="states holds 1 NaN"):
        cobras.sample_gradients(LINEAR, energy, np.array([[np.nan, 0.0]]), 2, key=KEY)
    with pytest.raises(ValueError, match="horizon"):
        cobras.sample_gradients(LINEAR, energy, np.ones((1, 2)), 0, key=KEY)
    with pytest.raises(ValueError, match=r"state\[None\]"):
        cobras.sample_gradients(solvers.Kolmogorov(), energy, np.ones((64, 64)), 2, key=KEY)
    with pytest.raises(TypeError, match="no gradient"):
        cobras.sample_gradients(LINEAR, lambda x: x[0] > 0, np.ones((1, 2)), 2, key=KEY)
    with pytest.raises(ValueError, match="1 of 1 gradients are NaN"):
        cobras.sample_gradients(LINEAR, jnp.linalg.norm, np.zeros((1, 2)), 2, key=KEY)
    with pytest.raises(ValueError, match="at least 4 snapshots"):
        cobras.trajectory_gradients(LINEAR, energy, np.ones((3, 2)), 4, key=KEY)
