import re

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

from extremax import cobras, control, solvers, svm_jax

RNG = np.random.default_rng(0)
STATES = RNG.normal(size=(200, 5)).astype(np.float32)
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def projection():
    phi = np.random.default_rng(1).normal(size=(2, 5)) * [[1], [5]]
    psi = np.linalg.pinv(phi).T
    return cobras.Projection(jnp.asarray(phi), jnp.asarray(psi), jnp.ones(2))


@pytest.fixture(scope="module")
def svm(projection):
    z = np.asarray(projection.encode(STATES))
    return svm_jax.fit(z, z[:, 0] > np.quantile(z[:, 0], 0.8))


def test_ring_relaxes_to_its_radius_at_its_gain(projection):
    still = solvers.Map(lambda x: x, 0.1)
    ring = control.Ring(projection, radius=2.0, gain=3.0)
    z0 = np.asarray(projection.encode(STATES[0]))
    z = control.closed_loop(still, ring, STATES[0], 10, projection.encode).observed
    radius = 2 + (np.linalg.norm(z0) - 2) * 0.7 ** np.arange(1, 11)
    np.testing.assert_allclose(z, np.outer(radius, z0 / np.linalg.norm(z0)), atol=1e-4)


@pytest.mark.parametrize(("z", "rates"), [([1, 0.4], [3, 0]), ([-4, -1.5], [6, 3])])
def test_capped_coordinates_are_left_alone_within_their_cap(projection, z, rates):
    ring = control.Ring(projection, radius=2.0, gain=3.0, capped=1, cap=0.5)
    forcing = ring(projection.decode(np.float32(z)))
    np.testing.assert_allclose(projection.encode(forcing), rates, atol=1e-4)
    with pytest.raises(ValueError, match="capped is 2"):
        control.Ring(projection, 1.0, capped=2)


def test_svm_law_descends_the_decision_at_a_fixed_norm(projection, svm):
    forcing = jax.jit(jax.vmap(control.SVMGradient(projection, svm, 0.3)))(STATES)
    z = projection.encode(STATES)
    slope = np.asarray(jax.vmap(jax.grad(svm.decision))(z)) @ np.asarray(projection.phi)
    warned = np.asarray(svm.decision(z)) > 0
    expected = -0.3 * warned[:, None] * slope / np.linalg.norm(slope, axis=1, keepdims=True)
    assert 0 < warned.sum() < len(warned)
    np.testing.assert_allclose(forcing, expected, atol=2e-3)


def test_a_margin_acts_earlier_and_a_nan_shows(projection, svm):
    law = jax.jit(jax.vmap(control.SVMGradient(projection, svm, 1.0, margin=0.8)))
    acted = np.asarray(law(STATES)).any(axis=1)
    np.testing.assert_array_equal(acted, svm.decision(projection.encode(STATES)) > -0.8)
    assert np.isnan(law(STATES * np.nan)).all()
    assert np.isfinite(law(STATES * 1e6)).all()


def test_the_forcing_is_held_between_decisions():
    system = solvers.Map(lambda x: x, 1.0)
    run = control.closed_loop(system, lambda x: -x / 4, np.ones(1), 5, hold=2, observe_forcing=sum)
    np.testing.assert_allclose(run.observed[:, 0], [3 / 4, 1 / 2, 3 / 8, 1 / 4, 3 / 16])
    np.testing.assert_allclose(run.effort, [1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 16])
    np.testing.assert_allclose(run.forcing, -run.effort)
    np.testing.assert_array_equal(run.final, run.observed[-1])


@pytest.fixture(scope="module")
def flow_and_law(svm):
    modes = jax.random.normal(KEY, (2, 16, 16)) / 16
    projection = cobras.Projection(modes, modes, jnp.ones(2))
    return solvers.Kolmogorov(resolution=16), control.SVMGradient(projection, svm, 0.1)


def test_the_loop_exports_for_cuda_with_no_host_callback(flow_and_law):
    flow, law = flow_and_law

    def custom_calls(controller, platform):
        loop = jax.vmap(lambda x: control.closed_loop(flow, controller, x, 8, hold=2).final)
        lowered = jax.jit(loop).trace(jnp.ones((3, 16, 16))).lower(lowering_platforms=(platform,))
        return re.findall(r"custom_call @(\w+)", lowered.as_text()), loop

    def on_host(x):
        return jax.pure_callback(np.negative, x, x, vmap_method="sequential")

    assert any("callback" in name for name in custom_calls(on_host, "cpu")[0])
    calls, loop = custom_calls(law, "cuda")
    assert calls == []
    exported = jax.export.export(jax.jit(loop), platforms=["cuda"])(jnp.ones((3, 16, 16)))
    assert exported.platforms == ("cuda",)
    assert "stablehlo.custom_call" not in exported.mlir_module()


def test_the_loop_traces_once_for_any_state_and_gain(flow_and_law):
    flow, law = flow_and_law
    chex.clear_trace_counter()

    @chex.assert_max_traces(n=1)
    def observe(x):
        return flow.dissipation(x)

    for gain, seed in [(0.1, 0), (0.2, 1)]:
        changed = control.SVMGradient(law.projection, law.svm, gain)
        run = control.closed_loop(
            flow, changed, flow.initial_state(jax.random.key(seed)), 6, observe
        )
        assert run.observed.shape == run.effort.shape == (6,)


@pytest.mark.parametrize("actuators", [1, 4])
def test_actuators_solve_least_squares(projection, actuators):
    shapes = np.random.default_rng(2).normal(size=(actuators, 5))
    ring = control.Ring(projection, 2.0)
    law = control.Actuated(ring, shapes)
    authority, wanted = projection.psi @ shapes.T, projection.encode(ring(STATES[0]))
    expected = np.linalg.lstsq(authority, wanted)[0]
    np.testing.assert_allclose(law.amplitudes(STATES[0]), expected, rtol=1e-3)
    np.testing.assert_allclose(law(STATES[0]), expected @ shapes, rtol=1e-3, atol=1e-5)


def test_limited_actuators_do_as_well_as_bounded_least_squares(projection):
    shapes, limits = np.random.default_rng(2).normal(size=(4, 5)), np.array([0.1, 0.5, 1.0, 2.0])
    ring = control.Ring(projection, 1.0)
    amplitudes = jax.jit(jax.vmap(control.Actuated(ring, shapes, limits).amplitudes))(STATES[:20])
    authority = np.asarray(projection.psi @ shapes.T, float)
    assert (np.abs(amplitudes) <= limits + 1e-6).all()
    assert np.isclose(np.abs(amplitudes), limits).any()
    rates = np.asarray(projection.encode(jax.vmap(ring)(STATES[:20])), float)
    for found, wanted in zip(amplitudes, rates, strict=True):
        best = scipy.optimize.lsq_linear(authority, wanted, (-limits, limits))
        miss = np.linalg.norm(authority @ found - wanted)
        assert miss <= np.linalg.norm(best.fun) + 0.03 * np.linalg.norm(wanted)


def test_tuning_finds_the_optimum_of_a_scalar_problem():
    # x' = 1 − x − gain·x settles at 1/(1 + gain), so the cost is known in closed form.
    system = solvers.Map(lambda x, u: x + 0.1 * (1 - x + u), 0.1, takes_forcing=True)
    one = jnp.ones((1, 1))
    law = control.Ring(cobras.Projection(one, one, jnp.ones(1)), radius=0.0, gain=4.0)
    settings = {"threshold": 0.6, "softness": 0.05, "effort_weight": 1.0, "steps": 200}
    tuned = control.tune(system, law, jnp.sum, 0.4 * one, key=KEY, updates=80, **settings)

    def cost(gain):
        x = 1 / (1 + gain)
        return np.logaddexp(0, (x - 0.6) / 0.05) + (gain * x / 0.8) ** 2

    best = scipy.optimize.minimize_scalar(cost, bounds=(0.1, 4), method="bounded").x
    assert tuned.gain == pytest.approx(best, rel=0.1)
    assert eqx.tree_equal(tuned.projection, law.projection)


def test_bad_input_is_named(projection, svm):
    ring = control.Ring(projection, 1.0)
    for message, call in [
        ("radius", lambda: control.Ring(projection, np.nan)),
        ("gain", lambda: control.SVMGradient(projection, svm, -1.0)),
        ("rank 1", lambda: control.SVMGradient(projection.truncate(1), svm, 1.0)),
        (r"shape \(5,\)", lambda: ring(np.ones(4))),
        ("each actuator", lambda: control.Actuated(ring, np.ones(5))),
        ("moves z", lambda: control.Actuated(ring, np.zeros((2, 5)))),
        ("limits", lambda: control.Actuated(ring, np.ones((2, 5)), [1.0, np.nan])),
        ("hold", lambda: control.closed_loop(solvers.Map(abs, 1.0), ring, STATES[0], 2, hold=0)),
        ("blew up", lambda: control.closed_loop(solvers.Map(jnp.exp, 1.0), ring, STATES[0], 9)),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
