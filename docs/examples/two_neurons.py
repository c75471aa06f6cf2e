"""Two coupled FitzHugh–Nagumo units fire together now and then (Ansmann et al., 2013)."""

import jax
import jax.numpy as jnp

import extremax


def two_neurons(state):
    x, y = state
    dx = x * (-0.025794 - x) * (x - 1) - y + 0.128 * (x[::-1] - x)
    return jnp.stack([dx, jnp.array([0.0065, 0.0135]) * x - 0.02 * y])


def energy(state):
    return jnp.mean(state**2)


system = extremax.solvers.ODE(two_neurons, dt=1.0)
starts = 0.1 * jax.random.normal(jax.random.key(0), (32, 2, 2))
result = extremax.analyze(
    system, energy, starts, steps=30_000, horizon=100, lead=50, rank=2, key=jax.random.key(1)
)
print(result)
result.report("two_neurons.html")
