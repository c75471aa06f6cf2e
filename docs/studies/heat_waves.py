"""Heat waves in dinosaur's Held–Suarez atmosphere. Usage: python heat_waves.py [SEED [small]]"""

import sys

import dinosaur as dino
import jax
import jax.numpy as jnp
import numpy as np
from dinosaur import held_suarez, primitive_equations, primitive_equations_states, time_integration

import extremax
from extremax import solvers

seed, small = int([*sys.argv, 0][1]), "small" in sys.argv
waves, layers, hours, days, samples = (10, 4, 3, 200, 32) if small else (21, 8, 1, 400, 384)
folder = None if small else f"heat-waves-{seed}"  # It gets the report, and a stopped run resumes.
grid = dino.spherical_harmonic.Grid.construct(waves, gaussian_nodes=(3 * waves + 4) // 4)
levels, units = dino.sigma_coordinates.SigmaCoordinates.equidistant(layers), dino.scales.units
coords = dino.coordinate_systems.CoordinateSystem(grid, levels)
specs, flat = dino.units.SimUnits.from_si(), np.zeros(grid.modal_shape)
rest = primitive_equations_states.isothermal_rest_atmosphere(coords, specs, p1=5e3 * units.pascal)
at_rest, reference = rest[0], rest[1]["ref_temperatures"]
dt = specs.nondimensionalize(hours * units.hour)
dynamics = primitive_equations.PrimitiveEquations(reference, flat, coords, specs)
forcing = held_suarez.HeldSuarezForcingSigma(coords, specs, reference)
step = time_integration.step_with_filters(
    time_integration.imex_rk_sil3(time_integration.compose_equations([dynamics, forcing]), dt),
    [time_integration.exponential_step_filter(grid, dt, tau=0.0087504, order=1.5, cutoff=0.8)],
)
system = solvers.Map(time_integration.repeated(step, 24 // hours), dt=1.0)
lon, lat = np.meshgrid(np.degrees(grid.longitudes), np.degrees(grid.latitudes), indexing="ij")
region = (abs(lon - 270) < 12) & (abs(lat - 45) < 6)


def heat(state):  # in kelvin, on the lowest level
    return reference[-1] + grid.to_nodal(state.temperature_variation[-1])[region].mean()


# 1. The mechanism and the forecast. POD is weighted by the total energy, as EOFs usually are.
key, ones = jax.random.key(seed), np.ones(coords.modal_shape)
starts, wind = jax.vmap(at_rest)(jax.random.split(key, 8)), -grid.inverse_laplacian(ones) + 1e-6
pressure = ones[:1] * specs.R * 288 * layers
energy = primitive_equations.State(wind, wind, ones * specs.Cp / 288, pressure)
result = extremax.analyze(
    system, heat, starts, key=key, name="temperature", control=False, weights=energy, lead=4,
    rank=4, steps=days, burn_in=days // 2, gradient_samples=samples, out=folder,
)  # fmt: skip
print(result.verdict)


def ahead(change, state, days):  # the heat on each day after a change in the air's temperature
    changed = state.replace(temperature_variation=state.temperature_variation + change)
    return solvers.rollout(system, changed, days, heat)


def sized(change):  # to 0.1 K, as a root mean square over the atmosphere
    return change * 0.1 * np.sqrt(4 * np.pi * layers) / jnp.linalg.norm(change.ravel())


# 2. Where, and at which height, the heat of each of the next four days is decided.
run = solvers.rollout(system, at_rest(key), days // 2 + 120)
states = [jax.tree.map(lambda x, i=i: x[-1 - 10 * i], run) for i in range(2 if small else 12)]
slopes = jax.jit(jax.jacrev(lambda change, state: ahead(change, state, 4)))
maps = np.mean([grid.to_nodal(slopes(0 * ones, state)) ** 2 for state in states], axis=0)
print("Share of each level, by day:", np.round(maps.sum((2, 3)).T / maps.sum((1, 2, 3)), 2).T)

# 3. The most heat that so small a change can bring on the tenth day.
ascent, cases = jax.jit(jax.grad(lambda change, state: ahead(change, state, 10)[-1])), []
for state in states[::3]:
    random = change = sized(jax.random.normal(key, ones.shape) * grid.mask)
    for pace in np.geomspace(10, 0.2, 8):
        change = sized(change + pace * sized(ascent(change, state)))
    cases.append((*(ahead(x, state, 10) for x in (0, random, change)), change))
    print("Day 10, free, at random and at worst:", *(f"{x[-1]:.2f}" for x in cases[-1][:3]))
