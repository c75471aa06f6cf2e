import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers

DECAY = solvers.Map(lambda x: 0.99 * x, 1.0)


@pytest.mark.parametrize("steps", [3, 301])
def test_stacks_every_step_but_the_start(steps):
    final, states = solvers.rollout(DECAY, np.ones(2), steps, return_final=True)
    np.testing.assert_allclose(states[:, 0], 0.99 ** np.arange(1, steps + 1), rtol=1e-4)
    np.testing.assert_array_equal(final, states[-1])


def test_a_long_gradient_keeps_far_fewer_states_than_steps():
    system = solvers.Map(jnp.sin, 1.0)

    def kept(x):
        return jax.tree.leaves(jax.vjp(lambda x: solvers.rollout(system, x, 10_000, jnp.sum), x)[1])

    assert sum(a.size for a in jax.eval_shape(kept, jnp.ones(1000))) <= 200 * 1000
