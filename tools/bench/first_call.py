"""`analyze` with no settings, on two cores: what the first call compiles, and the second saves."""

import time
from typing import TypedDict

import jax
import jax.numpy as jnp

import extremax
from tools.bench.isolation import isolated
from tools.bench.tables import at_most, seconds, table

_SYSTEMS = ("Rössler", "Lorenz-96")
_MOST_PROGRAMS = 38


class Measurement(TypedDict):
    """Of one call. `cores` is its processor time over its `seconds`."""

    programs: int
    seconds: float
    cores: float


def _rossler(s: jax.Array) -> jax.Array:
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)])


def _height(s: jax.Array) -> jax.Array:
    return s[2]


def _lorenz96(x: jax.Array) -> jax.Array:
    return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8


def _energy(x: jax.Array) -> jax.Array:
    return jnp.mean(x**2) / 2


def measure(name: str) -> list[Measurement]:
    """Two calls with different keys. The first also imports the package's modules."""
    if name == _SYSTEMS[0]:
        system, quantity = extremax.solvers.ODE(_rossler, dt=0.2, substeps=1), _height
        starts = jax.random.uniform(jax.random.key(0), (16, 3))
    else:
        system, quantity = extremax.solvers.ODE(_lorenz96, dt=0.05, substeps=1), _energy
        starts = 8 + jax.random.normal(jax.random.key(1), (16, 40))
    keys, seen = [jax.random.key(1), jax.random.key(2)], list[str]()

    def hear(event: str, duration_secs: float, **_: str | int) -> None:
        seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(hear)
    found: list[Measurement] = []
    for key in keys:
        seen.clear()
        start, busy = time.perf_counter(), time.process_time()
        extremax.analyze(system, quantity, starts, key=key)
        spent, busy = time.perf_counter() - start, time.process_time() - busy
        programs = seen.count("/jax/core/compile/backend_compile_duration")
        found.append({"programs": programs, "seconds": spent, "cores": busy / spent})
    return found


def report(folder: str | None) -> str:
    """The table and its verdict."""
    found = {name: isolated(measure, name, cores=2) for name in _SYSTEMS}
    rows = [
        [
            name,
            str(a["programs"]),
            seconds(a["seconds"]),
            f"{a['cores']:.1f}",
            seconds(b["seconds"]),
        ]
        for name, (a, b) in found.items()
    ]
    verdict = at_most("Programs", found[_SYSTEMS[0]][0]["programs"], _MOST_PROGRAMS, "")
    return table(["System", "Programs", "First call", "Cores busy", "Second call"], rows, verdict)
