"""An operator whose steps are too long for its shortest waves gets more of them."""

import dataclasses

import equinox as eqx
import jax
import numpy as np

from extremax import surrogates
from extremax.surrogates._stability import stable_depth, with_depth


def test_steps_are_added_until_a_translation_keeps_the_norm_of_every_wave():
    x = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    run = np.sin(x + 0.3 * np.arange(40)[:, None]).astype(np.float32)
    run += 1e-3 * np.random.default_rng(0).standard_normal(run.shape, np.float32)
    still = surrogates.untrained(
        surrogates.windows([run]), 1.0, key=jax.random.key(0), modes=12, depth=2
    )
    # Odd multipliers only turn each wave, the shortest fastest.
    turning = still.network.linear.at[0, 0, 1, :-1].set(1.5 / still.network.duration)
    moving = dataclasses.replace(
        still, network=eqx.tree_at(lambda n: n.linear, still.network, turning)
    )

    def growth(surrogate):
        wave = np.sin(11 * x).astype(np.float32)
        return np.linalg.norm(eqx.filter_jit(surrogate)(wave)) / np.linalg.norm(wave)

    assert growth(moving) > 2
    assert 0.9 < growth(with_depth(moving, stable_depth(moving, [run]))) < 1.01
    assert stable_depth(still, [run]) == 2
