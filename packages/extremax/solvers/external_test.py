import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras, control, solvers

KEY = jax.random.key(0)
STARTS = np.linspace(0.2, 0.7, 6)[:, None]


def logistic(x):
    return 3.9 * x * (1 - x)


def runs(system, steps=3):
    keys = jax.random.split(KEY, len(STARTS))
    return np.asarray(jax.vmap(lambda x, k: solvers.rollout(system, x, steps, key=k))(STARTS, keys))


def test_a_chaotic_run_keeps_every_digit_of_its_own_precision():
    x = STARTS[0]
    for _ in range(200):
        x = logistic(x)
    assert solvers.rollout(solvers.External(logistic, 1.0), STARTS[0], 200)[-1] == x
    assert not jax.config.jax_enable_x64
    seen = []
    solvers.External(lambda x: seen.append(x.dtype) or x, 1.0)(np.ones(2, np.float32))
    assert set(seen) == {np.dtype("float32")}


def test_trees_complex_numbers_and_counters_cross_whole():
    system = solvers.External(lambda s: {"z": 1j * s["z"], "n": s["n"] + 1}, 1.0)
    found = solvers.rollout(system, {"z": np.array([1 + 2j]), "n": np.int32(0)}, 2)
    assert (found["z"][-1], found["n"][-1]) == (-1 - 2j, 2)


def test_a_closed_loop_through_a_plant_is_that_of_the_same_map_in_jax():
    def step(x, args):
        return np.reshape(args["r"], (-1, 1)) * x * (1 - x)

    def final(system):
        plant = solvers.Plant(system, {"r": solvers.Input(3.0, 4.0, lag=1.0, delay=1)}, {"r": 0.02})

        def run(x, key):
            return control.closed_loop(plant, lambda x: {"r": 3 + x[0]}, x, 6, key=key).final

        return jax.vmap(run)(STARTS, jax.random.split(KEY, len(STARTS)))

    expected = final(solvers.Map(lambda x, args: args["r"] * x * (1 - x), 1.0, args={"r": 3.9}))
    found = final(solvers.External(step, 1.0, {"r": 3.9}, batched=True))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("vjp", [None, lambda x, cotangent: cotangent * 3.9 * (1 - 2 * x)])
def test_gradients_are_those_of_autodiff(vjp):
    systems = solvers.External(logistic, 1.0, vjp=vjp), solvers.Map(logistic, 1.0)
    ours, exact = (cobras.sample_gradients(s, jnp.sum, STARTS, 4, key=KEY) for s in systems)
    np.testing.assert_allclose(ours, exact, rtol=1e-3, atol=1e-4)


def test_with_a_vjp_the_args_have_gradients_too_and_without_one_the_error_says_so():
    system = solvers.External(lambda x, r: r**2 * x, 1.0, 3.0, vjp=lambda x, c, r: r**2 * c)
    slope = jax.grad(lambda r: system._with("args", r)(jnp.ones(2)).sum())(3.0)
    assert slope == pytest.approx(12, rel=1e-3)
    with pytest.raises(TypeError, match="Give it a `vjp`"):
        jax.grad(lambda x: solvers.External(logistic, 1.0)(x).sum())(jnp.ones(1))


def test_a_step_may_write_to_its_argument_and_reuse_its_result():
    kept = np.zeros(1, np.float32)

    def step(x):
        kept[:] = logistic(x)
        x[:] = np.nan
        return kept

    np.testing.assert_array_equal(
        runs(solvers.External(step, 1.0)), runs(solvers.External(logistic, 1.0))
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x: np.r_[x, x], r"must return shape \(1,\), but returned shape \(2,\)"),
        (lambda x: None, "returned a NoneType"),
        (lambda x: x + 1j, "complex"),
        (lambda x: {}[0], "failed at its first states. KeyError"),
        (lambda x: x + np.random.default_rng().normal(), "keeps hidden state"),
        (lambda x, calls=iter(range(99)): x + (next(calls) > 9), "keeps hidden state"),  # noqa: B008
        (lambda x, calls=iter(range(5)): x + 0 * next(calls), "now fails.*StopIteration"),  # noqa: B008
        (lambda x, calls=iter(range(99)): x * [1, np.nan][next(calls) > 9], "now fails.*NaN"),  # noqa: B008
    ],
)
def test_a_faulty_step_gets_a_clear_error(step, message):
    with pytest.raises(ValueError, match=message):
        solvers.rollout(solvers.External(step, 1.0), STARTS[0], 40)


@pytest.mark.parametrize("batched", [False, True])
def test_a_state_that_the_step_refuses_loses_only_its_own_run(batched):
    def step(x):
        if np.isclose(x, 0.5).any():
            raise OverflowError("too stiff")
        return logistic(x)

    found, expected = (
        runs(system := solvers.External(step, 1.0, batched=batched)),
        runs(solvers.Map(logistic, 1.0)),
    )
    assert np.isnan(found[3]).all()
    np.testing.assert_allclose(np.delete(found, 3, 0), np.delete(expected, 3, 0), rtol=1e-4)
    assert (system._host.lost, system._host.first_loss) == (1, "OverflowError: too stiff")


def noisy():
    """A closure, which a worker gets by value."""
    return lambda x, generator: 0.5 * x + generator.normal(size=x.shape)


def test_results_do_not_depend_on_the_workers_or_on_batches():
    alone = runs(solvers.External(noisy(), 1.0, takes_key=True))
    assert len(np.unique(alone)) == alone.size
    with ThreadPoolExecutor(3) as threads:
        for options in ({"workers": 2}, {"workers": threads}, {"batched": True}):
            found = runs(solvers.External(noisy(), 1.0, takes_key=True, **options))
            np.testing.assert_array_equal(found, alone)


@pytest.mark.slow
def test_a_local_dask_cluster_gives_the_same():
    import distributed

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        found = runs(solvers.External(noisy(), 1.0, takes_key=True, workers=client.get_executor()))
    np.testing.assert_array_equal(found, runs(solvers.External(noisy(), 1.0, takes_key=True)))


@pytest.mark.slow
@pytest.mark.parametrize("always", [False, True])
def test_a_worker_that_dies_costs_nothing_unless_a_state_kills_it_again(always, tmp_path):
    def step(x):
        if np.isclose(x, 0.5).any() and (always or not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os._exit(1)
        return 3.9 * x * (1 - x)

    found, expected = (
        runs(system := solvers.External(step, 1.0, workers=2)),
        runs(solvers.External(logistic, 1.0)),
    )
    expected = np.where((np.arange(6) == 3)[:, None, None] & always, np.nan, expected)
    np.testing.assert_array_equal(found, expected)
    assert (tmp_path / "died").exists()
    assert system._host.lost == always
