"""Kolmogorov gradient samples at our default settings, beside exponax at its best."""

import dataclasses
import functools
from typing import TypedDict

import jax

from extremax import solvers
from extremax._batching import default_batch
from tools.bench import gradients, reference
from tools.bench.isolation import isolated
from tools.bench.peers import Solver
from tools.bench.tables import at_least, seconds, table
from tools.bench.timing import interleaved

# Reynolds number, grid, the gain to reach, and the states to time, which lie five time units apart.
# Bursts take more steps, so at 64² the states span several.
_CASES = ((40, 64, 4.0, 128), (50, 64, 4.0, 128), (40, 256, 3.0, 2))
_SPACING = 10
# At 64². With 10 exponax is accurate on a calm state, and in the bursts at Re = 40 it needs 14.
_SUBSTEPS = 12


class Peer(TypedDict):
    """Seconds for one gradient, and the share of gradients far from ours."""

    settings: str
    each: float
    differ: float


class Measurement(TypedDict):
    """Our seconds for one gradient and our error, and exponax at each of its settings."""

    each: float
    error: float | None
    peers: list[Peer]


def measure(reynolds: float, resolution: int, count: int, folder: str | None) -> Measurement:
    """The peer keeps the steps that were tuned at Re = 40, even in a faster flow."""
    batch = default_batch(resolution**2, solvers.Kolmogorov(reynolds, resolution))
    ours = Solver("extremax", resolution, 4, None, batch, reynolds=reynolds)
    peer = dataclasses.replace(gradients.FASTEST[resolution][1], reynolds=reynolds)
    peers = [dataclasses.replace(peer, substeps=_SUBSTEPS) if resolution == 64 else peer]
    states, key = gradients.trajectory(resolution, count, reynolds, _SPACING), jax.random.key(1)
    sides = {str(s): functools.partial(s.sampler(), states, key) for s in (ours, *peers)}
    timings = interleaved(sides, rounds=3 if resolution == 64 else 5)
    own, limit = timings.pop(str(ours)), 10 * gradients.ACCURACY[resolution]

    def differ(found: jax.Array) -> float:
        return sum(not d < limit for d in map(reference.relative, found, own.result)) / count

    return {
        "each": own.run / count,
        "error": reference.gradient_error(ours, folder) if folder and reynolds == 40 else None,
        "peers": [
            {"settings": name, "each": timing.run / count, "differ": differ(timing.result)}
            for name, timing in timings.items()
        ],
    }


def report(folder: str | None) -> str:
    """The table and its verdicts."""
    rows, notes = [], []
    for reynolds, n, target, count in _CASES:
        m, name = isolated(measure, reynolds, n, count, folder), f"{n}², Re = {reynolds}"
        for peer in m["peers"]:
            gain, ours = peer["each"] / m["each"], (seconds(m["each"]), reference.shown(m["error"]))
            theirs = peer["settings"], seconds(peer["each"]), f"{peer['differ']:.0%}"
            rows.append([name, *ours, *theirs, f"{gain:.2f}×"])
            notes.append(at_least(f"{name}, against {peer['settings']}", gain, target))
    header = ["Flow", "extremax", "Error", "exponax's settings", "exponax", "Differ", "Speed"]
    return table(header, rows, *notes)
