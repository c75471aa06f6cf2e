import contextlib
import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import cobras, control, solvers, svm_jax
from extremax.pipeline.control import default_laws
from extremax.pipeline.control.paging import with_fixed_shapes
from extremax.pipeline.control.policy import TrainedPolicy


@contextlib.contextmanager
def compilations():
    names = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def rossler(s):
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)])


def height(s):
    return s[2]


@pytest.mark.slow
def test_a_call_compiles_few_programs_and_the_next_hardly_any(monkeypatch):
    monkeypatch.setattr(default_laws, "TrainedPolicy", functools.partial(TrainedPolicy, updates=3))
    system = solvers.ODE(rossler, 0.1, solver=diffrax.Heun(), substeps=1)
    starts = jax.random.uniform(jax.random.key(0), (16, 3))
    settings = {"steps": 1200, "burn_in": 400, "horizon": 20, "lead": 20, "rank": 2}
    settings |= {"gradient_samples": 512, "classifier_samples": 2000}
    keys = jax.random.key(1), jax.random.key(2)
    jax.clear_caches()
    with compilations() as first:
        one = extremax.analyze(system, height, starts, key=keys[0], **settings)
    with compilations() as second:
        other = extremax.analyze(system, height, starts, key=keys[1], threshold=15.0, **settings)
    assert 10 < len(first) <= 30 + 8  # Wrong models: three to make them, and five closed loops.
    assert len(one.classifier.coefficients) != len(other.classifier.coefficients)
    assert second in ([], ["jit(_run)"])  # One more law may earn its trial on wrong models.


def test_a_law_with_fixed_shapes_gives_the_same_forcing():
    generator = np.random.default_rng(0)
    states = generator.normal(size=(900, 3)).astype(np.float32)
    modes = cobras.pod(states, 2)
    svm = svm_jax.fit(modes.encode(states), states[:, 0] + generator.normal(size=900) > 0)
    assert len(svm.coefficients) > 512
    law = control.SVMGradient(modes, svm, 1.0)
    expected, found = (jax.jit(jax.vmap(f))(states[:50]) for f in (law, with_fixed_shapes(law)))
    assert np.any(expected)
    np.testing.assert_allclose(found, expected, atol=1e-3)
