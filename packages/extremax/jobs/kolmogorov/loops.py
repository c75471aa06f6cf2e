"""Closing the loop on the Kolmogorov flow."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.jobs.kolmogorov import flow
from extremax.jobs.kolmogorov.settings import LoopSettings
from extremax.pipeline import run as pipeline
from extremax.pipeline.control import starts
from extremax.pipeline.control.candidates import RingLaw, ring_law, with_gain
from extremax.pipeline.control.margin import on_other_systems
from extremax.pipeline.control.stage import Control, Experiment
from extremax.pipeline.control.trials import FREE, Loop
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.source import GradientSource
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.runs.starts import as_starts
from extremax.report.numbers import counted
from extremax.runtime.ensemble import map_states
from extremax.runtime.workspace import Workspace

LAWS = {COBRAS: "CoBRAS ring law", POD: "POD ring law"}
_ERRORS, _DELAYS = (-0.1, 0.1), (1, 2)


def loop_steps(s: LoopSettings, controllers: int) -> int:
    """What the test of so many laws costs. Its times are checked here, before the long run."""
    s.steps("settling_time")
    return (1 + controllers) * s.control_runs * max(s.steps("control_time"), s.steps("hold"))


def experiment(
    s: LoopSettings,
    found: Mechanism,
    key: PRNGKeyArray,
    name: str = LAWS[COBRAS],
    others: Mapping[str, Linear] | None = None,
) -> Experiment:
    """The ring law from states of the test runs, beside that on `others` modes, or else POD's."""
    times = s.steps("hold"), s.steps("settling_time"), s.steps("lead")
    baselines = {
        label: ring_law(found, modes, s.gain, s.capped_modes)
        for label, modes in ({LAWS[POD]: found.pod} if others is None else others).items()
    }
    return Experiment(
        Loop(flow.problem(s), s.steps("control_time"), key, *times),
        [RingLaw([s.gain], s.capped_modes, name)],
        test=starts.peaks_and_ends(found.test, s.control_runs),
        baselines=lambda _: baselines,
    )


def run(
    s: LoopSettings,
    work: Workspace,
    key: PRNGKeyArray,
    design: Callable[[Mechanism], Experiment],
    gradients: GradientSource | None = None,
) -> tuple[Mechanism, Control]:
    """The pipeline on the flow, by default with the simulator's gradients."""
    start_key, key = jax.random.split(key)
    runs, gradients = flow.runs(s, start_key), gradients or flow.gradients(s)
    result = pipeline.run(work, flow.plan(s), runs, gradients, design, key)
    return result.mechanism, result.control


def with_margins(s: LoopSettings, work: Workspace, found: Mechanism, closed: Control) -> Control:
    """With the same law and threshold at other Reynolds numbers, and with its forcing late."""
    law, loop = cast(control.Ring, closed.controller), closed.experiment.loop
    grid = flow.system(s).resolution
    others = {
        e: flow.system(replace(s, reynolds=s.reynolds * (1 + e), resolution=grid)) for e in _ERRORS
    }
    robustness = on_other_systems(
        work,
        found,
        replace(loop, steps=_margin_steps(s)),
        as_starts(np.asarray(closed.experiment.test)),
        (law, with_gain(law, 0.0)),
        closed.trials[FREE],
        ("Reynolds number", others),
        _DELAYS,
    )
    return replace(closed, robustness=robustness)


def _margin_steps(s: LoopSettings) -> int:
    return min(
        max(s.steps("control_time") // 4, 4 * s.steps("settling_time")), s.steps("control_time")
    )


def margin_steps(s: LoopSettings) -> int:
    """What `with_margins` costs."""
    return (2 * len(_ERRORS) + len(_DELAYS)) * s.control_runs * _margin_steps(s)


def burst_starts(found: Mechanism, closed: Control) -> int:
    """How many of the closed loop's runs began inside a burst."""
    quantity = closed.experiment.loop.problem.quantity
    return int((map_states(quantity, np.asarray(closed.experiment.test)) > found.threshold).sum())


def dissipation(found: Mechanism) -> dict[str, float]:
    """Its mean and deviation over all free runs."""
    pooled = np.concatenate(found.training.series + found.test.series)
    return {"mean": float(pooled.mean()), "deviation": float(pooled.std())}


def law_finding(s: LoopSettings) -> str:
    """What the ring law is, in this run."""
    text = f"The ring law holds the first {counted(s.rank, 'coordinate')} at their usual radius"
    cap = f" Beyond the paper, it also keeps the next {s.capped_modes} within theirs."
    return f"{text}, at gain {s.gain:g}.{cap if s.capped_modes else ''}"
