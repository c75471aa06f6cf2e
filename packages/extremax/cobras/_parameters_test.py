import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras, solvers

KEY = jax.random.key(0)
LINEAR = solvers.Map(lambda x, p: p["a"] * x + p["u"], 1.0, args={"a": 0.5, "u": 0.0})


def test_the_gradient_by_a_sequence_of_inputs_is_the_impulse_response():
    found = cobras.parameter_gradients(LINEAR, jnp.sum, np.full((6, 1), 2.0), 4, key=KEY)
    xi, steps = np.asarray(jax.random.normal(KEY, (6, 4))), np.arange(4)
    by_input = xi @ np.tril(0.5 ** (steps[:, None] - steps))
    np.testing.assert_allclose(found["u"], by_input, atol=1e-6)
    by_a = xi @ (2 * (steps + 1) * 0.5**steps)
    np.testing.assert_allclose(found["a"].sum(axis=1), by_a, atol=1e-5)


def test_a_system_without_args_is_refused():
    with pytest.raises(ValueError, match="has no args"):
        cobras.parameter_gradients(solvers.Map(jnp.sin, 1.0), jnp.sum, np.ones((2, 1)), 3, key=KEY)
