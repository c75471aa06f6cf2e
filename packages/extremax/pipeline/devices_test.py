"""Every device gets its share of each heavy stage. JAX fixes its devices once, in a new process."""

import collections
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np

from extremax import cobras, control, solvers
from extremax.pipeline.control import descent
from extremax.pipeline.control.side_effects import RunningMoments
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.gradients.simulator import gradients_along
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import simulate
from extremax.runtime import ensemble
from extremax.runtime.workspace import Workspace
from extremax.store import stages


def heavy_stages():
    system = solvers.Map(lambda x: 0.9 * jnp.roll(x, 1) + 0.3 * jnp.sin(x), 1.0)
    problem, work = Problem(system, lambda x: x[0] ** 2, cut=None, batch=4), Workspace()
    generator, key = np.random.default_rng(0), jax.random.key(0)
    starts = generator.normal(size=(16, 3)).astype(np.float32)
    runs = simulate(work, stages.TRAINING, problem, starts, 16)
    samples = gradients_along(work, stages.GRADIENTS, problem, runs, 2, 96, key)

    layers = [(generator.normal(size=(2, 3)) / 10, np.zeros(3))]
    policy, loop = control.Policy(cobras.pod(starts, 2), layers, np.eye(3)), Loop(problem, 8, key)
    one, zeros = np.ones(3, np.float32), np.zeros((2, 3), np.float32)
    moments = RunningMoments(one, np.arange(3), zeros, quiet=one)
    goal = descent.Goal(
        problem.quantity, *map(np.asarray, (0.5, 0.1, 1.0)), moments, 0 * one, zeros
    )
    windows = descent.WindowStarts(runs, 1.0, 4, generator, lambda pool: pool)
    policy = descent.train(policy, loop, goal, windows, 4, 2, 0.01, lambda _: None)
    trial = loop.run(work, "trial", policy, starts)
    return runs.states, samples.gradients, policy.layers[0][0], trial.values


def on_devices(count, compiled=ensemble._compiled):
    """The results, and for each function the members of a call that each device alone was given."""
    shares = collections.defaultdict(lambda: np.zeros(count))

    def counted(function, shared, members, devices):
        seen = set()
        for index, shard in enumerate(
            jax.device_put(jax.tree.leaves(members)[0]).addressable_shards
        ):
            rows = {row.tobytes() for batch in np.asarray(shard.data) for row in batch}
            shares[function.__name__][index] += len(rows - seen)
            seen |= rows
        return compiled(function, shared, members, devices)

    ensemble._compiled = ensemble._quickly_compiled = counted
    ensemble.mesh = lambda: jax.sharding.Mesh(np.array(jax.devices()[:count]), ("ensemble",))
    return heavy_stages(), shares


def compare():
    expected = on_devices(1)[0]
    for count in (4, 8):
        found, shares = on_devices(count)
        assert set(shares) == {"free_stretch", "_group_gradients", "_window", "controlled_stretch"}
        # Windows from the few states within events may repeat each other, and then count once.
        for name, share in shares.items():
            assert share.min() >= 0.5 * share.max(), (count, name, share)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)


def test_four_and_eight_devices_share_the_work_and_agree_with_one():
    settings = {"JAX_NUM_CPU_DEVICES": "8", "JAX_PLATFORMS": "cpu"}
    settings |= {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    program = "from extremax.pipeline.devices_test import compare; compare()"
    subprocess.run([sys.executable, "-c", program], env=os.environ | settings, check=True)
