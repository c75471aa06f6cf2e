"""A folder resumes wherever only the rounding differs, and refuses even a slow term's change."""

import os
import platform
import shutil
import subprocess
import sys

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.api.session import session
from extremax.pipeline import fingerprint
from extremax.pipeline.problem import Problem
from extremax.store import stages

STARTS = np.random.default_rng(0).uniform(size=(16, 3)).astype(np.float32)


def rossler(s, c=5.7):
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)])


def lorenz(s):
    x, y, z = s
    return jnp.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def neuron(r):
    """Hindmarsh and Rose's, whose last variable is slow."""

    def field(s):
        x, y, z = s
        return jnp.stack([y - x**3 + 3 * x**2 - z + 3.25, 1 - 5 * x**2 - y, r * (4 * x + 6.4 - z)])

    return field


def leaking(rate):
    return lambda s: jnp.stack([s[1], -s[0], -rate * s[2]])


def noisy(size):
    return solvers.SDE(lambda x: -x, lambda x: size * jnp.ones_like(x), 0.01)


SAME = {
    "long steps": lambda: (solvers.ODE(rossler, 0.2, substeps=1), 10 * STARTS),
    "error control": lambda: (solvers.ODE(lorenz, 0.5), 10 * STARTS),
    "loose control": lambda: (solvers.ODE(lorenz, 0.1, rtol=1e-3), 10 * STARTS),
    "slow": lambda: (solvers.ODE(neuron(0.001), 0.001), STARTS),
    "chaotic map": lambda: (
        solvers.Map(lambda x: 3.99 * x * (1 - x) + 1e-3 * x[::-1], 1.0),
        STARTS,
    ),
    "noise": lambda: (noisy(0.1), STARTS),
}


def check(folder, system, starts=STARTS):
    """Record the probes in a new folder, or compare them with those of an old one."""
    problem = Problem(system, lambda s: jnp.exp(s[0]) * s[1] - s[2])
    with session("analyze_system", {}, folder, False) as work:
        fingerprint.require_same(work, problem)
        if not work.has_stage(stages.PROBES_NEAR_STARTS):
            fingerprint.record_near(work, problem, starts)


def check_all(folder):
    for name, make in SAME.items():
        check(f"{folder}/{name}", *make())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="The flag names x86 instructions.")
def test_a_processor_that_rounds_differently_resumes(tmp_path):
    check_all(tmp_path)
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    env["XLA_FLAGS"] = env.get("XLA_FLAGS", "") + " --xla_cpu_max_isa=AVX"
    code = f"import runpy; runpy.run_path({__file__!r})['check_all']({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", code], env=env, check=True)


def test_the_same_equations_in_another_order_resume(tmp_path):
    def expanded(s):
        return jnp.stack([-(s[1] + s[2]), s[0] + s[1] / 5, 0.2 + s[2] * s[0] - s[2] * 5.7])

    for field in (rossler, expanded):
        check(tmp_path, solvers.ODE(field, 0.2, substeps=1), 10 * STARTS)


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (lambda r: solvers.ODE(neuron(r), 0.001), 0.001, 0.0015),
        (lambda r: solvers.ODE(neuron(r), 0.001, substeps=1), 0.001, 0.0015),
        (lambda r: solvers.ODE(leaking(r), 0.001, solver=diffrax.Heun(), substeps=1), 0.0, 0.002),
        (lambda c: solvers.ODE(lambda s: rossler(s, c), 0.2), 5.7, 5.705),
        (lambda c: solvers.ODE(lambda s: rossler(s, c), 0.2, rtol=c - 5.69999), 5.7, 5.72),
        (lambda c: solvers.Map(lambda x: c * x, 1.0), 0.5, np.inf),
        (noisy, 0.1, 0.101),
    ],
)
def test_a_small_change_is_refused(tmp_path, make, first, second):
    check(tmp_path, make(first))
    with pytest.raises(ValueError, match="another system"):
        check(tmp_path, make(second))


def test_a_folder_with_only_the_probes_of_one_step_resumes_and_refuses(tmp_path):
    system = solvers.ODE(rossler, 0.2, substeps=1)
    check(tmp_path, system)
    shutil.rmtree(tmp_path / "stages" / stages.PROBES_OVER_STEPS.key)
    check(tmp_path, system)
    with pytest.raises(ValueError, match="another system"):
        check(tmp_path, solvers.ODE(lambda s: rossler(s, 5.701), 0.2, substeps=1))


def test_other_random_numbers_stop_only_a_noisy_system_and_are_named(tmp_path):
    systems = {"plain": solvers.Map(jnp.cos, 1.0), "noisy": noisy(0.1)}
    for name, system in systems.items():
        check(tmp_path / name, system)
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        check(tmp_path / "plain", systems["plain"])
        with pytest.raises(ValueError, match="other random numbers"):
            check(tmp_path / "noisy", systems["noisy"])


class Earlier(solvers.Kolmogorov):
    """With the steps of another release."""

    _revision = 0


def test_a_solver_with_revised_steps_resumes_unless_its_flow_differs(tmp_path):
    flow = solvers.Kolmogorov(20.0, 48)
    starts = np.asarray(solvers.rollout(flow, flow.initial_state(jax.random.key(0)), 80)[20::20])

    def check_flow(name, system):
        problem = Problem(system, flow.dissipation)
        with session("analyze_system", {}, tmp_path / name, False) as work:
            fingerprint.require_same(work, problem)
            fingerprint.record_near(work, problem, starts)

    check_flow("earlier", Earlier(20.0, 48, order=3))
    check_flow("earlier", flow)
    check_flow("present", flow)
    for name, reynolds in (("earlier", 21.0), ("present", 20.02)):
        with pytest.raises(ValueError, match="another system"):
            check_flow(name, solvers.Kolmogorov(reynolds, 48))
