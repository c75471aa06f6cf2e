"""Every kind of CoBRAS coordinates that a forecaster can be given: linear, kernel and reduced."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from extremax import cobras
from extremax.pipeline.gradients.source import Samples
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.store.stages import Stage

Embedding = cobras.Projection | cobras.KernelEmbedding | cobras.ShiftInvariant


def reduce_samples(samples: Samples, axis: int) -> Samples:
    """Shift each state to the same phase of its first wave, and its gradient with it."""
    states = cobras.reduce_symmetry(samples.states, axis)
    gradients = cobras.reduce_symmetry(samples.gradients, axis, states=samples.states)
    return replace(samples, states=np.asarray(states), gradients=np.asarray(gradients))


def embed(samples: Samples, rank: int, kernel: str, removed_shift: int | None) -> Embedding:
    """Balance with a kernel, and without the shift along an axis, if one is given."""
    samples = samples if removed_shift is None else reduce_samples(samples, removed_shift)
    states, gradients = samples.states, samples.gradients
    if kernel == "linear":
        found = cobras.balance(states, gradients, rank)
    else:
        found = cobras.kernel_balance(states, states, gradients, rank, kernel)
    return found if removed_shift is None else cobras.ShiftInvariant(found, removed_shift)


def variant_name(plan: Plan) -> str | None:
    """That of the further coordinates that a plan asks for, if any."""
    if plan.kernel == "linear" and plan.removed_shift is None:
        return "CoBRAS with the past" if plan.past_rank else None
    kind = "CoBRAS" if plan.kernel == "linear" else f"{plan.kernel} kernel CoBRAS"
    return kind if plan.removed_shift is None else f"{kind} with the shift removed"


@dataclass(frozen=True)
class Variant:
    """How to balance: over which horizon, with which kernel, and whether without the shift."""

    horizon: float
    kernel: str
    reduced: bool

    def __str__(self) -> str:
        """Its name, which is part of the keys of stages."""
        return f"horizon {self.horizon:g}, {self.kernel}{', shift removed' if self.reduced else ''}"


class Coordinates:
    """Fits each variant to `rank` modes when first asked, and keeps what it makes of the runs.

    Only the last samples and embedding stay in memory: a kernel embedding is as large as those.
    """

    def __init__(
        self, work: Workspace, samples: Callable[[float], Samples], rank: int, shift_axis: int
    ) -> None:
        self.work, self.rank, self.shift_axis = work, rank, shift_axis
        self.samples = functools.lru_cache(maxsize=1)(samples)
        self.embedding = functools.lru_cache(maxsize=1)(self._balance)

    def of(self, variant: Variant, stage: Stage, runs: Runs) -> np.ndarray:
        """The coordinates `(runs, snapshots, rank)` of the runs that `stage` made."""

        def encode() -> Computed:
            return {"z": runs.view("z", self.embedding(variant).encode)}

        return self.work.stage(stages.COORDINATES.of(stage, str(variant)), encode)["z"]

    def _balance(self, variant: Variant) -> Embedding:
        axis = self.shift_axis if variant.reduced else None
        return embed(self.samples(variant.horizon), self.rank, variant.kernel, axis)
