"""Gradients from a surrogate of a simulator, beside the simulator's own on the same samples."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import fno
from extremax.pipeline.gradients.checks import Agreement, SurrogateChecks
from extremax.pipeline.gradients.futures import anchored_gradients, as_samples, futures_of
from extremax.pipeline.gradients.source import Gradients
from extremax.pipeline.gradients.surrogate import TEST_FORECASTS, measure_errors, surrogate_samples
from extremax.pipeline.gradients.training import Surrogates, TrainingConfig, train_surrogates
from extremax.pipeline.modes.balancing import Modes, balance_samples
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.grids import Grid
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages


@dataclass
class Compared:
    """Trains on coarse snapshots, and takes gradients on the solver's grid, as the paper does.

    Attributes:
        problem: Its system is the simulator, stepping from one snapshot to the next.
        grid: That of the training.
        config: How to train.
        simulator: After `sample`, the modes of true gradients at the same states and ξ.
        errors: For each of those samples, the norm of the difference over that of the truth.
    """

    problem: Problem
    grid: Grid
    config: TrainingConfig
    simulator: Modes = field(init=False)
    errors: np.ndarray = field(init=False)
    trained: Surrogates = field(init=False)
    agreement: Agreement = field(init=False)

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        (train_key, key), system, quantity = (
            jax.random.split(key),
            self.problem.system,
            self.problem.quantity,
        )
        coarse = training.view("coarse", lambda state: fno.resample(state, self.grid.shape))
        runs = [run[:n] for run, n in zip(coarse, training.usable().sum(axis=1), strict=True) if n]
        self.trained = train_surrogates(work, runs, system.dt, self.grid, self.config, train_key)

        futures = futures_of(training, plan.horizon // plan.stride, plan.gradient_samples, key)
        samples, self.agreement, ours = surrogate_samples(
            work, self.trained, quantity, futures, plan.rank
        )
        true = anchored_gradients(
            work, stages.OF_SIMULATOR.of(stages.GRADIENTS), futures, system, quantity
        )
        stage, truth = stages.OF_SIMULATOR.of(stages.MODES), as_samples(work, futures, true)
        self.simulator = balance_samples(work, stage, truth, plan.rank, shown=plan.shown_modes)
        misses = [_norms(a - b) / _norms(b) for a, b in zip(ours, true, strict=True)]
        self.errors = np.nan_to_num(misses, nan=np.inf)
        return Gradients(samples)

    def checks(
        self, work: Workspace, plan: Plan, training: Runs, runs: Runs, key: PRNGKeyArray
    ) -> SurrogateChecks:
        """Those that need no simulator, once there are test `runs`."""
        states = training.states
        test = futures_of(runs, plan.horizon // plan.stride, TEST_FORECASTS, key)
        usable = training.usable().reshape(states.shape[:2] + (1,) * (states.ndim - 2))
        errors = measure_errors(work, self.trained, test, states.mean((0, 1), float, where=usable))
        return SurrogateChecks(self.trained, errors, self.agreement)


def _norms(samples: np.ndarray) -> np.ndarray:
    return np.linalg.norm(samples.reshape(len(samples), -1).astype(float), axis=1)
