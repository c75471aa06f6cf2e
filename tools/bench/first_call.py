"""`analyze` on the Rössler system: what the first call compiles, and what the second saves."""

import time
from typing import TypedDict

import jax
import jax.numpy as jnp

import extremax
from tools.bench.isolation import isolated
from tools.bench.tables import at_most, seconds, table

_CALLS = ("no settings", "given settings", "given settings and gains")


class Measurement(TypedDict):
    """Of one call."""

    programs: int
    seconds: float


def _rossler(s: jax.Array) -> jax.Array:
    return jnp.stack([-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 5.7)])


def _height(s: jax.Array) -> jax.Array:
    return s[2]


def measure(call: str) -> list[Measurement]:
    """Two calls with different keys. With no settings, the first is the README's."""
    system, settings = extremax.solvers.ODE(_rossler, dt=0.2, substeps=1), {}
    if call != _CALLS[0]:
        system = extremax.solvers.ODE(_rossler, dt=0.1)
        settings = {"steps": 3000, "horizon": 20, "lead": 20, "rank": 2}
    if call == _CALLS[2]:
        settings |= {"gains": [0.1, 0.3, 1.0, 3.0, 10.0]}
    starts, keys = jax.random.uniform(jax.random.key(0), (16, 3)), map(jax.random.key, (1, 2))
    seen: list[str] = []

    def hear(event: str, duration_secs: float, **_: str | int) -> None:
        seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(hear)
    found: list[Measurement] = []
    for key in list(keys):
        seen.clear()
        start = time.perf_counter()
        extremax.analyze(system, _height, starts, key=key, **settings)  # pyright: ignore[reportArgumentType]
        programs = seen.count("/jax/core/compile/backend_compile_duration")
        found.append({"programs": programs, "seconds": time.perf_counter() - start})
    return found


def report(folder: str | None) -> str:
    """The table and its verdict."""
    found = {call: isolated(measure, call) for call in _CALLS}
    rows = [
        [call, *(text for m in both for text in (str(m["programs"]), seconds(m["seconds"])))]
        for call, both in found.items()
    ]
    verdict = at_most("Programs", max(both[0]["programs"] for both in found.values()), 30, "")
    return table(["Call", "Programs", "First call", "Programs", "Second call"], rows, verdict)
