"""Splitting against direct simulation, against splitting on the quantity, and against pyrevs."""

import contextlib
import importlib
import importlib.util
import math
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, linalg, stats

import extremax
from extremax import solvers
from extremax.pipeline.problem import Problem
from extremax.pipeline.rare.sampler import Sampler, default_budget
from extremax.pipeline.rare.stage import sample
from extremax.pipeline.rare.walkers import Process
from extremax.runtime.workspace import Workspace
from tools.bench.isolation import isolated
from tools.bench.tables import at_least, seconds, table

SEEDS, PEER_SEEDS = range(100, 120), range(100, 104)
CARRY = np.diag(np.full(30, 0.45)) + np.diag(np.full(29, 0.6), -1)
NOISE = np.array([1.0] + [0.02] * 29)
COVARIANCE = linalg.solve_discrete_lyapunov(CARRY, np.diag(NOISE**2))
FIRING = 1.85e-6  # Of the excitable unit in a step, to 4%, from 4e8 steps of direct simulation.
DT, STEPS, LEVEL = 0.01, 100, 4.0  # Of dx = −x dt + √2 dW from 0.
_DECAY, _KICK = math.exp(-DT), math.sqrt(1 - math.exp(-2 * DT))
_PYREVS = f"""
[sampler]
strategy = "ams"
[runtime]
loglevel = "ERROR"
[ams]
ntrajectories = 50
nsplititer = 10000
end_time = {DT * STEPS}
[trajectory]
step_size = {DT}
targetscore = 1.0
"""


def duct(x: jax.Array, key: jax.Array) -> jax.Array:
    """Noise enters upstream, and grows on its way down thirty cells."""
    return jnp.asarray(CARRY, x.dtype) @ x + jnp.asarray(NOISE, x.dtype) * jax.random.normal(
        key, (30,)
    )


def outlet(x: jax.Array) -> jax.Array:
    """In standard deviations."""
    return x[-1] / COVARIANCE[-1, -1] ** 0.5


def duct_rate(level: float) -> float:
    """The exact upward crossings in a step."""
    rho = (CARRY @ COVARIANCE)[-1, -1] / COVARIANCE[-1, -1]

    def density(y: float) -> float:
        return float(stats.norm.pdf(y) * stats.norm.cdf((level - rho * y) / (1 - rho**2) ** 0.5))

    return integrate.quad(density, level, level + 6, epsabs=0)[0]


def excitable(state: jax.Array, key: jax.Array) -> jax.Array:
    """A FitzHugh–Nagumo unit that only noise makes fire."""

    def euler(s: jax.Array, w: jax.Array) -> tuple[jax.Array, None]:
        rate = jnp.stack([s[0] - s[0] ** 3 / 3 - s[1] + 0.2, 0.08 * (s[0] + 0.7 - 0.8 * s[1])])
        return s + 0.1 * rate + jnp.array([0.034 * 0.1**0.5, 0.0]) * w, None

    return jax.lax.scan(euler, state, jax.random.normal(key, (5,)))[0]


def _first(state: jax.Array) -> jax.Array:
    return state[0]


def measure(name: str, on_the_quantity: bool = False) -> list[list[float]]:
    """For each seed: the estimate and its ends over the truth, the steps, and processor seconds."""
    step, quantity, start, level, truth = {
        "duct": (duct, outlet, np.zeros(30), 6.0, duct_rate(6.0)),
        "excitable": (excitable, _first, np.array([-1.07, -0.46]), 1.0, FIRING),
    }[name]
    process, starts = (
        Process(Problem(solvers.Map(step, 1.0, takes_key=True), quantity)),
        start[None].astype("f4"),
    )
    kinds, rows = ((0,),) if on_the_quantity else Sampler.kinds, []
    for seed in SEEDS[:1] if on_the_quantity else SEEDS:
        began, budget = time.process_time(), default_budget(start)
        found = sample(
            Sampler(Workspace(), process, starts, level, jax.random.key(seed), budget, kinds=kinds)
        )
        ends = (
            np.array([found.estimate.value, found.estimate.low, found.estimate.high], float) / truth
        )
        rows.append([*ends.tolist(), found.steps, time.process_time() - began, truth])
    return rows


def report(folder: str | None) -> str:
    """The efficiency is one over the squared relative error times the steps, pilot included."""
    rows, gains = [], {}
    for name, plain in (("duct", False), ("excitable", False), ("duct", True)):
        value, low, high, steps, spent, truth = np.array(isolated(measure, name, plain)).T
        gain = gains[name, plain] = float(1 / (truth[0] * np.mean((value - 1) ** 2) * steps.mean()))
        rows.append(
            [
                name + ", on the quantity alone" * plain,
                f"{np.sum((low < 1) & (high > 1))} of {len(value)}",
                *(
                    [f"{np.max(high / low):.2g}", f"{value.mean():.2f}", f"{gain:,.0f}"]
                    if gain > 0
                    else ["no estimate"] * 3
                ),
                f"{steps.max():.2g}",
                seconds(spent.max()),
            ]
        )
    header = [
        "System",
        "Holds the truth",
        "Widest",
        "Mean over the truth",
        "Gain",
        "Most steps",
        "Longest",
    ]
    return table(
        header, rows, at_least("On the duct, over direct simulation", gains["duct", False], 1e4)
    )


def passage() -> float:
    """The exact probability that the Ornstein–Uhlenbeck process passes the level in time."""
    edges = np.linspace(-6, LEVEL, 2001)
    centres = np.append((edges[1:] + edges[:-1]) / 2, 0)
    beyond = stats.norm.sf(edges, _DECAY * centres[:, None], _KICK)
    moves, total = -np.diff(beyond, axis=1), 0.0
    mass = moves[-1]
    for _ in range(STEPS - 1):
        mass, total = mass @ moves[:-1], total + mass @ beyond[:-1, -1]
    return float(total)


def _by_pyrevs() -> float:
    generator = np.random.default_rng()
    members = {
        "_init_model": lambda self, *_: setattr(self, "x", 0.0),
        "_advance": lambda self, step, t, dt, noise, _: (
            setattr(self, "x", _DECAY * self.x + _KICK * noise) or dt
        ),
        "get_current_state": lambda self: self.x,
        "set_current_state": lambda self, state: setattr(self, "x", state),
        "score": lambda self: self.x / LEVEL,
        "make_noise": lambda self: generator.normal(),
    }
    core = importlib.import_module("pyrevs.core")
    # On Python 3.11.7, its frozen class with slots cannot be given type arguments.
    core.Snapshot.__class_getitem__ = classmethod(lambda cls, _: cls)
    model = type("Relaxing", (core.ForwardModelBaseClass,), members)
    globals()["Relaxing"], model.__module__ = model, __name__  # Its worker imports it by name.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("input.toml").write_text(_PYREVS, "utf-8")
        sampler = importlib.import_module("pyrevs.sampler").build_sampler(model, [])
        sampler.run()
        return sampler.database.get_event_probability()


def measure_passage(library: str) -> tuple[float, float]:
    """The root mean square relative error, and the mean seconds, compilation included."""
    system = solvers.Map(
        lambda x, key: _DECAY * x + _KICK * jax.random.normal(key, (1,)), DT, takes_key=True
    )

    def ours(seed: int) -> float | None:
        question = {"threshold": LEVEL, "within": STEPS, "key": jax.random.key(seed)}
        return extremax.sample_events(
            system, _first, np.zeros((1, 1)), **question
        ).probability.value

    began = time.perf_counter()
    found = np.array(
        [ours(seed) if library == "extremax" else _by_pyrevs() for seed in PEER_SEEDS], float
    )
    spent = (time.perf_counter() - began) / len(found)
    return float(np.sqrt(np.mean((found / passage() - 1) ** 2))), spent


def report_pyrevs(folder: str | None) -> str:
    """Independent runs can be averaged, so the time to an error grows as its inverse square."""
    if importlib.util.find_spec("pyrevs") is None:
        return "This case needs `pip install pyrevs`."
    found = {library: isolated(measure_passage, library) for library in ("extremax", "pyrevs")}
    costs = {
        name: spent * (error / found["extremax"][0]) ** 2 for name, (error, spent) in found.items()
    }
    rows = [
        [name, f"{error:.1%}", seconds(spent), seconds(costs[name])]
        for name, (error, spent) in found.items()
    ]
    speed = at_least("Speed at the same error", costs["pyrevs"] / costs["extremax"], 10)
    return table(["Library", "Error of a run", "Time of a run", "Time to our error"], rows, speed)
