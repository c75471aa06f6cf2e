"""The paper presets are meant for a GPU. Their hot loops must lower for one, and fit it."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import cobras, control, solvers, surrogates, svm_jax
from extremax._batching import default_batch
from extremax.control._advance import Ensemble
from extremax.jobs import cli, device_check, runner
from extremax.jobs.kolmogorov import flow
from extremax.jobs.kolmogorov.fno import source
from extremax.jobs.settings import DeviceCheckSettings
from extremax.pipeline.control import trials
from extremax.pipeline.gradients import simulator as sampling
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.pipeline.runs import simulated as simulation
from extremax.surrogates import _training

COMMANDS = [
    *(job for job in cli.JOBS if job != "analyze"),
    "fhn-control --nodes 1001",
    "fhn-control --network small-world",
]
KEY = jnp.zeros(2, np.uint32)
LOWERED = set()


def paper(command):
    return cli.parse([*command.split(), "--preset", "paper"])


def assert_stays_on_the_gpu(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert not re.findall(r"callback|stablehlo\.(?:send|recv|infeed|outfeed)", text)
    # By default a GPU would multiply float32 matrices with 10 bits of mantissa.
    assert not [
        dot for dot in re.findall(r"stablehlo\.dot_general.*", text) if "HIGHEST" not in dot
    ]


def laws(system):
    """Each law that the jobs use on this system. Lowering does not look at the numbers."""
    modes, ones = jnp.ones((2, *system.state_shape)), jnp.ones(2)
    svm = svm_jax.SVM(jnp.eye(2), ones, ones[0], ones[0], ones, ones, ones, True, 0)
    if isinstance(system, solvers.MNLS):
        samples = np.random.default_rng(0).normal(size=(4, *system.state_shape))
        local = cobras.local_balance(samples, samples, 2)
        damping = control.Damping(local, svm, 0.1, 0.2, smoothing=4.0, kept_modes=system.kept_modes)
        return [control.SVMGradient(local, svm, 0.1), damping]
    projection = cobras.Projection(modes, modes, ones)
    if isinstance(system, solvers.Kolmogorov):
        return [control.Ring(projection, 1.0)]
    return [control.SVMGradient(projection, svm, 0.1)]


def lower_hot_loops(problem):
    system, indicator = problem.system, problem.indicator
    states = jax.ShapeDtypeStruct((2, *system.state_shape), np.float64)
    record = {"state": simulation.keep_state}

    def hot_loops(x):
        free = jax.vmap(
            lambda x: simulation.free_stretch(Ensemble(x, x.sum()), system, indicator, record, 2, 2)
        )(x)
        gradients = sampling._group_gradients(
            Ensemble(x, jnp.zeros(len(x)), KEY), system, problem.quantity, 2, None
        )
        return free, gradients, [closed(law, x) for law in controllers]

    def closed(law, x):
        return jax.vmap(
            lambda x: trials.controlled_stretch(
                Ensemble(x, x.sum()), system, law, indicator, {}, {}, None, 2, 2
            )
        )(x)

    controllers = laws(system)
    assert_stays_on_the_gpu(hot_loops, states)


@pytest.mark.parametrize("command", COMMANDS)
def test_simulation_gradients_and_closed_loop_lower_for_cuda(command, x64):
    job, settings = paper(command)
    assert settings.precision == "float64"
    loads = cli.study(job).loads(settings)
    for problem in (load.problem for load in loads):
        # Most jobs share their system, and Re is only a number in the program.
        shape = (type(problem.system), problem.system.state_shape, problem.system.substeps)
        if shape not in LOWERED:
            lower_hot_loops(problem)
            LOWERED.add(shape)


def test_training_the_papers_network_lowers_for_cuda():
    s = paper("kflow-fno")[1]
    assert s.training() == paper("analyze")[1].training()
    course, grid = TrainingConfig(*s.training()), source(s).grid
    data = surrogates.windows([np.random.default_rng(0).normal(size=(6, *grid.shape))])
    surrogate = surrogates.untrained(data, s.spacing, key=jax.random.key(0), **course.design)
    recipe = course.recipe_for(grid)
    memory = jax.eval_shape(_training._optimizer(recipe).init, _training._weights(surrogate))

    def updates(surrogate, moments, span):
        return _training._updates(surrogate, moments, KEY, data, span, recipe, None)

    assert_stays_on_the_gpu(updates, surrogate, tuple(jax.tree.leaves(memory)), np.int32([0, 9]))


def test_the_papers_gradients_fit_an_11_gb_card(x64):
    s = paper("kflow-control")[1]
    problem, plan = flow.problem(s), flow.plan(s)
    assert (problem.system.state_shape, s.dt / problem.system.substeps) == ((256, 256), 1e-3)
    window = jax.ShapeDtypeStruct((sampling._WINDOW + plan.horizon, 256, 256), np.float64)

    def gradients(x):
        shared = (problem.system, problem.quantity, plan.horizon, plan.stride)
        return sampling._group_gradients(Ensemble(x, jnp.zeros(len(x)), KEY), *shared)

    # The buffers of the CPU's program stand in for those of a GPU's.
    memory = jax.jit(gradients).lower(window).compile().memory_analysis()
    sizes = (memory.argument_size_in_bytes, memory.output_size_in_bytes, memory.temp_size_in_bytes)
    assert 2 * window.size * 7 < sum(sizes) < 11e9


MATRIX = np.eye(3, dtype=np.float32)


def lowered(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def waits_for_the_host(text):
    """The branches, and the loops that do not count up to a constant."""
    counted = r"\{\s*(?:%\S+ = stablehlo\.constant.*\s*)?"
    counted += r"%\S+ = stablehlo\.compare\s+LT, %iterArg\w*, %c\w*,.*\s*stablehlo\.return"
    loops = [re.match(counted, rest) for rest in re.split(r"stablehlo\.while.*\s*cond ", text)[1:]]
    # The choice of platform is two branches on a constant, which the compiler removes.
    platforms = 2 * text.count('"stablehlo.case"(%c')
    return len(re.findall(r"stablehlo\.(?:case|if)\b", text)) - platforms + loops.count(None)


SYSTEMS = {
    "flow": lambda: solvers.Kolmogorov(resolution=16),
    "network": lambda: solvers.FitzHughNagumo(101),
    "sea": lambda: solvers.MNLS(),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_closed_loop_never_waits_for_the_host(name):
    system = SYSTEMS[name]()
    for law in laws(system):
        loop = jax.vmap(lambda x, law=law: control.closed_loop(system, law, x, 3).final)
        text = lowered(loop, jnp.ones((2, *system.state_shape)))
        assert "stablehlo.while" in text
        assert waits_for_the_host(text) == 0


def test_only_error_control_makes_an_ode_wait():
    def waits(**options):
        system = solvers.ODE(lambda x: -x, 1.0, **options)
        return waits_for_the_host(
            lowered(lambda x: control.closed_loop(system, jnp.sin, x, 3).final, jnp.ones(3))
        )

    assert (waits(), waits(substeps=2)) == (1, 0)


@pytest.mark.parametrize(
    "system",
    [
        solvers.ODE(lambda x: MATRIX @ x, 1.0),
        solvers.SDE(lambda x: MATRIX @ x, lambda x: MATRIX @ x, 1.0, substeps=1),
        solvers.Map(lambda x: MATRIX @ x, 1.0),
    ],
    ids=lambda system: type(system).__name__,
)
def test_users_products_are_exact_unless_they_ask_otherwise(system):
    def everything(x):
        key = jax.random.key(0)
        loop = control.closed_loop(system, lambda x: MATRIX @ x, x, 2, lambda x: x @ x, key=key)
        return loop.observed, cobras.sample_gradients(system, lambda x: x @ x, x[None], 2, key=key)

    def exact():
        products = re.findall(
            r"stablehlo\.dot_general.*", lowered(lambda x: everything(x), jnp.ones(3))
        )
        return {"HIGHEST" in product for product in products}

    assert exact() == {True}
    with jax.default_matmul_precision("tensorfloat32"):
        assert False in exact()


def test_a_card_gets_full_batches_and_its_own_memory_counts(monkeypatch, tmp_path):
    load = flow.load(cli.parse(["kflow-control"])[1])
    runner._require_room([load], tmp_path)
    small = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 10**7})
    monkeypatch.setattr(jax, "local_devices", lambda: [small])
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert 3 * default_batch(3) > 1e6
    with pytest.raises(ValueError, match="memory on each device"):
        runner._require_room([load], tmp_path)


@pytest.mark.slow
def test_the_device_check_runs_and_can_fail(capsys, monkeypatch):
    device_check.run(DeviceCheckSettings(runs=4, resolution=16))
    assert "compared with itself" in capsys.readouterr().out
    results = iter(np.arange(1.0, 9.0))
    monkeypatch.setattr(device_check, "_timed", lambda *_: (next(results), 1.0))
    with pytest.raises(ValueError, match="differ from the CPU"):
        device_check.run(DeviceCheckSettings(runs=4, resolution=16))
