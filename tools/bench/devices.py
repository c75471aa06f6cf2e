"""The jobs' sharded stages on one device and on two."""

import functools
import os
import platform
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypedDict

import jax
import numpy as np
from jaxtyping import PyTree
from scipy import stats

from extremax import cobras, control, fno, solvers, surrogates
from extremax._batching import default_batch
from extremax._checks import finite_array
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.stepping import skip
from extremax.runtime.ensemble import map_members, side_by_side
from tools.bench import gradients, loops, reference
from tools.bench.isolation import Call, child
from tools.bench.peers import HORIZON
from tools.bench.tables import at_least, seconds, table
from tools.bench.timing import timed

_STEPS, _RUN = 40, 131
_UPDATES = 300
_ROUNDS = 20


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


def _apart(states: jax.Array, flow: solvers.Kolmogorov) -> jax.Array:
    return cobras.sample_gradients(flow, flow.dissipation, states, HORIZON, key=jax.random.key(0))


def _training(states: np.ndarray) -> Callable[[], PyTree]:
    """From one checkpoint to the next, in the two trainings of `kflow-fno`."""
    coarse = fno.resample(states, (32, 32))
    data = surrogates.windows([np.asarray(coarse)])
    trainings = [
        surrogates.start(
            surrogates.untrained(data, 1.0, key=key, depth=3), data, surrogates.Recipe(), key=key
        )
        for key in jax.random.split(jax.random.key(0))
    ]
    tasks = [lambda _, t=training: surrogates.train(t, data, _UPDATES) for training in trainings]
    return lambda: side_by_side(tasks)[1].latest(coarse[0])[None]


@functools.cache
def _stages() -> dict[str, Callable[[], PyTree]]:
    """Each is about one chunk of the default job."""
    flow, count = solvers.Kolmogorov(), 32 if jax.default_backend() == "cpu" else 1024
    snapshots = gradients.trajectory(64, max(count, 2 * _RUN))
    problem, states = Problem(flow, flow.dissipation), snapshots[:count]
    law, runs = loops.ring_law(states[:32], gain=0.1), snapshots[: 2 * _RUN].reshape(2, -1, 64, 64)
    groups = np.tile(states, (4, 1, 1)).reshape(-1, default_batch(64**2), 64, 64)
    return {
        "Simulation": lambda: skip(problem, states, _STEPS),
        "Gradients along runs": lambda: np.concatenate(map_members(_along, runs, flow, batch=1)),
        "Gradients apart": lambda: map_members(_apart, groups, flow, batch=1)[:, 0],
        "Closed loops": lambda: map_members(_controlled, states, flow, law),
        "Training": _training(snapshots),
    }


class Survey(TypedDict):
    """What a process has to work with."""

    devices: int
    stages: list[str]


class StageTime(TypedDict):
    """Seconds, and a little of the result."""

    run: float
    compile: float
    probe: list[list[list[float]]]


def survey() -> Survey:
    """What this process has to work with."""
    return {"devices": jax.device_count(), "stages": list(_stages())}


def time_stage(name: str) -> StageTime:
    """One stage's time, and a little of its result."""
    timing = timed(_stages()[name])
    probe = np.asarray(finite_array(name, timing.result))[:, ::8, ::8].tolist()
    return {"run": timing.run, "compile": timing.compile, "probe": probe}


def _row(name: str, alone: list[Call], shared: Call) -> tuple[list[str], float]:
    """The sides take turns, and each round gives one gain: the machine's speed drifts."""
    with ThreadPoolExecutor() as pool:

        def at_once(calls: list[Call]) -> list[StageTime]:
            return list(pool.map(lambda call: call(time_stage, name), calls))

        first, second = at_once(alone)[0], shared(time_stage, name)
        rounds = [
            [
                max(found["run"] for found in at_once(calls))
                for calls in ([alone[turn % 2]], [shared], alone)
            ]
            for turn in range(_ROUNDS)
        ]
    one, two, both = np.transpose(rounds)
    gains = one / two
    low, high = stats.quantile_test(gains).confidence_interval()
    difference = reference.relative(np.array(second["probe"]), np.array(first["probe"]))
    cells = [
        name,
        *(seconds(float(t)) for t in (np.median(one), np.median(two), second["compile"])),
        f"{np.median(gains):.2f}× ({low:.2f}–{high:.2f})",
        f"{np.median(2 * one / both):.2f}×",
        f"{difference:.0e}",
    ]
    return cells, float(np.median(gains))


def report(_: str | None) -> str:
    """A process cannot change its devices, so each side is a process that waits for its turn."""
    with child(cores=2, devices=2) as shared, child() as first, child(skip=1) as second:
        if (found := shared(survey))["devices"] < 2:
            return "Not measured: there is one GPU. `JAX_PLATFORMS=cpu` measures the cores."
        for call in (first, second):
            call(survey)
        rows = [_row(name, [first, second], shared) for name in found["stages"]]
    return table(
        ["Stage", "One device", "Two", "Compilation", "Gain", "Two processes", "Difference"],
        [cells for cells, _ in rows],
        *(at_least(cells[0], gain, 1.7) for cells, gain in rows),
    )
