"""The jobs' sharded stages on one device and on two."""

import os
import platform
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from extremax import cobras, control, solvers
from extremax.analysis.ensemble import map_members
from extremax.analysis.problem import Problem
from extremax.analysis.sampling import gradients_at
from extremax.analysis.simulation import skip
from extremax.analysis.workspace import Workspace
from tools.bench import gradients, loops, reference
from tools.bench.isolation import isolated
from tools.bench.peers import HORIZON
from tools.bench.tables import at_least, seconds, table
from tools.bench.timing import interleaved

_STEPS, _RUN = 40, 131
_START_UP_SECONDS = 7


def hardware() -> str:
    """What the measurements run on."""
    device = jax.devices()[0]
    if device.platform != "cpu":
        return device.device_kind
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"


def _controlled(state: jax.Array, flow: solvers.Kolmogorov, law: control.Ring) -> jax.Array:
    return control.closed_loop(flow, law, state, _STEPS, flow.dissipation).final


def _along(snapshots: jax.Array, flow: solvers.Kolmogorov) -> jax.Array:
    options = {"key": jax.random.key(0), "spacing": 2}
    return cobras.trajectory_gradients(flow, flow.dissipation, snapshots, HORIZON, **options)


def measure() -> dict[str, Any]:
    """Each stage's time, and a little of its result."""
    flow, count = solvers.Kolmogorov(), 32 if jax.default_backend() == "cpu" else 1024
    problem, states = Problem(flow, flow.dissipation), gradients.trajectory(64, count)
    law, key = loops.ring_law(states[:4]), jax.random.key(0)
    runs = gradients.trajectory(64, 2 * _RUN).reshape(2, _RUN, 64, 64)
    many = np.tile(states, (4, 1, 1))
    sides = {
        "Simulation": lambda: skip(problem, states, _STEPS),
        "Gradients along runs": lambda: map_members(_along, runs, flow, batch=1).reshape(
            -1, 64, 64
        ),
        "Gradients apart": lambda: (
            gradients_at(Workspace(), "g", problem, many, HORIZON, key).gradients
        ),
        "Closed loops": lambda: map_members(_controlled, states, flow, law),
    }
    stages = {
        name: {"run": t.run, "compile": t.compile, "probe": t.result[:, ::16, ::16].tolist()}
        for name, t in interleaved(sides, rounds=3).items()
    }
    return {"devices": jax.device_count(), "platform": jax.default_backend(), "stages": stages}


def _simulate_until(start: float, end: float) -> float:
    """Steps a second, between two moments of the clock."""
    flow, states = solvers.Kolmogorov(), gradients.trajectory(64, 4)
    problem, steps = Problem(flow, flow.dissipation), 0
    skip(problem, states, 1)
    time.sleep(max(start - time.time(), 0))
    start = time.time()
    while not steps or time.time() < end:
        steps += len(skip(problem, states, _STEPS)) * _STEPS
    return steps / (time.time() - start)


def _ceiling() -> float:
    """The gain of two processes that share nothing but the machine, over one alone."""

    def rate(processes: int) -> float:
        start = time.time() + _START_UP_SECONDS
        with ThreadPoolExecutor() as pool:
            runs = [
                pool.submit(isolated, _simulate_until, start, start + 3, skip=core)
                for core in range(processes)
            ]
        return sum(run.result() for run in runs)

    return rate(2) / rate(1)


def report(_: str | None) -> str:
    """A process cannot change its devices, so here the sides run one after the other."""
    one, two = (isolated(measure, cores=n, devices=n) for n in (1, 2))
    if two["devices"] < 2:
        return "Not measured: this machine has one GPU. `JAX_PLATFORMS=cpu` measures its cores."
    rows, gains = [], []
    for name, alone in one["stages"].items():
        shared = two["stages"][name]
        gains.append(alone["run"] / shared["run"])
        difference = reference.relative(np.array(shared["probe"]), np.array(alone["probe"]))
        times = [seconds(t) for t in (alone["run"], shared["run"], shared["compile"])]
        rows.append([name, *times, f"{gains[-1]:.2f}×", f"{difference:.0e}"])
    notes = [at_least("The least gain", min(gains), 1.7)]
    if two["platform"] == "cpu":
        notes.append(
            f"Two separate processes, one a core, simulate {_ceiling():.2f}× as fast as one."
        )
    return table(
        ["Stage", "One device", "Two devices", "Compilation", "Gain", "Difference"],
        rows,
        *notes,
    )
