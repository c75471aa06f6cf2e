"""The method on one set of runs, once for each of several cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras
from extremax.pipeline.forecast.leads import Curve, LeadStudy, Pair
from extremax.pipeline.gradients.source import Gradients, GradientSource, Samples
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.modes.variants import reduce_samples
from extremax.pipeline.run import explain
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store.stages import Stage

_Name = TypeVar("_Name")


@dataclass(frozen=True)
class SweepCase:
    """What differs from one case to the next.

    Attributes:
        plan: With a `removed_shift`, the modes are those of the reduced samples.
        gradients: Their source, which names its own stage.
        stage: That of the modes.
        curves: By their names, the ranks at which to forecast over all leads.
    """

    plan: Plan
    gradients: GradientSource
    stage: Stage
    curves: Mapping[str, int] = field(default_factory=dict)

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        found, axis = self.gradients.sample(work, plan, training, key), plan.removed_shift
        return (
            found if axis is None else Gradients(reduce_samples(cast(Samples, found.samples), axis))
        )


@dataclass(frozen=True)
class Swept:
    """One case's samples and modes; with a study of leads, its coordinates and forecasts too."""

    samples: Samples
    modes: Modes
    coordinates: Pair
    curves: dict[str, Curve]


def sweep(
    work: Workspace,
    training: Runs,
    cases: Mapping[_Name, SweepCase],
    key: PRNGKeyArray,
    study: LeadStudy | None = None,
    leads: Sequence[float] = (),
) -> dict[_Name, Swept]:
    """Gradient samples → modes → forecasters at each of the `leads`, which are times."""

    def run(case: SweepCase) -> Swept:
        sampled, modes = explain(work, case.plan, training, case, key, stage=case.stage)
        samples, modes, axis = (
            cast(Samples, sampled.samples),
            cast(Modes, modes),
            case.plan.removed_shift,
        )
        if study is None:
            return Swept(samples, modes, (np.zeros(0), np.zeros(0)), {})
        linear = cast(cobras.Projection, modes.cobras)
        z = study.features(
            "z", (linear if axis is None else cobras.ShiftInvariant(linear, axis)).encode
        )
        return Swept(samples, modes, z, study.curves(z, case.curves, leads))

    return {name: run(case) for name, case in cases.items()}
