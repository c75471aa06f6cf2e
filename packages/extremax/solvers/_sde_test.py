import dataclasses
import inspect

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.solvers._brownian import increments

KEY = jax.random.key(0)
# The entries are independent, so one long state is an ensemble.
MANY = 100_000


def test_ornstein_uhlenbeck_has_its_variance_and_gradients():
    def moments(rate, size, start):
        system = solvers.SDE(lambda x: -rate * x, lambda x: size, 1.0)
        final = system(jnp.full(MANY, start), key=KEY)
        return jnp.stack([final.mean(), final.var()])

    def exact(rate, size, start):
        variance = size**2 / (2 * rate) * (1 - jnp.exp(-2 * rate))
        return jnp.stack([start * jnp.exp(-rate), variance])

    found, expected = (
        jax.jit(lambda p, f=f: (f(*p), jax.jacrev(lambda p: f(*p))(p)))(jnp.array([0.8, 0.5, 2.0]))
        for f in (moments, exact)
    )
    # The standard error of a variance is √(2/MANY) = 0.45% of it, and of the mean 0.0011.
    np.testing.assert_allclose(found[0], expected[0], rtol=0.015)
    np.testing.assert_allclose(found[1][1], expected[1][1], rtol=0.015, atol=1e-6)
    np.testing.assert_allclose(found[1][0], expected[1][0], atol=0.008)


def order(errors, substeps):
    return -np.polyfit(np.log(substeps), np.log(errors), 1)[0]


def test_additive_noise_converges_at_strong_order_one_and_a_half():
    def final(substeps):
        drift, diffusion = lambda x: jnp.sin(2 * x), lambda t, x, args: 2 + t
        return solvers.SDE(drift, diffusion, 1.0, substeps=substeps)(np.ones(2000), key=KEY)

    reference = final(512)
    errors = [np.std(final(n) - reference) for n in (16, 64)]
    assert order(errors, (16, 64)) == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize(("solver", "expected"), [(None, 0.5), (diffrax.ItoMilstein(), 1.0)])
def test_geometric_brownian_motion_converges_to_itos_solution(solver, expected):
    keys = jax.random.split(KEY, 1000)
    w = jax.vmap(lambda key: increments(key, 1.0, 1, 1, np.float32)[0][0])(keys)

    def error(substeps):
        system = solvers.SDE(
            lambda x: 0.3 * x, lambda x: 0.8 * x, 1, substeps=substeps, solver=solver
        )
        final = jax.vmap(lambda key: system(np.ones(1), key=key))(keys)
        return np.abs(final - np.exp(0.3 - 0.8**2 / 2 + 0.8 * w)).mean()

    assert order([error(16), error(128)], (16, 128)) == pytest.approx(expected, abs=0.15)


def test_a_stratonovich_solver_still_solves_itos_equation():
    system = solvers.SDE(lambda x: 0 * x, lambda x: x, 0.5, substeps=3, solver=diffrax.Heun())
    # Read as Stratonovich's, the mean would be exp(0.25).
    assert system(np.ones(MANY), key=KEY).mean() == pytest.approx(1, abs=0.01)


SOLVERS = {
    name: kind
    for name, kind in vars(diffrax).items()
    if inspect.isclass(kind)
    and issubclass(kind, diffrax.AbstractSolver)
    and not name.startswith("Abstract")
    and kind is not diffrax.HalfSolver
}
GENERAL = {"Euler", "EulerHeun", "Heun", "Midpoint", "Ralston", "ReversibleHeun", "ItoMilstein"}
GENERAL |= {"StratonovichMilstein", "SEA", "SRA1", "ShARK", "GeneralShARK", "SlowRK", "SPaRK"}


def brownian(solver):
    return solvers.SDE(lambda x: 0 * x, lambda x: 1.0, 1.0, substeps=2, solver=solver)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_follows_the_brownian_path_or_is_refused(name):
    solver = SOLVERS[name]()
    with pytest.raises(ValueError, match="twice the `substeps`" if name in GENERAL else "ShARK"):
        brownian(diffrax.HalfSolver(solver))
    if name not in GENERAL:
        with pytest.raises(ValueError, match="ShARK"):
            brownian(solver)
        return
    found = jax.jit(lambda key: brownian(solver)(np.zeros(200), key=key))(KEY)
    np.testing.assert_allclose(found, increments(KEY, 1.0, 1, 200, np.float32)[0][0], atol=1e-5)
    assert found.var() == pytest.approx(1, abs=0.3)


def test_a_solver_of_ones_own_is_refused_if_it_needs_more_of_the_path():
    class Overlapping(diffrax.Euler):
        def step(self, terms, t0, t1, *rest):
            return super().step(terms, 2 * t0 - t1, t0, *rest)

    class WithSecondArea(diffrax.SRA1):
        tableau = dataclasses.replace(
            diffrax.SRA1.tableau, coeffs_kk=diffrax.SRA1.tableau.coeffs_hh
        )

    for solver, message in ((Overlapping(), "other intervals"), (WithSecondArea(), "Lévy area")):
        with pytest.raises(ValueError, match=message):
            jax.jit(lambda solver=solver: brownian(solver))()


def test_a_matrix_mixes_its_sources_and_a_complex_entry_has_complex_noise():
    mixing = np.array([[1.0, 0.0, 2.0], [1.0, 1.0, 0.0]], np.float32)
    mixed = solvers.SDE(lambda x: 0 * x, lambda x: mixing, 0.5, substeps=1)
    finals = jax.vmap(lambda key: mixed(np.zeros(2), key=key))(jax.random.split(KEY, 20_000))
    np.testing.assert_allclose(np.cov(finals.T), 0.5 * mixing @ mixing.T, atol=0.07)
    z = solvers.SDE(lambda z: 0 * z, lambda z: 2, 0.5, substeps=1)(np.zeros(MANY, complex), key=KEY)
    np.testing.assert_allclose(np.cov(z.real, z.imag), np.eye(2), atol=0.02)


def test_a_rollout_draws_each_step_from_its_own_key_in_any_batch():
    system = solvers.Map(lambda x, key: jax.random.normal(key, x.shape), 1.0, takes_key=True)
    keys = jax.random.split(KEY, 2)
    runs = jax.vmap(lambda key: solvers.rollout(system, np.zeros(2), 300, key=key))(keys)
    for step in (0, 17, 299):
        expected = system(np.zeros(2), key=jax.random.fold_in(keys[1], step))
        np.testing.assert_allclose(runs[1, step], expected, rtol=1e-6)


def test_the_error_estimate_falls_with_the_step():
    coarse, fine = (
        solvers.SDE(jnp.sin, lambda x: 1.0, 1.0, substeps=n).error(np.ones(50), key=KEY)
        for n in (1, 8)
    )
    assert 0 < 10 * fine < coarse


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solvers.SDE(jnp.sin, jnp.cos, 1.0)(np.ones(2)), "needs a key"),
        (lambda: solvers.SDE(jnp.sin, lambda x: x[:2], 1.0)(np.ones(3), key=KEY), "shaped like"),
        (lambda: solvers.SDE(jnp.sin, 0.1, 1.0), "diffusion"),
        (lambda: solvers.SDE(jnp.sin, jnp.cos, 1.0, solver=diffrax.Tsit5()), "ShARK"),
        (lambda: solvers.SDE(jnp.exp, jnp.cos, 9.0)(np.ones(2), key=KEY), "raise `substeps`"),
    ],
)
def test_mistakes_get_the_fix(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
