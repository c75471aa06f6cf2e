import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.pipeline.entries import find_entries
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import simulate
from extremax.runtime.workspace import Workspace
from extremax.store import stages


def entries_of(system, size, quantity=lambda x: x[0], clocks=(), named=None):
    starts = np.random.default_rng(0).uniform(0.1, 0.5, (4, size)).astype(np.float32)
    problem = Problem(system, quantity, cut=None)
    runs = simulate(Workspace(), stages.TRAINING, problem, starts, 200)
    return find_entries(problem, runs, list(clocks), named)


def chaos(x):
    return 3.9 * x * (1 - x)


def mixed(s):
    x, past, older, upstream, source, passive, angle, clock, constant = s
    drive = 0.01 * (older + upstream + jnp.sin(angle) ** 2 + constant)
    turned = (angle + 0.2 + 0.1 * x) % 6
    new = [0.9 * chaos(x) + drive, x, past, source / 2, chaos(source), passive / 2 + x, turned]
    return jnp.stack([*new, clock + 1, constant])


def test_each_kind_of_entry_is_found():
    found = entries_of(solvers.Map(mixed, 1.0), 9, clocks=[7])
    masks = (found.past, found.unrelated, found.carried, found.hidden, found.periods)
    assert [np.flatnonzero(x).tolist() for x in masks] == [[1, 2], [5, 7], [1, 2, 5, 7], [7], [6]]
    assert found.periods[6] == pytest.approx(6, rel=0.02)
    assert (found.without_derivative, found.depends_on_time) == (None, False)


def test_what_the_user_names_replaces_the_search_for_the_past():
    found = entries_of(solvers.Map(mixed, 1.0), 9, named=np.arange(9) == 4)
    assert np.flatnonzero(found.carried).tolist() == [4, 5, 7]


def test_an_entry_that_matters_only_in_a_burst_is_physical():
    def step(s):
        return jnp.stack([chaos(s[0]) - 0.01 * s[1] * jnp.maximum(s[0] - 0.97, 0), chaos(s[1])])

    assert not entries_of(solvers.Map(step, 1.0), 2).carried.any()


def test_a_norm_at_zero_is_traced_to_its_place():
    def excess(x):
        return jnp.linalg.norm(jnp.maximum(x - 0.9, 0))

    assert entries_of(solvers.Map(chaos, 1.0), 2, excess).without_derivative == "quantity"
    system = solvers.Map(lambda x: chaos(x) * (1 - 0.01 * excess(x)), 1.0)
    assert entries_of(system, 2).without_derivative == "system"


@pytest.mark.parametrize("rate", [0.0, 1e-4])
def test_a_system_that_takes_the_time_need_not_depend_on_it(rate):
    system = solvers.ODE(lambda t, x: jnp.sin(3 * x) + rate * t, 0.1, substeps=1)
    assert entries_of(system, 1).depends_on_time == bool(rate)
