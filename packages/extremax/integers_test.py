"""Integer and Boolean leaves are carried exactly, and never forced."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import extremax
from extremax import cobras, control, solvers
from extremax.api import forms
from extremax.pipeline.problem import Problem
from extremax.report import leaves, setup_warnings
from extremax.solvers._flattened import on_arrays
from extremax.testdata.specimens import noise

KEY = jax.random.key(0)
BIG = 2**24 + 1
RATES = np.array([0.5, 0.9, 0.7], np.float32)
START = {
    "even": np.False_,
    "key": jax.random.key_data(jax.random.key(2**31 - 1)),
    "n": np.int32(BIG),
    "x": np.array([1, 2], np.float32),
}
INTEGERS = ("even", "key", "n")
FACTORS = RATES[(BIG + np.arange(4)) % 3]


def step(s):
    key = jax.random.key_data(jax.random.split(jax.random.wrap_key_data(s["key"]))[0])
    x = jnp.asarray(RATES)[s["n"] % 3] * s["x"]
    return {"even": ~s["even"], "key": key, "n": s["n"] + 1, "x": x}


def add(state, forcing):
    return jax.tree.map(jnp.add, state, forcing)


class Own(solvers.System):
    dt: float = 1.0
    accepts_trees: ClassVar[bool] = True

    def advance(self, state, forcing):
        return step(state if forcing is None else add(state, forcing))


class Opaque(Own):
    has_gradients: ClassVar[bool] = False


SYSTEMS = {
    "map": solvers.Map(step, 1.0),
    "forced map": solvers.Map(lambda s, u: add(step(s), u), 1.0, takes_forcing=True),
    "own": Own(),
}


def batch(state, size):
    return jax.tree.map(lambda x: jnp.stack([x] * size), state)


def assert_same(found, expected, names=INTEGERS):
    for name in names:
        np.testing.assert_array_equal(found[name], np.asarray(expected[name]), strict=True)


def assert_zero(found, like):
    assert_same(found, jax.tree.map(np.zeros_like, like))


def adapted(layout):
    return control.Adapted(control.Ring(cobras.pod(noise(0, 12, *layout.shape), 2), 0.5), layout)


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_runs_carry_integers_exactly_whatever_the_law_asks(system):
    expected = step(step(step(step(START))))
    final, _ = solvers.rollout(system, START, 4, return_final=True)
    assert_same(final, expected)
    np.testing.assert_allclose(final["x"], FACTORS.prod() * START["x"], rtol=1e-6)

    def run(push, start):
        def law(s):
            return jax.tree.map(lambda x: push * jnp.ones(x.shape), s)

        found = control.closed_loop(system, law, start, 4, hold=2)
        return found.final["x"].sum(), found

    both = jax.jit(jax.vmap(jax.grad(run, has_aux=True)))
    slope, found = both(jnp.array([0.0, 3.0]), batch(START, 2))
    assert_same(found.final, batch(expected, 2))
    np.testing.assert_allclose(found.effort[1], 3 * 2**0.5, rtol=1e-6)
    np.testing.assert_allclose(3 * slope, np.diff(found.final["x"].sum(1))[0], rtol=1e-5)
    assert_same(system(START, jax.tree.map(lambda x: np.ones(x.shape), START)), step(START))


@pytest.mark.parametrize("system", [SYSTEMS["map"], Opaque()], ids=["map", "differences"])
def test_gradients_are_exact_and_zero_at_integers(system):
    states = batch(START, 3)
    found = cobras.sample_gradients(system, lambda s: jnp.sum(s["x"] ** 3), states, 4, key=KEY)
    weights = jax.random.normal(KEY, (3, 4)) @ FACTORS.cumprod() ** 3
    np.testing.assert_allclose(found["x"], np.outer(weights, 3 * START["x"] ** 2), rtol=2e-3)
    assert_zero(found, states)


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint16", "int32", "uint32", "int64", "uint64"])
def test_a_layout_holds_every_integer_in_float32(dtype, x64):
    limits = (0, 1) if dtype == "bool" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    state = {"n": np.array([*limits, limits[1] // 3], dtype), "x": np.ones(2, np.float32)}
    layout = solvers.Layout(state, period=2.0)
    flat = layout.flatten(batch(state, 2))
    assert flat.dtype == np.float32
    assert_same(jax.jit(layout.unflatten)(flat), batch(state, 2), state)
    assert layout._discrete.tolist() == [True] * (layout.shape[0] - 4) + [False] * 4
    gradient = jax.grad(lambda a: layout.flatten(layout.unflatten(a))[:-2].sum())(flat[0])
    np.testing.assert_array_equal(gradient[:-2], ~layout._discrete[:-2])


def test_the_flat_system_marks_and_names_its_entries():
    layout, starts = forms.flat_starts(
        SYSTEMS["map"], batch(START, 2) | {"x": np.array([[1, 2], [3, 4]])}, 0
    )
    flat = on_arrays(SYSTEMS["map"], layout)
    assert flat.physical_entries(jnp.asarray(starts[0])).tolist() == [False] * 7 + [True] * 2
    assert_same(layout.unflatten(flat(starts[0], np.full(9, 5.0))), step(START))
    names = [setup_warnings.entry(layout, index) for index in range(9)]
    assert names == ["even", *["key[0]", "key[1]"] * 2, "n", "n", "x[0]", "x[1]"]
    assert list(leaves.parts(layout))[3:] == ["part 0 of n", "part 1 of n", "x"]
    whole, real = (
        forms.recorded_problem(Problem(flat, jnp.sum, layout=form), starts, jax.random.key(0))
        for form in (layout, solvers.Layout({"x": 1.0}))
    )
    assert whole["integers"][-1] == ("n", "int32")
    assert whole.keys() - real.keys() == {"integers"}
    np.testing.assert_array_equal(forms.flat_weights(layout, 0.5), np.full(9, 0.5))
    ones = jax.tree.map(lambda x: np.ones((1, *x.shape)), START)
    np.testing.assert_array_equal(forms.flat_actuators(layout, ones)[0], ~layout._discrete)


def test_a_law_gives_zeros_that_can_be_added_also_when_saved_or_exported(tmp_path):
    law = adapted(solvers.Layout(START))
    forcing = law(START)
    assert forcing["x"].any()
    assert_zero(forcing, START)
    assert_same(add(START, forcing), START)
    assert_same(SYSTEMS["map"](START, forcing), step(START))
    assert_zero(cobras.AdaptedProjection(law.projection, law.layout).lift([50.0, 50.0]), START)

    extremax.save(tmp_path / "saved", law)
    assert_same(extremax.load(tmp_path / "saved")(START), forcing, START)
    extremax.export(law, tmp_path / "law")
    call = jax.export.deserialize(bytearray((tmp_path / "law").read_bytes())).call
    found = call(batch(START, 3))
    assert_zero(found, batch(START, 3))
    np.testing.assert_allclose(found["x"][1], forcing["x"], rtol=1e-4)


@pytest.mark.parametrize(
    ("system", "start"),
    [
        (solvers.Map(lambda x: 2 * x, 1), jnp.array([1, 0])),
        (solvers.Map(lambda s: (s[0] + s[1], s[1]), 1), (0.5, 1)),
        (solvers.Map(lambda s: {"x": s["v"], "v": -s["x"]}, 1), {"x": 1, "v": 0}),
        (
            solvers.Map(lambda s: {"a": s["b"], "b": s["x"], "x": 1.5}, 1),
            {"a": 0, "b": 0, "x": 0.5},
        ),
        (solvers.Map(lambda s: s | {"v": jax.grad(jnp.sin)(s["v"])}, 1), {"x": 0.5, "v": 0}),
        (solvers.Map(lambda s: s | {"v": s["v"] + 2}, 1), {"x": 0.5, "v": 0.0}),
        (
            solvers.Map(lambda s: s | {"v": s["v"].at[0].set(s["x"])}, 1),
            {"x": 0.5, "v": jnp.array([0, 0])},
        ),
        (solvers.Map(add, 1, takes_forcing=True), {"x": 0.5, "v": 0}),
        (solvers.ODE(lambda s: {"x": s["x"], "v": 1}, 0.1, substeps=1), {"x": 0.5, "v": 0}),
        (solvers.SDE(lambda s: s, lambda s: 1, 0.1, substeps=1), {"x": 0.5, "v": np.int32(0)}),
    ],
)
def test_integers_that_stand_for_real_numbers_become_floats(system, start):
    found, expected = (
        solvers.rollout(system, state, 3, key=KEY)
        for state in (start, jax.tree.map(lambda x: 1.0 * x, start))
    )
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), found, expected)


def test_a_python_integer_in_a_layouts_example_is_real():
    layout = solvers.Layout({"v": 0, "x": np.zeros(2)})
    assert layout.flatten({"v": 0.5, "x": np.ones(2)}).tolist() == [0.5, 1, 1]


def test_a_step_that_cannot_be_traced_can_be_called():
    found = solvers.Map(lambda s: {"x": float(s["x"]), "v": s["v"] / 2}, 1)({"x": 1.0, "v": 1})
    assert found["v"] == 0.5


def test_a_counter_is_told_from_a_real_number_beside_it_and_in_a_tuple():
    system = solvers.Map(lambda s: {"n": s["n"] + 1, "v": jax.grad(jnp.sin)(s["v"])}, 1)
    assert_same(system({"n": BIG, "v": 0}), {"n": np.int32(BIG + 1), "v": np.float32(1)}, "nv")
    system = solvers.Map(lambda s: (jnp.asarray(RATES)[s[1]], s[1] + 1), 1)
    run = control.closed_loop(system, lambda s: (0.0, 1.0), (0.0, np.uint8(0)), 3)
    assert_same(run.observed, (RATES, np.array([1, 2, 3], np.uint8)), (0, 1))


class Careless(Own):
    def advance(self, state, forcing):
        state = step(state)
        return state if forcing is None else jax.tree.map(lambda x, u: x + 0.1 * u, state, forcing)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Own()(START | {"key": KEY}), "key_data"),
        (lambda: Own()(START | {"n": np.int64(2**40)}), r"state\[n\] .* too large for int32"),
        (lambda: Careless()(START, START), r"turns \['even', 'key', 'n'\] into floats"),
        (lambda: solvers.Layout(START).flatten(START | {"n": 0.5}), "as a float in the example"),
        (lambda: solvers.Map(lambda s: step(s) | {"x": 1j}, 1)(START), "from a complex state"),
    ],
)
def test_mistakes_get_the_fix(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_analyze_takes_a_counter():
    def logistic(s):
        return {"n": s["n"] + 1, "x": jnp.array([3.8, 3.8])[s["n"] % 2] * s["x"] * (1 - s["x"])}

    system = solvers.Map(logistic, 1.0)
    starts = {"n": np.full(4, BIG), "x": np.linspace(0.2, 0.7, 4)}
    settings = {"steps": 200, "lead": 1, "rank": 1, "threshold": 0.94, "gains": [0.01]}
    result = extremax.analyze(system, lambda s: s["x"], starts, key=KEY, **settings)
    assert "most sensitive to x (100%)" in result.verdict
    run = control.closed_loop(system, result.controller, {"n": BIG, "x": 0.3}, 4)
    assert_same(run.final, {"n": np.int32(BIG + 4)}, "n")
