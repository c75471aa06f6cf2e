"""A food chain that SciPy integrates, one state at a time. Its predators break out now and then."""

import jax
import numpy as np
from scipy.integrate import solve_ivp

import extremax


def rate(t, state):
    plants, hares, lynx = state
    grazing, predation = 0.2 * plants * hares / (1 + 0.05 * plants), hares * lynx
    return [plants - grazing, grazing - hares - predation, predation - 10 * (lynx - 0.006)]


def step(state):
    return solve_ivp(rate, (0, 0.5), state, rtol=1e-6, atol=1e-9, first_step=0.1).y[:, -1]


starts = np.random.default_rng(0).uniform([8, 4, 0.05], [12, 6, 0.15], (8, 3))
system = extremax.solvers.External(step, dt=0.5)
result = extremax.analyze(
    system, lambda s: s[2], starts, laws=["damping"], budget=40_000, key=jax.random.key(0)
)
print(result.verdict)

# In your own loop: half of the impulse before the step, and half after.
state, peak = starts[0], 0.0
for index in range(500):
    kick = 0.25 * np.asarray(result.controller(state))
    state = step(state + kick) + kick
    peak = max(peak, state[2] * (index > 100))
assert peak < result.threshold
