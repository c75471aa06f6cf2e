import os
import subprocess
import sys

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from extremax.store.exporting import export


class Damping(eqx.Module):
    """u = -rates x, for which x' = u has a closed form."""

    rates: jax.Array

    @property
    def state_shape(self):
        return self.rates.shape

    @property
    def dtype(self):
        return self.rates.dtype

    def __call__(self, state):
        return -self.rates * state


RATES = np.array([[0.5, 1.0], [1.5, 2.0]], np.float32)
STATE = np.array([[1.0, -2.0], [3.0, 4.0]], np.float32)


def opened(path):
    return jax.export.deserialize(bytearray(path.read_bytes()))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "contrôle 1" / "law.jax"
    sharding = NamedSharding(Mesh(np.array(jax.devices()), "runs"), PartitionSpec("runs"))
    export(Damping(jax.device_put(RATES, sharding)), path)
    return path


def test_any_batch_on_one_device_of_either_platform(file):
    exported = opened(file)
    assert (exported.platforms, exported.nr_devices) == (("cpu", "cuda"), 1)
    for batch in (1, 5):
        states = np.stack([STATE] * batch)
        np.testing.assert_array_equal(exported.call(states), -RATES * states)


def test_inside_a_users_scan_and_its_gradient(file):
    law = opened(file).call

    def final(state):
        return jax.lax.scan(lambda x, _: (x + 0.1 * law(x[None])[0], None), state, length=10)[0]

    decay = (1 - 0.1 * RATES) ** 10
    np.testing.assert_allclose(final(STATE), decay * STATE, rtol=1e-5)
    np.testing.assert_allclose(jax.grad(lambda x: final(x).sum())(STATE), decay, rtol=1e-5)


def test_inside_a_users_diffrax_solve(file):
    law = opened(file).call
    term = diffrax.ODETerm(lambda t, x, args: law(x[None])[0])
    solution = diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 1.0, 0.1, jnp.asarray(STATE))
    np.testing.assert_allclose(solution.ys[0], np.exp(-RATES) * STATE, rtol=1e-5)


def test_runs_without_this_library(file):
    program = """
import sys
sys.modules.update(dict.fromkeys(["extremax", "equinox", "jaxtyping", "diffrax", "orbax"]))
import jax.export, numpy
law = jax.export.deserialize(bytearray(open(sys.argv[1], "rb").read()))
print(numpy.asarray(law.call(numpy.ones((3, 2, 2), "float32")))[2].tolist())
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", program, file], env=environment)
    assert output.decode().strip() == str((-RATES).tolist())


def test_float64_is_kept_or_refused(tmp_path):
    with jax.enable_x64(True):
        controller = Damping(jnp.array([1 + 1e-12]))
        export(controller, tmp_path / "law")
        assert opened(tmp_path / "law").call(np.ones((1, 1)))[0, 0] == -(1 + 1e-12)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        export(controller, tmp_path / "law")


def test_what_is_not_a_controller_is_refused(tmp_path):
    with pytest.raises(TypeError, match="state_shape"):
        export(jnp.sin, tmp_path / "law")
    assert not list(tmp_path.iterdir())
