"""Line overloads in the IEEE 39-bus network, with wind. Usage: python grid.py [SEED [small]]"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from pypower.api import case39, ext2int, makeBdc, makePTDF

import extremax
from extremax import control, solvers

seed, small, case = int([*sys.argv, 0][1]), "small" in sys.argv, ext2int(case39())
bus, line, planned = case["bus"], case["branch"], case["gen"][:, 1]
# Inertia in seconds, and transient reactance, on 100 MVA (Athay, Podmore and Virmani, 1979).
H = np.array([42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500])
X = np.array([0.031, 0.0697, 0.0531, 0.0436, 0.132, 0.05, 0.049, 0.057, 0.057, 0.006])
FARMS, GUSTS, STEERED = [11, 20, 25], np.diag([0.29, 0.18, 0.41]), [32, 33, 37]

# Kron's reduction to the ten machines. `shares` says which of them take up each bus's power.
at, farms, steered = (np.eye(39)[:, np.array(i) - 1] for i in (range(30, 40), FARMS, STEERED))
ties, demand = at / X, bus[:, 2] / 100
shares = ties.T @ np.linalg.inv(makeBdc(100, bus, line)[0].toarray() + np.diag(ties.sum(axis=1)))
to_lines = 100 * makePTDF(100, bus, line) / line[:, 5:6]


def output(state):
    sin, cos, pull = jnp.sin(state["angle"]), jnp.cos(state["angle"]), shares @ ties
    return (
        sin * (pull @ cos) - cos * (pull @ sin) + shares @ demand - shares @ farms @ state["wind"]
    )


def loading(state):  # of each line, as a share of its rating
    return abs(to_lines @ at @ output(state) + to_lines @ farms @ state["wind"] - to_lines @ demand)


def highest(state):
    return loading(state).max()


def swing(t, state, args):
    power = planned * demand.sum() / planned.sum() + at.T @ steered @ args["power"]
    speed = state["speed"]
    gain = (power - output(state)) * 60 * np.pi / H - args["damping"] * speed
    return {"angle": speed - speed @ H / H.sum(), "speed": gain, "wind": -state["wind"] / 5}


def grid(gusts):
    noise = {"angle": np.zeros((10, 3)), "speed": np.zeros((10, 3)), "wind": gusts}
    args = {"args": {"power": jnp.zeros(3), "damping": 0.5}, "time_dependent": False}
    system = solvers.SDE(swing, lambda t, state, args: noise, dt=0.1, substeps=3, **args)
    return solvers.Plant(system, {"power": solvers.Input(-1.0, 1.0, rate=0.25, lag=0.3)})


system, key = grid(GUSTS), jax.random.key(seed)
flat = {"angle": jnp.zeros(10), "speed": jnp.zeros(10), "wind": jnp.zeros(3)}
settling = solvers.rollout(system, flat, 2000, key=key)
starts, start = (jax.tree.map(lambda x, i=i: x[i], settling) for i in (slice(400, None, 100), -1))

# 1. How often is a line overloaded, and which one?
question = {"threshold": 1.0, "key": key, "name": "loading"}
question |= {"threshold": 0.94, "budget": 1_000_000} if small else {}
rare = extremax.sample_events(system, highest, starts, **question)
rare.report("grid-overloads.html")
struck = jax.vmap(loading)(jax.tree.map(lambda x: x[:, -1], rare.paths)).argmax(axis=1)
print(rare.verdict)
for i in np.unique(struck):
    print(f"Line {line[i, 0] + 1:.0f}-{line[i, 1] + 1:.0f}: {rare.weights[struck == i].sum():.0%}")

# 2. A direct run checks the loading that should be passed once an hour.
level, steps = rare.return_level(3600).value, 45_000 if small else 450_000
keys = jax.random.split(jax.random.fold_in(key, 99), 32)
runs = np.array(jax.vmap(lambda k: solvers.rollout(system, start, steps, highest, key=k))(keys))
events = np.sum(np.diff(1 * (runs > level)[(runs > level) | (runs < np.median(runs))]) > 0)
print(f"Above {level:.3f}: {events} events in {runs.size // 36_000} hours")

# 3. Learn a controller in a storm, where overloads are common, and try it in the usual wind.
sizes = {"steps": 1600, "gradient_samples": 500, "laws": ["svm"]} if small else {"steps": 8000}
storm = grid(1.7 * GUSTS)
result = extremax.analyze(storm, highest, starts, key=key, name="loading", threshold=1.0, **sizes)
result.report("grid.html")
print(result.verdict)
laws = {"Feedback": result.controller, "Constant": lambda x: {"power": jnp.full(3, -0.15)}}
for name, law in list(laws.items())[: 1 if small else 2]:
    run = control.closed_loop(system, law, start, 20_000, observe_forcing=lambda u: u, key=key)
    held = extremax.sample_events(system, highest, starts, controller=law, **question)
    print(f"{name} of {100 * jnp.mean(run.forcing['power'] ** 2) ** 0.5:.0f} MW rms.", held.verdict)
