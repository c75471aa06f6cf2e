"""`extremax check-device`: the hot loops on JAX's default device, beside the same on the CPU."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from rich.table import Table

from extremax import cobras, control, solvers, svm_jax
from extremax.jobs.settings import DeviceCheckSettings
from extremax.runtime.progress import open_console

# Float32 rounding stays well under this over so few steps, and 10-bit products do not.
_TOLERANCE = 2e-3
_STEPS = 8

Case = tuple[Callable[[jax.Array], jax.Array], np.ndarray]


def cases(runs: int, resolution: int) -> dict[str, Case]:
    """Functions of a batch, each with one."""
    key, rng = jax.random.key(0), np.random.default_rng(0)
    flow = solvers.Kolmogorov(resolution=resolution)
    flows = np.asarray(jax.vmap(flow.initial_state)(jax.random.split(key, runs)))
    ring = jax.device_get(control.Ring(cobras.pod(flows, 2), 1.0, 1.0))
    mixing = rng.normal(size=(32, 32)).astype(np.float32) / 32**0.5
    network = solvers.ODE(lambda x: jnp.tanh(mixing @ x) - x, dt=0.5)
    points = rng.normal(size=(100 * runs, 32)).astype(np.float32)
    svm = jax.device_get(svm_jax.fit(points[:2000, :4], points[:2000, 0] > 1))
    return {
        "Kolmogorov gradients": (
            lambda x: cobras.sample_gradients(flow, flow.dissipation, x, _STEPS, key=key),
            flows,
        ),
        "Kolmogorov closed loop": (
            jax.vmap(lambda x: control.closed_loop(flow, ring, x, _STEPS, jnp.sum).final),
            flows,
        ),
        "An ODE with a matrix": (jax.vmap(lambda x: solvers.rollout(network, x, _STEPS)), points),
        "SVM decisions": (lambda x: svm.decision(x[:, :4]), points),
    }


def _timed(case: Case, device: jax.Device) -> tuple[np.ndarray, float]:
    """The result, and the seconds of a second call."""
    with jax.default_device(device):
        function, batch = jax.jit(lambda x: case[0](x)), jax.device_put(case[1], device)
        function(batch).block_until_ready()
        began = time.perf_counter()
        return np.asarray(function(batch)), time.perf_counter() - began


def run(s: DeviceCheckSettings) -> None:
    """Print the differences and the times. Fail if a result differs."""
    ours, cpu = jax.local_devices()[0], jax.local_devices(backend="cpu")[0]
    table, wrong = Table("", "difference", ours.device_kind, "CPU"), []
    for name, case in cases(s.runs, s.resolution).items():
        (found, seconds), (expected, usual) = _timed(case, ours), _timed(case, cpu)
        difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        table.add_row(name, f"{difference:.1e}", f"{seconds:.3g} s", f"{usual:.3g} s")
        wrong += [] if difference < _TOLERANCE else [name]
    open_console().print(table)
    if ours.platform == "cpu":
        print('JAX sees no GPU, so the CPU was compared with itself. Install "extremax[cuda]".')
    if wrong:
        raise ValueError(f"These differ from the CPU by over {_TOLERANCE:g}: {', '.join(wrong)}.")
