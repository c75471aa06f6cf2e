"""Free runs of a system."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.control._advance import Ensemble, Step, advance
from extremax.pipeline.cuts import steps_before_blow_up
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.source import STATE, Cut, Features, Runs
from extremax.pipeline.runs.starts import as_starts, ensemble_of
from extremax.pipeline.runs.stepping import (
    REPEATED,
    Stretch,
    Stretches,
    burn_in,
    march,
    take_stretches,
)
from extremax.pipeline.settings import Plan
from extremax.runtime.ensemble import key_data, map_members
from extremax.runtime.workspace import Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage


@dataclass(frozen=True)
class Simulated:
    """Runs of a system, from separate starts for training and for the test.

    Attributes:
        problem: The system and its events.
        training_starts: The states that the training runs begin from, before their burn-in.
        test_starts: The same for the test runs.
        baselines: Functions of a state to forecast from, beside POD and the present value.
        keep_test_states: Keep the test snapshots, and not only their features.
        key: Draws the noise and the parameters of each run, if the system has any.
    """

    problem: Problem
    training_starts: np.ndarray
    test_starts: np.ndarray
    baselines: Features = field(default_factory=dict)
    keep_test_states: bool = False
    key: PRNGKeyArray | None = None
    _settled: list[Ensemble] = field(default_factory=list, init=False, repr=False)

    def training(self, work: Workspace, plan: Plan) -> Runs:
        states = np.concatenate([self.training_starts, self.test_starts])
        split = len(self.training_starts)
        starts = ensemble_of(self.problem.system, states, self.key)
        starts = burn_in(work, stages.BURN_IN, self.problem, starts, plan.burn_in)
        self._settled[:] = starts[:split], starts[split:]
        starts = self._settled[0]
        return simulate(work, stages.TRAINING, self.problem, starts, plan.steps, plan.stride)

    def observe(
        self, work: Workspace, plan: Plan, training: Runs, features: Features
    ) -> tuple[Runs, Runs, Features]:
        problem, steps = self.problem, plan.test_steps or plan.steps
        features = {**features, f"present {problem.name}": problem.indicator, **self.baselines}
        record = features | ({STATE: keep_state} if self.keep_test_states else {})
        starts = self._settled[1]
        test = simulate(work, stages.TEST, problem, starts, steps, plan.stride, record=record)
        return training, test, features

    def snapshots(self, training: Runs) -> np.ndarray:
        return training.states[training.usable()]


def keep_state(state: jax.Array) -> jax.Array:
    """Record a snapshot whole."""
    return state


def _first_state(data: jax.Array, initial_state: Function, dtype: np.dtype) -> jax.Array:
    return initial_state(jax.random.wrap_key_data(data)).astype(dtype)


@runtime_checkable
class HasStarts(Protocol):
    """A built-in system."""

    def initial_state(self, key: PRNGKeyArray) -> jax.Array:
        """A random state."""
        ...


def random_starts(
    system: HasStarts, runs: int, key: PRNGKeyArray, dtype: str = "float32"
) -> np.ndarray:
    """Initial states of a built-in system."""
    return map_members(_first_state, key_data(key, runs), system.initial_state, np.dtype(dtype))


def free_stretch(
    start: Ensemble,
    system: System,
    indicator: Function,
    record: dict[str, Function],
    strides: int,
    stride: int,
) -> Stretch:
    """One free run: the indicator and the norm at each step, and the records at each stride."""

    def observe(step: Step) -> dict[str, jax.Array]:
        x = step.before
        return {"_values": jnp.asarray(indicator(x)), "_norms": jnp.sum(x**2) ** 0.5}

    def take_stride(x: jax.Array, first: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        run, series, _ = advance(
            system, None, replace(start, state=x, elapsed=first), stride, observe
        )
        return run.state, series | {label: jnp.asarray(keep(x)) for label, keep in record.items()}

    firsts = stride * jnp.arange(strides, dtype=jnp.int32)
    final, records = jax.lax.scan(take_stride, jnp.asarray(start.state), firsts)
    return [final], records


def simulate(
    work: Workspace,
    stage: Stage,
    problem: Problem,
    starts: Ensemble | np.ndarray,
    steps: int,
    stride: int = 1,
    *,
    record: Features | None = None,
) -> Runs:
    """Run freely from each start, for `steps` rounded up to whole strides, and cut bad runs.

    `record` names functions of a state to keep at every stride. By default, the state itself.
    """
    record = {STATE: keep_state} if record is None else dict(record)
    shared, starts, dt = (problem.indicator, record), as_starts(starts), problem.system.dt
    one = jax.eval_shape(
        lambda x: free_stretch(x, problem.system, *shared, 1, stride)[1], starts[0]
    )
    item_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in one.values())

    def take(at: Ensemble, n: int) -> Stretches:
        return take_stretches(problem, free_stretch, at, n, *shared, n, stride)

    strides = math.ceil(steps / stride)
    ends, records = march(work, stage, starts, strides, stride * dt, take, item_bytes)
    values, norms = records.pop("_values"), records.pop("_norms").reshape(len(starts), -1)
    values = values.reshape(*norms.shape, *values.shape[3:])
    lengths, cuts = cut_runs(problem, values, norms)
    marks = records.pop(REPEATED, np.zeros((0, 0)))
    repeats = tuple(float(run.argmax() * stride * dt) for run in marks if run.any())
    final, time = np.asarray(ends.state), float(starts.t[0])
    runs = Runs(values, records, stride, lengths, final, dt, cuts, repeats, time, ends)
    if not any(lengths):
        raise ValueError(f"None of the {stage.label} is usable.{runs.remedy}")
    return runs


def cut_runs(
    problem: Problem, values: np.ndarray, norms: np.ndarray
) -> tuple[list[int], tuple[Cut, ...]]:
    """How many steps of each run are good, and why the others are not."""
    finite = np.isfinite(norms) & np.isfinite(values).reshape(*norms.shape, -1).all(axis=2)
    bounded = lengths = steps_before_blow_up(finite, norms)
    if problem.cut is not None and any(bounded):
        series = ([run[:n] for run, n in zip(a, bounded, strict=True)] for a in (values, norms))
        lengths = problem.cut(*series)
    cuts, steps = [], norms.shape[1]
    for run, length in enumerate(lengths := [int(length) for length in lengths]):
        if length < bounded[run]:
            cuts.append(Cut(run, length))
        elif length < steps:
            cuts.append(Cut(run, length, steps if finite[run].all() else int(finite[run].argmin())))
    return lengths, tuple(cuts)
