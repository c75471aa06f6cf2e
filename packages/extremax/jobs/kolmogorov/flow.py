"""The Kolmogorov flow as data for the pipeline."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import solvers
from extremax.jobs.kolmogorov.settings import FlowSettings
from extremax.jobs.settings import whole_steps
from extremax.pipeline.cost import Load
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.simulated import Simulated, random_starts
from extremax.pipeline.settings import Plan

AMPLITUDE, FULL_STATE = "(1,0) amplitude", "full state"
_FEW_SAMPLES = 1024
_FULL_STATE_GRID = 32
_SHOWN_MODES = 6


def system(s: FlowSettings) -> solvers.Kolmogorov:
    """The solver."""
    flow = solvers.Kolmogorov(s.reynolds, s.resolution, s.dt, substeps=s.substeps, order=s.order)
    return flow if s.adaptive_steps else flow._with_equal_steps()


def problem(s: FlowSettings) -> Problem:
    """Bursts of dissipation."""
    flow = system(s)
    # Long quiet spells belong to this attractor, so only a blow-up cuts a run.
    return Problem(flow, flow.dissipation, name="dissipation", cut=None, shift_axis=0)


def plan(s: FlowSettings) -> Plan:
    """The settings in steps."""
    return Plan(
        steps=s.steps("time"),
        test_steps=s.steps("test_time"),
        horizon=s.steps("horizon"),
        lead=s.steps("lead"),
        burn_in=s.steps("burn_in"),
        stride=s.steps("spacing"),
        rank=s.rank,
        sigmas=s.sigmas,
        gradient_samples=s.gradient_samples,
        classifier_samples=s.classifier_samples,
        shown_modes=max(_SHOWN_MODES, s.modes_used),
    )


def sample_count(s: FlowSettings) -> int:
    """How many gradients are taken: the budget, or else one for each training snapshot."""
    return min(s.runs * s.steps("time") // s.steps("spacing"), s.gradient_samples)


def load(s: FlowSettings, more_steps: int = 0, more_gradient_steps: int = 0) -> Load:
    """The cost of the modes and forecasts, and of whatever else the job runs."""
    p, count = plan(s), s.runs + s.test_runs
    training, test = s.runs * p.steps, s.test_runs * s.steps("test_time")
    samples = sample_count(s)
    if (modes := s.most_modes) > samples:
        raise ValueError(
            f"These settings ask for {modes} modes, but the runs give only {samples} samples. "
            "Lower the rank, or take more samples."
        )
    return Load(
        problem(s),
        count,
        steps=count * p.burn_in + training + test + more_steps,
        gradient_steps=samples * p.horizon + more_gradient_steps,
        kept_states=(training // p.stride, test // p.stride, 2 * samples, 2 * samples),
        dtype=np.dtype(s.precision),
    )


def runs(s: FlowSettings, key: PRNGKeyArray) -> Simulated:
    """From random flows, with the experts' indicator as a baseline."""
    flows = random_starts(system(s), s.runs + s.test_runs, key, s.precision)
    training, test = np.split(flows, [s.runs])
    return Simulated(problem(s), training, test, {AMPLITUDE: system(s).amplitude}, True)


def gradients(s: FlowSettings) -> Simulator:
    """Runs from before there were adaptive steps must resume with the samples that they began."""
    copies = 4 if s.gradient_samples <= _FEW_SAMPLES else 2
    return Simulator(problem(s), s.adaptive_steps, copies if s.adaptive_steps else 1)


def full_state(state: jax.Array) -> jax.Array:
    """The vorticity on a grid of about 32².

    With γ = 1/r the kernel depends on a mean over the grid, which so many points already give.
    """
    step = max(round(len(state) / _FULL_STATE_GRID), 1)
    return state[::step, ::step].ravel()


def require_leads(s: FlowSettings, times: Sequence[float], horizons: Sequence[float]) -> None:
    """Check now the other leads and horizons that a study will ask for."""
    lead = max(whole_steps("A lead", time, s.dt) for time in times)
    replace(plan(s), lead=lead, horizon=max(whole_steps("A horizon", h, s.dt) for h in horizons))
