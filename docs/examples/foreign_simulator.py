"""A saved controller removes the bursts from a flow that exponax simulates.

    extremax kflow-control
    python foreign_simulator.py runs/kflow_control

Without a folder, it makes the smoke preset's, which shows the wiring and no more.
"""

import json
import subprocess
import sys
from pathlib import Path

import exponax
import jax
import jax.numpy as jnp

import extremax

if len(sys.argv) > 1:
    folder, runs, holds = Path(sys.argv[1]), 8, 800
else:
    subprocess.run(
        [sys.executable, "-m", "extremax", "kflow-control", "--preset=smoke"], check=True
    )
    folder, runs, holds = Path("runs/kflow_control"), 2, 100

controller = extremax.load(folder / "controller")
threshold = json.loads((folder / "results.json").read_text())["threshold"]
n, dt, hold = controller.state_shape[0], 0.025, 20
# exponax's default has the other sign of vorticity, and a drag.
stepper = exponax.stepper.KolmogorovFlowVorticity(
    2, 2 * jnp.pi, n, dt, diffusivity=1 / 40, drag=0.0, convection_scale=-1.0, order=3
)


@jax.jit
def simulate(vorticity, strength):
    def advance(w, _):
        kick = strength * dt * controller(w)
        w = jax.lax.fori_loop(0, hold, lambda _, w: stepper((w + kick)[None])[0], w)
        return w, jnp.mean(w**2) / 40

    return jax.lax.scan(advance, vorticity, length=holds)[1]


keys = jax.random.split(jax.random.key(0), runs)
starts = jax.vmap(extremax.solvers.Kolmogorov(resolution=n).initial_state)(keys)
for label, strength in [("free", 0.0), ("controlled", 1.0)]:
    dissipation = jnp.stack([simulate(w, strength) for w in starts])[:, holds // 8 :]
    events = sum(extremax.events.count(run, threshold, gap=8) for run in dissipation)
    print(f"{label}: {events} events, peak {dissipation.max():.3f}, threshold {threshold:.3f}")
