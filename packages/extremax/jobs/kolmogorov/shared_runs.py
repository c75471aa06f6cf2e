"""The runs and gradients that the forecast, horizon and symmetry studies have in common."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.jobs.kolmogorov import flow
from extremax.jobs.kolmogorov.study_settings import StudySettings
from extremax.jobs.settings import flag
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.leads import LeadStudy, Pair
from extremax.pipeline.gradients.simulator import gradients_along
from extremax.pipeline.gradients.source import Gradients
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.runs.simulated import random_starts, simulate
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.stepping import burn_in
from extremax.pipeline.runs.threshold import choose_threshold
from extremax.pipeline.settings import Plan
from extremax.pipeline.sweep import SweepCase, Swept, sweep
from extremax.report import leads
from extremax.report.section import Section
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.run_folder import RunFolder, read_results
from extremax.store.stages import Stage

_Name = TypeVar("_Name")
_JOBS = ("kflow_forecast", "kflow_horizon", "kflow_symmetry")
# All that the training runs, the test runs and the gradients over a given horizon depend on.
_SHARED = (
    *("seed", "precision", "reynolds", "resolution", "dt", "substeps", "order", "burn_in"),
    *("runs", "time", "test_runs", "test_time", "spacing", "gradient_samples", "adaptive_steps"),
)


def _lender(s: StudySettings) -> RunFolder | None:
    if s.reuse is None:
        return None
    theirs = read_results(s.reuse)
    if theirs["job"] not in _JOBS:
        raise ValueError(f"--reuse needs a run of {' or '.join(_JOBS)}, not of {theirs['job']}.")
    settings = {"adaptive_steps": False} | theirs["settings"]
    for name in _SHARED:
        if (value := settings.get(name)) != getattr(s, name):
            raise ValueError(
                f"--reuse names a run with {flag(name)} {value}, but this one has "
                f"{getattr(s, name)}. Make them equal, or leave out --reuse."
            )
    return RunFolder(s.reuse, theirs["job"], theirs["settings"], writer=False)


def named_key(s: StudySettings, name: str) -> PRNGKeyArray:
    """A key that depends on the seed and a name alone, so that every study draws the same."""
    return jax.random.fold_in(jax.random.key(s.seed), zlib.crc32(name.encode()) >> 1)


def ensemble(s: StudySettings, work: Workspace, stage: Stage, runs: int, time: float) -> Runs:
    """Free runs on the attractor, with their snapshots."""
    problem, plan = flow.problem(s), flow.plan(s)
    starts = random_starts(flow.system(s), runs, named_key(s, stage.key), s.precision)
    starts = burn_in(work, stages.BURN_IN_OF.of(stage), problem, starts, plan.burn_in)
    return simulate(work, stage, problem, starts, round(time / s.dt), plan.stride)


@dataclass(frozen=True)
class _SharedGradients:
    """Each horizon has its own stage and key, so that every study draws the same samples."""

    settings: StudySettings

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        s = self.settings
        stage = over_horizon(stages.GRADIENTS, plan.horizon * s.dt)
        budget, key = plan.gradient_samples, named_key(s, stage.key)
        work = replace(work, lender=_lender(s))
        return Gradients(
            gradients_along(work, stage, flow.problem(s), training, plan.horizon, budget, key)
        )


def over_horizon(stage: Stage, horizon: float) -> Stage:
    """That stage, for a horizon in time units."""
    return stages.OVER_HORIZON.of(stage, f"{horizon:g}")


def case(s: StudySettings, stage: Stage, curves: Mapping[str, int], **changes: int) -> SweepCase:
    """One that differs from the flow's plan by those `changes`."""
    return SweepCase(replace(flow.plan(s), **changes), _SharedGradients(s), stage, curves)


def horizon_case(s: StudySettings, time: float, curves: Mapping[str, int], modes: int) -> SweepCase:
    """One that finds so many modes over that horizon."""
    stage = over_horizon(stages.MODES, time)
    return case(s, stage, curves, horizon=round(time / s.dt), shown_modes=modes)


def run(
    s: StudySettings, work: Workspace, cases: Mapping[_Name, SweepCase]
) -> tuple[LeadStudy, dict[_Name, Swept]]:
    """Simulate, or copy the runs from the folder of `--reuse`, and sweep over the cases."""
    borrowing = replace(work, lender=_lender(s))
    training = ensemble(s, borrowing, stages.TRAINING, s.runs, s.time)
    test = ensemble(s, borrowing, stages.TEST, s.test_runs, s.test_time)
    threshold = choose_threshold(work, training, flow.plan(s)).level
    key = named_key(s, "forecasts")
    study = LeadStudy(work, training, test, threshold, s.classifier_samples, key)
    return study, sweep(work, training, cases, key, study, s.leads)


def section(s: StudySettings, study: LeadStudy, projection: Linear, z: Pair) -> Section:
    """The amount of data, and a projection to save with an SVM on its coordinates `z`."""
    classifier = study.work.fitted(stages.SVM, lambda: study.fit(z[0][..., : s.rank], s.lead))
    saved = Section(checkpoints={"projection": projection, "classifier": classifier})
    return leads.data(study, s.lead, "dissipation") + saved


def load(
    s: StudySettings,
    horizons: Sequence[float],
    *,
    fits: int,
    more_time: float = 0.0,
    more_gradients: int = 0,
) -> Load:
    """The cost of a study, whose times are checked here, before the long run.

    Args:
        s: The settings.
        horizons: Those of the sets of gradients along the training runs.
        fits: How many SVMs are fitted and scored.
        more_time: Time units of further runs, whose snapshots are kept.
        more_gradients: Further samples over the horizon of `s`.
    """
    _lender(s)
    flow.require_leads(s, s.leads, horizons)
    plan, horizon_steps = flow.plan(s), [round(horizon / s.dt) for horizon in horizons]
    snapshots = s.runs * plan.steps // plan.stride
    samples, more_steps = min(snapshots, s.gradient_samples), round(more_time / s.dt)
    gradient_steps = samples * (sum(horizon_steps) - plan.horizon) + more_gradients * plan.horizon
    base = flow.load(s, more_steps, gradient_steps)
    kept = (*base.kept_states, more_steps // plan.stride, *[samples] * (len(horizons) + 2))
    seconds = fits * (0.1 + (np.minimum(snapshots, s.classifier_samples) / 10_000) ** 2)
    return replace(base, kept_states=kept, other_seconds=float(seconds))
