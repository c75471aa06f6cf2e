"""A forced Liénard oscillator makes rare large excursions (Kingston et al., 2017)."""

import jax
import jax.numpy as jnp

import extremax


def lienard(state):
    # The forcing's phase is carried as a point that is drawn to the unit circle.
    x, v, c, s = state
    pull = 1 - c**2 - s**2
    acceleration = -0.45 * x * v + 0.5 * x - 0.5 * x**3 + 0.2 * s
    return jnp.stack([v, acceleration, pull * c - 0.7315 * s, pull * s + 0.7315 * c])


noise = 0.1 * jax.random.normal(jax.random.key(0), (16, 4))
result = extremax.analyze(
    extremax.solvers.ODE(lienard, dt=0.5),
    lambda state: state[1] ** 2,
    jnp.array([1.0, 0.0, 1.0, 0.0]) + noise,
    steps=10_000,
    horizon=30,
    lead=15,
    rank=3,
    key=jax.random.key(1),
    name="squared velocity",
)
print(result)
result.report("lienard.html")
