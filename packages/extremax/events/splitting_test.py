"""Resampling against its expectations, likely paths against closed forms, and weighted scores."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from extremax import events, solvers
from extremax.events import _splitting


def test_resampling_keeps_every_runs_weight_on_average_and_fills_each_decade():
    generator, repeats = np.random.default_rng(0), 20_000
    weights = np.tile(generator.dirichlet(np.full(12, 0.3)), (repeats, 1))
    scores = np.tile(generator.normal(size=(12, 2)), (repeats, 1, 1))
    wanted = _splitting.strata(12, 9.0, 0.1)
    rarity, offsets = _splitting.rarity(scores, weights), (np.arange(repeats) + 0.5) / repeats
    parents = _splitting.parents(rarity, weights, wanted, offsets)
    kept = np.bincount(parents.ravel(), np.tile(wanted, repeats), 12) / repeats
    np.testing.assert_allclose(kept, weights[0], atol=1e-4)
    assert (wanted.sum(), wanted[0]) == pytest.approx((1, np.exp(-9)))
    assert np.ptp(np.diff(np.log(wanted[1:6]))) < 0.05


def test_the_likely_path_of_an_ornstein_uhlenbeck_process_is_a_hyperbolic_sine():
    system = solvers.SDE(lambda x: -x, lambda x: 0.5, 0.05, substeps=2)
    path = events.likely_path(system, jnp.sum, jnp.zeros(1), 40, threshold=-2.0)
    t = 0.05 * np.arange(1, 41)
    np.testing.assert_allclose(path.states[:, 0], -2 * np.sinh(t) / np.sinh(2), atol=0.01)
    assert path.action == pytest.approx(4 / (0.25 * (1 - np.exp(-4))), rel=0.005)


def test_the_action_of_a_nonlinear_system_is_the_published_problems():
    """That of Schorlepp, Tong, Grafke and Stadler, whose action with 200 steps is 4.610."""

    def drift(s):
        return jnp.stack([-s[0] - s[0] * s[1], s[0] ** 2 - 4 * s[1]])

    system = solvers.SDE(drift, lambda s: jnp.array([1.0, 0.5]), 0.005, substeps=1)
    path = events.likely_path(system, lambda s: s[0] + 2 * s[1], jnp.zeros(2), 200, threshold=3.0)
    assert path.action == pytest.approx(4.610, rel=0.01)


def test_noise_in_a_loop_is_found_and_other_noise_is_refused():
    def looped(x, key):
        step = lambda x, key: (x + jax.random.normal(key), None)  # noqa: E731
        return jax.lax.scan(step, x, jax.random.split(key, 4))[0]

    def path(step):
        system = solvers.Map(step, 1.0, takes_key=True)
        return events.likely_path(system, jnp.sum, jnp.zeros(1), 2, threshold=4.0)

    assert path(looped).action == pytest.approx(1, rel=0.005)
    with pytest.raises(ValueError, match="all comes from"):
        path(lambda x, key: looped(x, key) + jax.random.uniform(key))


def test_weighted_scores_are_scikit_learns():
    generator = np.random.default_rng(0)
    decisions, weights = generator.normal(size=(6, 200)), generator.lognormal(-9, 3, (6, 200))
    labels = decisions + generator.normal(size=(6, 200)) > 1
    found = events.score(decisions, labels, weights=weights)
    flat = labels.ravel(), decisions.ravel()
    expected = average_precision_score(*flat, sample_weight=weights.ravel())
    assert found.average_precision.value == pytest.approx(expected, rel=1e-4)
    warned = np.average(decisions[labels] > 0, weights=weights[labels])
    assert found.event_rate.value == pytest.approx(warned, rel=1e-4)
