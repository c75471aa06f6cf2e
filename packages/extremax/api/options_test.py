"""What the objects of `extremax.options` change."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import cobras, control, options, solvers

KEY = jax.random.key(0)
LORENZ96 = solvers.ODE(
    lambda x: (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8, 0.05, substeps=1
)
STARTS = 2 + np.random.default_rng(0).normal(size=(12, 10)).astype(np.float32)
QUICK = {"steps": 800, "lead": 4, "rank": 2, "gradient_samples": 600, "key": KEY}


def energy(x):
    return jnp.mean(x**2)


@pytest.mark.slow
def test_a_kernel_without_the_shift_gives_a_forecaster_that_no_shift_changes(tmp_path):
    balancing = options.Balancing(kernel="rbf", shift_axis=0, remove_shift=True)
    found = extremax.analyze(
        LORENZ96, energy, STARTS, balancing=balancing, gains=[1.0], out=tmp_path, **QUICK
    )
    variant, states = found.variant, solvers.rollout(LORENZ96, STARTS[0], 300)[100::20]
    assert isinstance(variant.projection.embedding, cobras.KernelEmbedding)
    z, saved = variant.projection.encode(states), extremax.load(tmp_path / "variant_projection")
    np.testing.assert_allclose(saved.encode(jnp.roll(states, 4, axis=1)), z, atol=0.05 * z.std())
    assert not np.allclose(
        *map(found.projection.encode, (states, jnp.roll(states, 4, 1))), atol=0.1
    )
    assert variant.scores == found.summary["forecast"][variant.name]
    assert variant.name in found.verdict


def test_a_shift_that_is_no_symmetry_is_refused():
    with pytest.raises(ValueError, match="quantity does not commute with shifts along shift_axis"):
        extremax.analyze(
            LORENZ96, lambda x: x[0], STARTS, balancing=options.Balancing(shift_axis=0), **QUICK
        )


def test_the_ring_is_capped_and_tuned_and_judged_by_the_users_limits():
    ring = options.Ring(capped=3, gains=[3.0, 10.0], tuned=True)
    strict = options.Harmless(effort=1e-4)
    found = extremax.analyze(LORENZ96, energy, STARTS, laws=[ring], harmless=strict, **QUICK)
    assert isinstance(found.controller, control.Ring)
    assert found.controller.projection.rank == 2 + 3
    assert set(found.summary["candidates"]) == {"ring law", "tuned ring law"}
    assert found.side_effects.limits == strict
    assert not found.side_effects.harmless
    assert any("takes an effort of" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: options.Balancing(kernel="gauss"), "kernel must be one of"),
        (lambda: options.Balancing(remove_shift=True), "needs shift_axis"),
        (lambda: options.Harmless(spread_kept=50), "a share, under 1"),
        (lambda: options.Harmless(effort=np.nan), "effort"),
        (lambda: options.Ring(gains=[]), "gains is empty"),
        (lambda: options.Law("mine", control.SVMGradient, [-1.0]), "gains"),
    ],
)
def test_a_bad_option_is_refused_where_it_is_written(build, message):
    with pytest.raises(ValueError, match=message):
        build()
