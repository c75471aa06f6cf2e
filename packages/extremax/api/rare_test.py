"""`sample_events` against exact rates, and `analyze` beyond the reach of its runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import extremax
from extremax import solvers
from extremax.store.run_folder import read_results

KEY, MEMORY = jax.random.key(0), 0.97
SMALL = {"key": KEY, "budget": 2_000_000}
ZERO = np.zeros((1, 1), np.float32)


def relaxing(x, key, args):
    return args["memory"] * x + (1 - MEMORY**2) ** 0.5 * jax.random.normal(key, (1,))


RELAXING = solvers.Map(relaxing, 0.5, takes_key=True, args={"memory": MEMORY})


def chain(low, high, memory):
    """Its states between two levels, their transition matrix, and the chance to step beyond."""
    edges, noise = np.linspace(low, high, 801), (1 - MEMORY**2) ** 0.5
    centres = (edges[1:] + edges[:-1]) / 2
    beyond = stats.norm.sf(edges, memory * centres[:, None], noise)
    return centres, -np.diff(beyond, axis=1), beyond[:, -1]


def exact_rate(level, memory=MEMORY):
    """Of passages from under the median to the level, in a unit of time."""
    x, moves, leaves = chain(-level, level, memory)
    up, deviation = x > 0, ((1 - MEMORY**2) / (1 - memory**2)) ** 0.5
    arrives = np.linalg.solve(np.eye(up.sum()) - moves[np.ix_(up, up)], leaves[up])
    mass = stats.norm.pdf(x[~up], scale=deviation) * (x[1] - x[0])
    return mass @ (leaves[~up] + moves[np.ix_(~up, up)] @ arrives) / 0.5


def holds(estimate, truth):
    return estimate.low < truth < estimate.high < 3 * estimate.low


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("rare")


@pytest.fixture(scope="module")
def rare(folder):
    return extremax.sample_events(RELAXING, jnp.sum, ZERO, threshold=5.5, out=folder, **SMALL)


def test_the_rate_and_the_return_levels_are_the_exact_ones(rare, folder):
    assert holds(rare.rate, exact_rate(5.5))
    level = rare.return_level(1 / exact_rate(4.5))
    assert level.low < 4.5 < level.high < level.low + 0.3
    assert rare.return_level(1e30).value is rare.probability.value is None
    assert rare.steps <= SMALL["budget"] < rare.gain * SMALL["budget"] / 100
    assert rare.trusted is read_results(folder)["trusted"] is True


def test_the_paths_are_runs_of_the_system_that_end_as_they_cross(rare):
    paths = rare.paths[..., 0]
    assert (paths[:, -1] > 5.5).all()
    assert (paths[:, :-1] <= 5.5).all()
    kicks = (paths[:, 1:] - MEMORY * paths[:, :-1]) / (1 - MEMORY**2) ** 0.5
    assert np.abs(kicks).max() < 6
    # The process is reversible, so it rises as it would decay.
    assert rare.weights @ paths[:, -21] == pytest.approx(5.6 * MEMORY**20, abs=0.4)
    rise = np.sinh(-np.log(MEMORY) * np.arange(1, len(rare.likely_path.values) + 1))
    assert rare.likely_path.values == pytest.approx(5.5 * rise / rise[-1], abs=0.15)


def test_a_folder_resumes_to_the_same_rate_and_refuses_another_question(rare, folder):
    for piece in [
        *sorted(folder.glob("stages/splitting/*.npz"))[1:],
        *folder.glob("stages/score 2/*"),
    ]:
        piece.unlink()
    again = extremax.sample_events(RELAXING, jnp.sum, ZERO, threshold=5.5, out=folder, **SMALL)
    assert again.verdict == rare.verdict
    with pytest.raises(ValueError, match="threshold"):
        extremax.sample_events(RELAXING, jnp.sum, ZERO, threshold=5.0, out=folder, **SMALL)


@pytest.mark.slow
def test_both_signs_are_found_within_a_time_and_in_the_users_form():
    def step(s, key):
        return {"wave": RELAXING(s["wave"], key=key), "count": s["count"] + 1}

    system, start = (
        solvers.Map(step, 0.5, takes_key=True),
        {"wave": ZERO, "count": np.zeros(1, int)},
    )
    found = extremax.sample_events(
        system, lambda s: -abs(s["wave"][0]), start, threshold=-4.5, below=True, within=30, **SMALL
    )
    x, moves, leaves = chain(-4.5, 4.5, MEMORY)
    mass, total = moves[np.abs(x).argmin()], 0.0
    for _ in range(29):
        mass, total = mass @ moves, total + 2 * mass @ leaves
    assert holds(found.probability, total)
    assert 0.2 < found.weights @ (found.paths["wave"][:, -1, 0] > 0) < 0.8
    assert found.paths["count"].max() <= 30


@pytest.mark.slow
def test_a_plants_controller_changes_the_rate_as_its_equation_says():
    plant = solvers.Plant(RELAXING, {"memory": solvers.Input(0.95, 1.0, delay=1)})
    found = extremax.sample_events(
        plant, jnp.sum, ZERO, threshold=4.0, controller=lambda x: {"memory": 0.0}, **SMALL
    )
    assert holds(found.rate, exact_rate(4.0, memory=0.95))


@pytest.mark.slow
def test_a_threshold_that_cannot_be_reached_gives_no_rate(tmp_path):
    found = extremax.sample_events(
        RELAXING, lambda x: jnp.tanh(x[0]), ZERO, threshold=1.5, key=KEY, budget=600_000
    )
    assert (found.rate.value, found.trusted, len(found.paths)) == (None, False, 0)
    assert "did not reach the threshold" in found.verdict
    assert "There is no estimate" in found.report(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"budget": 1000}, "Allow at least"), ({"threshold": -1.0}, "change `below`")],
)
def test_a_bad_question_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        extremax.sample_events(RELAXING, jnp.sum, ZERO, **{"threshold": 5.5, **SMALL} | changes)


@pytest.mark.slow
def test_deterministic_chaos_agrees_with_a_long_plain_run():
    def field(x):
        return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8

    def energy(x):
        return jnp.mean(x**2) / 2

    system = solvers.ODE(field, 0.05, substeps=1)
    starts = np.random.default_rng(0).normal(2, 3, (256, 20)).astype(np.float32)
    found = extremax.sample_events(
        system, energy, starts[:16], threshold=14.0, key=KEY, budget=3_000_000
    )
    values = np.asarray(jax.vmap(lambda x: solvers.rollout(system, x, 12_000, energy))(starts))[
        :, 200:
    ]
    marks = values[(values > 14) | (values <= np.median(values))] > 14
    direct = np.sum(marks[1:] & ~marks[:-1]) / (0.05 * values.size)
    assert found.rate.low < 1.2 * direct < 1.5 * found.rate.high
    assert "They agree at the highest level" in " ".join(found.findings)
    worst = found.worst_case
    again = solvers.rollout(system, worst.state + worst.perturbation, len(worst.values), energy)
    assert again.max() == pytest.approx(worst.values.max(), rel=1e-3)
    assert again.max() > worst.free_values.max()
    assert np.sqrt(np.mean(worst.perturbation**2)) == pytest.approx(0.05 * 3.6, rel=0.1)


def test_equal_cycles_are_not_rare_events():
    turning = solvers.Map(
        lambda x: jnp.stack([0.8 * x[0] - 0.6 * x[1], 0.6 * x[0] + 0.8 * x[1]]), 1.0
    )
    starts = np.array([[1.0, 0], [0, 1]], np.float32)
    found = extremax.sample_events(
        turning, lambda x: x[0], starts, threshold=0.9, key=KEY, budget=1_000_000
    )
    assert not found.trusted
    assert "periodic" in found.verdict


@pytest.mark.slow
def test_analyze_forecasts_and_prevents_events_that_its_runs_never_meet():
    def unit(s, key):
        rate = jnp.stack([s[0] - s[0] ** 3 / 3 - s[1] + 0.2, 0.08 * (s[0] + 0.7 - 0.8 * s[1])])
        return s + 0.5 * rate + jnp.array([0.033 * 0.5**0.5, 0.0]) * jax.random.normal(key)

    system, starts = solvers.Map(unit, 0.5, takes_key=True), np.tile([-1.07, -0.46], (16, 1))
    found = extremax.analyze(
        system, lambda s: s[0], starts, threshold=1.0, key=KEY, laws=["damping"]
    )
    present = found.summary["forecast"]["present quantity"].onset_average_precision
    assert found.scores.onset_average_precision.low > present.high

    @jax.jit
    def spikes(gain):
        def step(carry, key):
            s, count = carry
            kick = 0.25 * gain * jax.vmap(found.controller)(s)
            after = jax.vmap(unit)(s + kick, jax.random.split(key, len(s))) + kick
            return (after, count + jnp.sum((after[:, 0] > 1) & (s[:, 0] <= 1))), None

        first = jnp.tile(jnp.float32(starts), (16, 1)), 0
        return jax.lax.scan(step, first, jax.random.split(KEY, 30_000))[0][1]

    free, rates = int(spikes(0.0)), {k: x.rate for k, x in found.summary["control"].items()}
    expected = rates["no control"].bound * 0.5 * 256 * 30_000
    assert abs(free - expected) < 4 * expected**0.5 + 0.3 * expected
    assert spikes(1.0) <= free / 10
    assert found.trusted["control"]
    assert "the return period rises" in found.verdict
