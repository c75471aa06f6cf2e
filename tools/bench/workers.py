"""A slow step outside JAX, on one worker and on two."""

import time

import jax
import numpy as np

from extremax import solvers
from tools.bench.tables import at_least, seconds, table

RUNS, STEPS, ROUNDS = 8, 10, 5


def report(folder: str | None) -> str:
    """Each step is some 20 ms of plain Python. The rounds take turns, after one to warm up."""

    def step(x: np.ndarray) -> np.ndarray:
        return x * (sum(k * k % 7 for k in range(500_000)) > 0)

    def timer(workers: int) -> jax.stages.Wrapped:
        system = solvers.External(step, 1.0, workers=workers)
        return jax.jit(jax.vmap(lambda x: solvers.rollout(system, x, STEPS)))

    programs, times = [timer(1), timer(2)], np.zeros((ROUNDS + 1, 2))
    for index in np.ndindex(times.shape):
        began = time.perf_counter()
        programs[index[1]](np.ones((RUNS, 3))).block_until_ready()
        times[index] = time.perf_counter() - began
    one, two = np.median(times[1:], axis=0) / (RUNS * STEPS)
    rows = [[1, seconds(one)], [2, seconds(two)]]
    return table(["Workers", "Time of a step"], rows, at_least("Speed of two", one / two, 1.7))
