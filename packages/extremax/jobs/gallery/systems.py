"""Twelve published systems with extreme events, ready for `analyze`."""

import dataclasses
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from extremax import solvers
from extremax._types import ArrayInput, Quantity
from extremax.jobs.gallery import equations

Starts = Callable[[PRNGKeyArray, int], Float[Array, "runs ..."]]


@dataclasses.dataclass(frozen=True)
class Example:
    """A published system and its extreme event.

    Attributes:
        name: A short key, for flags and folders.
        title: A heading.
        source: The paper, and what the equations and parameters were checked against.
        event: A phrase that says what the extreme event is.
        system: Its `dt` resolves an event in several steps, unless it is a map.
        quantity: A differentiable number, whose high values are the events.
        starts: `starts(key, runs)` gives float32 states at time 0, past their transient.
    """

    name: str
    title: str
    source: str
    event: str
    system: solvers.System
    quantity: Quantity
    starts: Starts


@eqx.filter_jit
def _settled(
    system: solvers.System, states: Float[Array, "runs ..."], steps: int, key: PRNGKeyArray
) -> Float[Array, "runs ..."]:
    def settle(state: Array, key: PRNGKeyArray) -> Array:
        noise = key if system.needs_key else None
        return solvers.rollout(system, state, steps, jnp.sum, return_final=True, key=noise)[0]

    return jax.vmap(settle)(states, jax.random.split(key, len(states)))


def settled_starts(
    system: solvers.System, centre: ArrayInput, spread: ArrayInput, steps: int
) -> Starts:
    """Scatter states about `centre`, and advance them by `steps`: whole periods of any drive."""
    mean, deviation = np.asarray(centre, np.float32), np.asarray(spread, np.float32)

    def starts(key: PRNGKeyArray, runs: int) -> Float[Array, "runs ..."]:
        scatter, noise = jax.random.split(key)
        offsets = jax.random.normal(scatter, (runs, *mean.shape), jnp.float32)
        return _settled(system, offsets * deviation[None] + mean[None], steps, noise)

    return starts


def _laser() -> Example:
    system = solvers.ODE(equations.laser, 0.005, substeps=2)
    return Example(
        "laser",
        "Semiconductor laser with optical injection",
        "Bonatto et al., Phys. Rev. Lett. 107, 053901 (2011). The equations and parameters were "
        "not checked against the paper.",
        "a rogue pulse of intensity",
        system,
        lambda state: state[0] ** 2 + state[1] ** 2,
        settled_starts(system, [1, 0, 1], [0.1, 0.1, 0.001], 4000),
    )


def _lorenz96() -> Example:
    system = solvers.ODE(equations.lorenz96, 0.05, substeps=1)
    return Example(
        "lorenz96",
        "Lorenz-96 atmosphere",
        "Lorenz, Predictability: a problem partly solved (1996), with the usual 40 sites and "
        "forcing of 8. Not checked against the paper.",
        "a peak of the total energy",
        system,
        lambda state: jnp.mean(state**2) / 2,
        settled_starts(system, np.full(40, 2.3), np.full(40, 3.6), 200),
    )


def _ikeda() -> Example:
    system = solvers.Map(equations.ikeda, 1.0, takes_forcing=True)
    return Example(
        "ikeda",
        "Ikeda map",
        "Ray, Rakshit, Ghosh and Dana, arXiv:1903.10156 (2019). The map and three of its "
        "parameters were checked against other implementations only, and p = 7.275 not at all.",
        "an excursion of the field far from its usual region",
        system,
        lambda state: -state[1],
        settled_starts(system, [0.3, 0], [0.05, 0.05], 200),
    )


def _enso() -> Example:
    system = solvers.ODE(equations.enso, 20.0, substeps=2)
    return Example(
        "enso",
        "El Niño",
        "Timmermann, Jin and Abshagen, J. Atmos. Sci. 60, 152 (2003). The equations were checked "
        "against another implementation only, and the parameters not at all.",
        "a strong warming of the eastern Pacific",
        system,
        lambda state: state[1],
        settled_starts(system, [27.5, 22, 60], [0.1, 0.1, 1], 4000),
    )


def _shear() -> Example:
    system = solvers.ODE(equations.shear, 1.0, substeps=1)
    centre = [1, 0.07066, -0.07076, 0, 0, 0, 0, 0, 0]
    return Example(
        "shear",
        "Nine-mode shear flow",
        "Moehlis, Faisst and Eckhardt, New J. Phys. 6, 56 (2004). Checked against the code of "
        "Golyska and Doan (arXiv:2306.16291), not the paper. Its chaos is a long transient: "
        "every run turns laminar in the end.",
        "a burst of kinetic energy, as the flow nearly turns laminar",
        system,
        lambda state: jnp.sum(state**2) / 2,
        settled_starts(system, centre, 0.01 * np.eye(9)[4], 400),
    )


def _lienard() -> Example:
    period = 2 * math.pi / equations.LIENARD_FREQUENCY
    system = solvers.ODE(equations.lienard, period / 32, substeps=1, period=period)
    return Example(
        "lienard",
        "Driven Liénard oscillator",
        "Kingston et al., Phys. Rev. E 96, 052204 (2017). Checked against another implementation "
        "only, and the drive's frequency of 0.7315 not at all.",
        "a large swing of the velocity",
        system,
        lambda state: state[1],
        settled_starts(system, [1, 0], [0.1, 0.1], 50 * 32),
    )


def _intermittent() -> Example:
    drift, diffusion = equations.intermittent_drift, equations.intermittent_diffusion
    system = solvers.SDE(drift, diffusion, 0.1, substeps=2)
    return Example(
        "intermittent",
        "Turbulent mode with random damping",
        "Gershgorin, Harlim and Majda, J. Comput. Phys. 229, 1 (2010). The equations and "
        "parameters were not checked against the paper.",
        "a burst of the mode's amplitude, while its damping is negative",
        system,
        lambda state: jnp.hypot(state[0], state[1]),
        settled_starts(system, [0, 0, 0.55], [0.07, 0.07, 0.5], 200),
    )


def _two_neurons() -> Example:
    system = solvers.ODE(equations.two_neurons, 2.0, substeps=2)
    return Example(
        "two_neurons",
        "Two FitzHugh–Nagumo neurons",
        "Ansmann et al., Phys. Rev. E 88, 052911 (2013). Checked against the tests of JiTCDDE, "
        "its first author's code, not the paper.",
        "both neurons firing together",
        system,
        lambda state: jnp.mean(state[0]),
        settled_starts(system, np.zeros((2, 2)), np.full((2, 2), 0.02), 1000),
    )


def _hindmarsh_rose() -> Example:
    system = solvers.ODE(equations.hindmarsh_rose, 0.25, substeps=2)
    return Example(
        "hindmarsh_rose",
        "Two Hindmarsh–Rose neurons that repel each other",
        "Mishra et al., Phys. Rev. E 97, 062311 (2018), with the equations and parameters that "
        "DynamicalSystems.jl takes from it. Not checked against the paper.",
        "both neurons spiking at once",
        system,
        lambda state: jnp.sum(state[0]),
        settled_starts(system, [[-1, 0.5], [-5, -3], [4, 4]], np.full((3, 2), 0.1), 8000),
    )


def _homoclinic() -> Example:
    system = solvers.ODE(equations.homoclinic, 0.2, substeps=8)
    return Example(
        "homoclinic",
        "Bursts along a homoclinic orbit",
        "Farazmand and Sapsis, Extreme events: mechanisms and prediction, arXiv:1803.06277. "
        "Checked against the code of gpsearch, not the paper.",
        "a burst out of the plane in which the state spirals",
        system,
        lambda state: state[2],
        settled_starts(system, [0, 0.01, 0.01], [0.01, 0.01, 0.001], 10_000),
    )


def _on_off() -> Example:
    system = solvers.ODE(equations.on_off, 0.25, substeps=2)
    return Example(
        "on_off",
        "On-off intermittency of two oscillators",
        "Platt, Spiegel and Tresser, Phys. Rev. Lett. 70, 279 (1993). Checked against code by "
        "Golyska, which does not name this paper, and not against the paper. We add a force of "
        "1e-30, so that float32 does not underflow.",
        "a burst of an oscillator that is otherwise at rest",
        system,
        lambda state: state[0] ** 2,
        settled_starts(system, [1, 1, 0, 0, 0], np.full(5, 0.1), 800),
    )


def _food_chain() -> Example:
    system = solvers.ODE(equations.food_chain, 0.2, substeps=2)
    return Example(
        "food_chain",
        "Food chain of plants, hares and lynx",
        "Blasius, Huppert and Stone, Nature 399, 354 (1999). Checked against the R package "
        "simecol, not the paper.",
        "a large outbreak of predators",
        system,
        lambda state: state[2],
        settled_starts(system, [10, 5, 0.1], [1, 0.5, 0.01], 1000),
    )


def examples() -> dict[str, Example]:
    """The gallery's systems with an additive forcing by name, in the order of its page."""
    builders = (
        *(_laser, _lorenz96, _ikeda, _enso, _shear, _lienard, _intermittent, _two_neurons),
        *(_hindmarsh_rose, _homoclinic, _on_off, _food_chain),
    )
    return {example.name: example for example in (build() for build in builders)}
