"""Simulators outside JAX, and budgets of steps, through the top-level calls."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import extremax
from extremax import cobras, solvers
from extremax.pipeline.gradients.differences import Differences
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import simulate
from extremax.pipeline.runs.starts import starts_from
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages

KEY = jax.random.key(0)
STARTS = np.random.default_rng(0).uniform(size=(8, 3)) + np.array([3, 3, 0])
QUICK = {"lead": 12, "rank": 2, "threshold": 15.0, "gains": [3.0], "key": KEY}


def rossler(s, xp=np):
    def rate(s):
        x, y, z = s.T
        return xp.array([-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)]).T

    a = rate(s)
    b = rate(s + 0.1 * a)
    c = rate(s + 0.1 * b)
    return s + (a + 2 * b + 2 * c + rate(s + 0.2 * c)) / 30


class Counted:
    """It breaks down after so many steps."""

    def __init__(self, until=np.inf):
        self.steps, self.until = 0, until

    def __call__(self, states):
        if self.steps >= self.until:
            raise ConnectionError("The licence server is down")
        self.steps += len(states)
        return rossler(states)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [150_000, 300_000])
def test_a_numpy_simulator_is_explained_and_controlled_within_the_budget(budget):
    """Half of the usual budget gives a law, through a surrogate. The modes need all of it."""
    step = Counted()
    system = solvers.External(step, 0.2, batched=True)
    result = extremax.analyze(system, lambda s: float(s[2]), STARTS, key=KEY, budget=budget)
    assert 0.4 * budget < step.steps <= budget
    assert result.trusted["control"]

    states, peaks, free = STARTS, [], [STARTS]
    law = jax.jit(jax.vmap(result.controller))
    for _ in range(1500):
        kick = 0.1 * np.asarray(law(states))
        states, free = rossler(states + kick) + kick, [*free, rossler(free[-1])]
        peaks.append(states[:, 2])
    free = np.concatenate(free[100::5]).astype(np.float32)
    assert (
        np.mean(np.array(peaks[100:]) > result.threshold)
        < np.mean(free[:, 2] > result.threshold) / 20
    )

    if budget < 300_000:
        assert "searched on a surrogate" in repr(result)
        return
    exact = solvers.Map(lambda s: rossler(s, jnp), 0.2)
    gradients = cobras.sample_gradients(
        exact, lambda s: s[2], free, result.settings.horizon, key=KEY
    )
    modes = cobras.balance(free, gradients, result.projection.rank)
    assert cobras.principal_cosines(modes.psi, result.projection.psi)[-1] > 0.99
    assert jax.jit(result.controller)(free[0]).dtype == np.float32
    assert "callback" not in str(jax.make_jaxpr(result.controller)(free[0]))


@pytest.mark.slow
def test_after_a_breakdown_the_same_call_resumes_with_the_same_result(tmp_path):
    def analyze(step, out):
        system = solvers.External(step, 0.2, batched=True)
        return extremax.analyze(system, lambda s: s[2], STARTS, budget=60_000, out=out, **QUICK)

    expected = analyze(whole := Counted(), None)
    with pytest.raises(RuntimeError, match=r"licence server is down.*resumes"):
        analyze(Counted(until=0.8 * whole.steps), tmp_path)
    assert analyze(rest := Counted(), tmp_path).verdict == expected.verdict
    assert rest.steps < 0.45 * whole.steps
    assert expected.report(tmp_path / "again.html").exists()


@pytest.mark.slow
def test_a_budget_caps_a_system_in_jax_too():
    steps = []

    def step(s):
        jax.debug.callback(lambda _: steps.append(1), s)
        return rossler(s, jnp)

    settings = QUICK | {"gains": None, "laws": ["policy", "damping"], "budget": 30_000}
    result = extremax.analyze(solvers.Map(step, 0.2), lambda s: s[2], STARTS, **settings)
    assert 12_000 < len(steps) <= 30_000
    assert any("policy could not be tried. The budget" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("given", "settings", "message"),
    [
        ({"vjp": lambda s, cotangent: cotangent}, {}, "By `vjp`.*differs from finite differences"),
        ({}, {"budget": 5000}, "too small.*Allow at least"),
        ({}, {"budget": 50_000, "steps": 10_000}, "runs of 10,000 steps, as asked"),
    ],
)
def test_what_cannot_work_is_refused_before_the_runs(given, settings, message):
    system = solvers.External(step := Counted(), 0.2, batched=True, **given)
    with pytest.raises(ValueError, match=message):
        extremax.analyze(system, lambda s: s[2], STARTS, key=KEY, **settings)
    assert step.steps < 1000


@pytest.mark.slow
def test_differences_along_pod_modes_share_the_noise_and_give_the_exact_modes(x64):
    """Noise drives 20 patterns of 100 entries, so 20 directions hold all that the modes need."""
    rng = np.random.default_rng(0)
    patterns = np.linalg.qr(rng.normal(size=(100, 20)))[0]
    carry = patterns @ (0.5 * np.eye(20) + 0.5 * np.eye(20, k=-1)) @ patterns.T
    system = solvers.Map(
        lambda x, key: carry @ x + patterns @ jax.random.normal(key, (20,)), 1.0, takes_key=True
    )
    problem, plan = (
        Problem(system, lambda x: x @ patterns[:, 5]),
        Plan(300, 4, 4, 2, gradient_samples=100),
    )
    starts = starts_from(np.zeros((4, 100)), key=KEY)
    runs = simulate(Workspace(), stages.TRAINING, problem, starts, 300)
    found = Differences(problem, 30 * 200 * 4).sample(Workspace(), plan, runs, KEY)
    assert found.differences.directions == 20
    assert found.differences.error < 1e-6
    rows = np.stack([patterns[:, 5] @ np.linalg.matrix_power(carry, k) for k in range(1, 5)])
    along = found.samples.gradients @ patterns
    np.testing.assert_allclose(
        along.T @ along / len(along), (rows @ patterns).T @ (rows @ patterns), atol=0.02
    )


@pytest.mark.slow
def test_splitting_takes_a_simulator_with_its_own_noise():
    walk = solvers.External(
        lambda x, generator: generator.normal(0.7 * x, 0.51**0.5), 1.0, takes_key=True
    )
    rare = extremax.sample_events(walk, np.sum, np.zeros((1, 1)), threshold=4.5, key=KEY)
    assert rare.steps <= 300_000
    assert rare.rate.value == pytest.approx(0.93 * stats.norm.sf(4.5), rel=0.7)
    assert (rare.paths[:, -1] > 4.5).all()


@pytest.mark.slow
def test_a_plant_of_a_numpy_simulator_is_controlled_through_its_input():
    """A harvest of the herbivores prevents the outbreaks of their predators."""

    def step(s, args):
        def rate(s):
            plants, hares, lynx = s.T
            grazing, losses = 0.2 * plants * hares / (1 + 0.05 * plants), hares * lynx
            harvest = (1 + args["harvest"]) * hares
            return np.array(
                [plants - grazing, grazing - harvest - losses, losses - 10 * (lynx - 0.006)]
            ).T

        for _ in range(4):
            s = s + 0.05 * rate(s + 0.025 * rate(s))
        return s

    system = solvers.External(step, 0.2, {"harvest": 0.0}, batched=True)
    plant, starts = (
        solvers.Plant(system, {"harvest": solvers.Input(0.0, 0.5)}),
        STARTS * [3, 1.5, 0.1],
    )
    result = extremax.analyze(plant, lambda s: s[2], starts, budget=150_000, laws=["svm"], key=KEY)
    assert result.trusted["control"], result.verdict
    _, command = result.controller.step(result.controller.start(starts[0]), starts[0])
    assert 0 <= command["harvest"] <= 0.5
