"""`discover` as it was first released."""

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline import run
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import Simulated
from extremax.pipeline.runs.source import Features
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace

__all__ = ["COBRAS", "POD", "Mechanism", "Plan", "Problem", "Workspace", "discover"]


def discover(
    work: Workspace,
    problem: Problem,
    plan: Plan,
    training_starts: np.ndarray,
    test_starts: np.ndarray,
    *,
    key: PRNGKeyArray,
    baselines: Features | None = None,
    keep_test_states: bool = False,
) -> Mechanism:
    """Find the coordinates and the forecaster on one ensemble, and score them on another."""
    runs = Simulated(problem, training_starts, test_starts, baselines or {}, keep_test_states)
    return run.discover(work, plan, runs, Simulator(problem), key)
