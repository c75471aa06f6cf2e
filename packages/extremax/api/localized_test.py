import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import control, solvers

STARTS = np.random.default_rng(0).normal(size=(16, 12, 10, 2)).astype(np.float32)


def drift(field):
    """Carry the field one point along its first axis, and turn its two channels."""
    moved = jnp.roll(field, 1, axis=0)
    return 0.8 * moved + 0.6 * moved[..., ::-1] * jnp.array([1.0, -1.0])


def density(field):
    return jnp.sum(field**2, axis=-1)


@pytest.mark.slow
def test_a_drifting_field_is_forecast_from_upstream_and_damped(tmp_path):
    result = extremax.analyze(
        solvers.Map(drift, 1.0),
        density,
        STARTS,
        steps=16,
        horizon=2,
        lead=2,
        rank=4,
        threshold=7.0,
        burn_in=0,
        gradient_samples=512,
        classifier_samples=4000,
        spatial_axes=(0, 1),
        key=jax.random.key(0),
    )

    # In two steps, only the two points upstream can reach the origin.
    weight = np.sum(np.asarray(result.projection.psi) ** 2, axis=(0, 3))
    assert weight[-2:, 0].sum() > 0.9999 * weight.sum()
    assert result.scores.onset_event_rate.value > 0.9
    assert result.scores.nominal_rate.value > 0.85

    assert isinstance(result.controller, control.Damping)
    verdicts = result.summary["control"]
    assert verdicts["no control"].runs_with_events == 8
    assert verdicts["damping law"].events == 0
    assert "Warnings in space and time" in result.report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("step", "quantity", "axes", "message"),
    [
        (drift, lambda x: jnp.sum(x**2), (0, 1), r"for each point, of shape \(12, 10\)"),
        (drift, lambda x: density(x)[::-1], (0, 1), "quantity does not commute"),
        (lambda x: drift(x).at[0].multiply(0.5), density, (0, 1), "system does not commute"),
        (drift, density, (3,), "spatial_axes"),
    ],
)
def test_a_problem_without_the_symmetry_is_refused(step, quantity, axes, message):
    settings = {"steps": 16, "horizon": 2, "lead": 2, "rank": 4, "key": jax.random.key(0)}
    with pytest.raises(ValueError, match=message):
        extremax.analyze(solvers.Map(step, 1.0), quantity, STARTS, spatial_axes=axes, **settings)
