"""What holds for every system, every projection and every controller."""

import functools
import inspect

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import extremax
from extremax import cobras, control, solvers, surrogates
from extremax.cobras._projection import Embedding
from extremax.testdata import specimens
from extremax.testdata.specimens import CONTROLLERS, PROJECTIONS, SYSTEMS, noise, specimen

KEY = jax.random.key(0)
every_kind = pytest.mark.parametrize("name", [*SYSTEMS, *PROJECTIONS, *CONTROLLERS])


@pytest.fixture(scope="module", autouse=True)
def _quick_compilation():
    """These programs are tiny and run a few times, so optimizing them is most of their cost."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def act(thing, state):
    """All that `thing` makes of a state, as one vector."""
    if isinstance(thing, solvers.System):
        parts = [thing(state, 0.5 * state, t=0.3, key=KEY)]
    elif isinstance(thing, control.Controller):
        parts = [thing(state)]
    else:
        z = thing.encode(state)
        parts = [z, thing.decode(z)] if hasattr(thing, "decode") else [z]
    assert {part.dtype for part in parts} == {state.dtype}
    return jnp.concatenate([part.ravel() for part in parts])


def weighed(thing, state):
    output = act(thing, state)
    return output @ noise(9, len(output)), output


@jax.jit
def outputs_and_gradients(thing, states):
    gradient = jax.grad(functools.partial(weighed, thing), has_aux=True)
    return jax.vmap(gradient)(states)[::-1]


@functools.cache
def transformed(name):
    """The probe, another state and zero, under jit, vmap and grad in one compilation."""
    state = specimens.probe(specimen(name))
    states = np.stack([state, noise(10, *state.shape), np.zeros_like(state)])
    return states, *map(np.asarray, outputs_and_gradients(specimen(name), states))


def assert_close(actual, expected):
    scale = np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-4 * scale, equal_nan=False)


@pytest.mark.parametrize(
    ("base", "names"),
    [(solvers.System, SYSTEMS), (Embedding, PROJECTIONS), (control.Controller, CONTROLLERS)],
)
def test_every_public_kind_has_a_specimen(base, names):
    public = [
        getattr(p, name) for p in (solvers, cobras, control, surrogates) for name in p.__all__
    ]
    kinds = {cls for cls in public if inspect.isclass(cls) and issubclass(cls, base)} - {base}
    # It calls the host by its nature, and has tests of its own.
    assert kinds - {solvers.External} == {type(specimen(name)) for name in names}


@every_kind
def test_jit_and_vmap_agree_with_the_plain_call_on_numpy_arrays(name):
    states, outputs, _ = transformed(name)
    assert not np.allclose(outputs[0], outputs[1])
    for state, output in zip(states[:2], outputs[:2], strict=True):
        assert_close(output, act(specimen(name), state))


@every_kind
def test_grad_agrees_with_differences_of_the_plain_call(name):
    states, _, gradients = transformed(name)
    size = float(np.linalg.norm(gradients[0]))
    assert size > 1e-3
    uphill, sideways = gradients[0] / size, noise(11, *states[0].shape)
    for direction in (uphill, sideways / np.linalg.norm(sideways)):
        ahead, behind = (
            weighed(specimen(name), states[0] + h * direction)[0] for h in (2e-3, -2e-3)
        )
        slope = float(np.vdot(gradients[0], direction))
        assert float(ahead - behind) / 4e-3 == pytest.approx(slope, abs=0.01 * size)


@every_kind
@pytest.mark.parametrize("how", ["shard_map", "explicit"])
def test_a_batch_can_be_sharded(name, how):
    states, outputs, gradients = transformed(name)
    mesh, rows = jax.make_mesh((2,), ("runs",)), PartitionSpec("runs")
    sharded = jax.device_put(states[:2], NamedSharding(mesh, rows))
    both = outputs_and_gradients.__wrapped__
    if how == "shard_map":
        both = jax.shard_map(both, mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=rows)
    # Sharding fails while tracing or lowering, so few need the cost of compiling.
    program = jax.jit(both).lower(specimen(name), sharded)
    if name in ("kolmogorov", "svm_gradient"):
        found = program.compile()(specimen(name), sharded)
        assert found[1].sharding.spec[0] == "runs"
        assert_close(found[0], outputs[:2])
        assert_close(found[1], gradients[:2])
    assert program.out_info[1].shape == sharded.shape


@every_kind
def test_a_second_plain_call_compiles_nothing(name, caplog):
    states = transformed(name)[0]
    act(specimen(name), states[0])
    with jax.log_compiles():
        act(specimen(name), states[1])
        jax.jit(lambda x: x)(1.0)
    assert caplog.text.count("Compiling ") == 1


@every_kind
def test_only_arrays_of_indices_keep_grad_from_taking_it_whole(name):
    thing, state = specimen(name), transformed(name)[0][0]
    others = [x for x in jax.tree.leaves(thing) if not eqx.is_inexact_array_like(x)]
    assert all(eqx.is_array(x) and x.ndim for x in others)
    gradient = jax.grad(weighed, has_aux=True, allow_int=bool(others))
    assert type(jax.eval_shape(gradient, thing, state)[0]) is type(thing)


@every_kind
def test_a_zero_state_gives_no_nan_in_the_output_or_the_gradient(name):
    states, outputs, gradients = transformed(name)
    assert np.isfinite(outputs[2]).all()
    assert np.isfinite(gradients[2]).all()
    assert np.isfinite(act(specimen(name), states[2])).all()


@every_kind
def test_a_nan_is_refused_or_stays_visible(name):
    states = transformed(name)[0].copy()
    states[0].flat[0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        act(specimen(name), states[0])
    outputs, _ = outputs_and_gradients(specimen(name), states)
    assert np.isnan(outputs[0]).any()
    assert_close(outputs[1], transformed(name)[1][1])


@every_kind
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_dtype_of_the_state_is_kept_when_float64_is_on(name, dtype):
    thing = specimen(name)
    state = jax.ShapeDtypeStruct(specimens.probe(thing).shape, dtype)
    with jax.enable_x64(True):
        assert jax.eval_shape(functools.partial(act, thing), state).dtype == dtype


@every_kind
def test_saving_and_loading_changes_nothing(name, tmp_path):
    if name in specimens.HOLD_CODE:
        with pytest.raises(TypeError, match="code from outside"):
            extremax.save(tmp_path, specimen(name))
        return
    extremax.save(tmp_path, specimen(name))
    loaded = extremax.load(tmp_path)
    assert eqx.tree_equal(loaded, specimen(name), typematch=True)
    states, *expected = transformed(name)
    for actual, original in zip(outputs_and_gradients(loaded, states), expected, strict=True):
        np.testing.assert_array_equal(actual, original)


@pytest.mark.parametrize("name", SYSTEMS)
def test_zero_forcing_equals_none_and_other_forcing_does_not(name):
    system = functools.partial(specimen(name), key=KEY)
    state = specimens.probe(specimen(name))
    free = system(state)
    assert free.shape == state.shape
    assert_close(system(state, np.zeros_like(state)), free)
    assert np.abs(system(state, state) - free).max() > 1e-3


@pytest.mark.parametrize("name", CONTROLLERS)
def test_an_exported_controller_gives_the_same_forcing(name, tmp_path):
    states, outputs, _ = transformed(name)
    extremax.export(specimen(name), tmp_path / "law")
    law = jax.export.deserialize(bytearray((tmp_path / "law").read_bytes()))
    times = [np.zeros(len(states), np.float32)] * (len(law.in_avals) - 1)
    assert_close(law.call(states, *times), outputs.reshape(states.shape))
