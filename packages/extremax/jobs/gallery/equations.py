"""The gallery's equations. `systems.py` gives their sources."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

LIENARD_FREQUENCY = 0.7315
Number = float | Array


def laser(
    state: Float[Array, "3"],
    pump: Number = 2.4,
    decay: Number = 300.0,
    linewidth: Number = 3.0,
    injection: Number = 60.0,
    detuning: Number = 0.22,
) -> Float[Array, "3"]:
    """The real and imaginary parts of the field, and the carrier density. Time is in ns."""
    real, imaginary, carriers = state
    gain = decay * (carriers - 1)
    turn = linewidth * gain + 2 * math.pi * detuning
    return jnp.stack(
        [
            gain * real - turn * imaginary + injection**0.5,
            gain * imaginary + turn * real,
            pump - carriers * (1 + real**2 + imaginary**2),
        ]
    )


def lorenz96(x: Float[Array, " sites"], forcing: Number = 8.0) -> Float[Array, " sites"]:
    """A ring of sites."""
    return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + forcing


def dragged_lorenz96(
    x: Float[Array, " sites"], drag: np.ndarray | Array, forcing: Number
) -> Float[Array, " sites"]:
    """With more drag at every tenth site."""
    return lorenz96(x, forcing).at[::10].add(-drag * x[::10])


def ikeda(state: Float[Array, "2"], forcing: Float[Array, "2"]) -> Float[Array, "2"]:
    """The field in a ring cavity after one more round trip, with the forcing added."""
    x, y = state
    turn = 0.4 - 7.275 / (1 + x**2 + y**2)
    cos, sin = jnp.cos(turn), jnp.sin(turn)
    return jnp.stack([0.85 + 0.9 * (x * cos - y * sin), 0.9 * (x * sin + y * cos)]) + forcing


def enso(
    state: Float[Array, "3"],
    coupling: Number = 0.0026,
    relaxation: Number = 180.0,
    recharge: Number = 400.0,
) -> Float[Array, "3"]:
    """The western and eastern temperatures (°C), and the western thermocline (m), in days."""
    west, east, depth = state
    contrast = east - west
    upwelling = coupling * contrast
    subsurface = 29.5 - 6.75 * (1 - jnp.tanh((25 + depth + 22 * contrast) / 62))
    return jnp.stack(
        [
            (29.5 - west) / relaxation - 0.0985 * upwelling * contrast,
            (29.5 - east) / relaxation + 1.3 * upwelling * (east - subsurface),
            -(depth + 11 * contrast) / recharge,
        ]
    )


def shear(amplitudes: Float[Array, "9"], reynolds: Number = 400.0) -> Float[Array, "9"]:
    """Nine modes of a shear flow in a box of 4π × 2 × 2π."""
    a, b, g = 0.5, math.pi / 2, 1.0  # the wavenumbers α, β and γ
    ag, bg, abg = math.hypot(a, g), math.hypot(b, g), math.hypot(a, b, g)
    roll, tilt = 3 * b * g / bg, 3 * b * g / abg
    e, f, h = a * b * g / (ag * bg), a * b * g / (ag * abg), 1 / (ag * bg * abg)
    a1, a2, a3, a4, a5, a6, a7, a8, a9 = amplitudes
    profile, stress = a1 + a9, roll * a2 * a3 - tilt * a6 * a8
    advection = [
        stress,
        g**2 / ag * (10 / 3 * a4 * a6 - a5 * a7) - f * a5 * a8 - roll * profile * a3,
        2 * e * (a4 * a7 + a5 * a6) + h * (b**2 * (3 * a**2 + g**2) - 3 * (g * ag) ** 2) * a4 * a8,
        -a * (profile * a5 + 10 / 3 * a / ag * a2 * a6) - 3 * a3 * (e * a7 + h * (a * b) ** 2 * a8),
        a * profile * a4 + a**2 / ag * a2 * a7 - f * a2 * a8 + 2 * e * a3 * a6,
        profile * (a * a7 + tilt * a8) + 10 / 3 * (a**2 - g**2) / ag * a2 * a4 - 4 * e * a3 * a5,
        -a * profile * a6 + (g**2 - a**2) / ag * a2 * a5 + e * a3 * a4,
        2 * f * a2 * a5 + h * g**2 * (3 * ag**2 - b**2) * a3 * a4,
        stress,
    ]
    wall = 4 * b**2 / 3
    squared_wavenumbers = np.array(
        [b**2, wall + g**2, bg**2, wall + a**2, a**2 + b**2, wall + ag**2, abg**2, abg**2, 9 * b**2]
    )
    decay = jnp.asarray(squared_wavenumbers / reynolds, amplitudes.dtype)
    laminar = jnp.eye(9, dtype=amplitudes.dtype)[0]
    return jnp.stack(advection) / math.sqrt(6) + decay * (laminar - amplitudes)


def lienard(t: Float[Array, ""], state: Float[Array, "2"]) -> Float[Array, "2"]:
    """Position and velocity in a double well, with a damping that changes sign."""
    x, velocity = state
    drive = 0.2 * jnp.sin(LIENARD_FREQUENCY * t)
    return jnp.stack([velocity, -0.45 * x * velocity + 0.5 * x - 0.5 * x**3 + drive])


def intermittent_drift(state: Float[Array, "3"]) -> Float[Array, "3"]:
    """The real and imaginary parts of a mode, and its damping."""
    real, imaginary, damping = state
    return jnp.stack(
        [
            -damping * real - 1.78 * imaginary,
            -damping * imaginary + 1.78 * real,
            0.5 * (0.55 - damping),
        ]
    )


def intermittent_diffusion(state: Float[Array, "3"]) -> Float[Array, "3"]:
    """The strength of the noise on the mode and on its damping."""
    return jnp.array([0.1 / math.sqrt(2), 0.1 / math.sqrt(2), 0.5], state.dtype)


def two_neurons(state: Float[Array, "2 2"]) -> Float[Array, "2 2"]:
    """The excitatory variables of two FitzHugh–Nagumo units, then their inhibitory ones."""
    x, y = state
    excitation = x * (-0.025794 - x) * (x - 1) - y + 0.128 * (x[::-1] - x)
    return jnp.stack([excitation, jnp.array([0.0065, 0.0135], x.dtype) * x - 0.02 * y])


def hindmarsh_rose(state: Float[Array, "3 2"]) -> Float[Array, "3 2"]:
    """The potentials of two neurons, their fast currents and their slow currents."""
    x, y, z = state
    synapse = 0.17 * (x - 2) * jax.nn.sigmoid(10 * (x[::-1] + 0.25))
    return jnp.stack(
        [y + 3 * x**2 - x**3 - z + 4 + synapse, 1 - 5 * x**2 - y, 0.001 * (4 * (x + 1.6) - z)]
    )


def homoclinic(state: Float[Array, "3"]) -> Float[Array, "3"]:
    """A slow spiral from (0, 0, 0) to (−1, 0, 0), where the plane z = 0 repels."""
    growth, frequency, contraction, expansion = 0.01, 2 * math.pi, 0.1, 0.1
    x, y, z = state
    return jnp.stack(
        [
            growth * x * (1 + x) + frequency * y * (1 + 2 * x) + z**2,
            growth * y * (1 + 2 * x) - frequency * x * (1 + x),
            -z * (contraction + (contraction + expansion) * x),
        ]
    )


def food_chain(
    state: Float[Array, "3"], appetite: Number = 0.2, harvest: Number | None = None
) -> Float[Array, "3"]:
    """Vegetation, herbivores and predators."""
    plants, herbivores, predators = state
    grazing = appetite * plants * herbivores / (1 + 0.05 * plants)
    predation = herbivores * predators
    losses = herbivores if harvest is None else (1 + harvest) * herbivores
    return jnp.stack(
        [plants - grazing, grazing - losses - predation, predation - 10 * (predators - 0.006)]
    )


def on_off(state: Float[Array, "5"]) -> Float[Array, "5"]:
    """Two oscillators, each a position and a velocity, and the stiffness that they share."""
    x, u, y, v, softening = state
    # Without it, x underflows in a long quiet spell in float32, and never bursts again.
    bias = 1e-30
    return jnp.stack(
        [
            u,
            x * (softening - 2 * y - x**2) - 1.815 * u + bias,
            v,
            y * (softening - y**2) - x**2 - 1.815 * v,
            2.86 * (1 - x**2 - y**2) - 0.44 * softening,
        ]
    )


def grid(
    state: Float[Array, "7"], set_point: Number, lines: Number, damping: Number
) -> Float[Array, "7"]:
    """Three machines in a chain to an infinite bus: their angles, their speeds, and the wind."""
    angles, speeds, wind = state[:3], state[3:6], state[6:]
    flows = lines * jnp.array([1, 1.5, 1.5], state.dtype) * jnp.sin(jnp.diff(angles, prepend=0.0))
    power = jnp.stack([0.3 + set_point, 0.2, 0.2 + wind[0]])
    return jnp.concatenate(
        [speeds, power - damping * speeds - flows + jnp.append(flows[1:], 0.0), -wind / 5]
    )


def gusts(state: Float[Array, "7"]) -> Float[Array, "7"]:
    """The strength of the noise on the wind."""
    return jnp.zeros_like(state).at[6].set(0.038)
