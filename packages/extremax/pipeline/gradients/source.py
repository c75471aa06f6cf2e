"""Gradient samples, and what it takes to be a source of them."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline.gradients.checks import DifferenceChecks, SurrogateChecks
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace

_BLOCK_BYTES = 2**24


@dataclass(frozen=True)
class Samples:
    """States and the gradients at them, each `(samples, *state shape)`, run after run.

    Attributes:
        states: Where the gradients were taken.
        gradients: All finite.
        dropped: How many more were left out, because they were not.
        spatial_axes: For localized events, the axes along which samples are centred on index 0.
        copies: How many rows each sample fills, moved by a symmetry.
    """

    states: np.ndarray
    gradients: np.ndarray
    dropped: int = 0
    spatial_axes: tuple[int, ...] | None = None
    copies: int = 1


@dataclass(frozen=True)
class Gradients:
    """What a source found.

    Attributes:
        samples: `None` if the data cannot support any.
        surrogate: The checks of the surrogate, if one was trained.
        explained: The share of the quantity's variance that a fit explains, if it took one to
            differentiate the quantity.
        differences: Their checks, if they gave the gradients.
    """

    samples: Samples | None
    surrogate: SurrogateChecks | None = None
    explained: float | None = None
    differences: DifferenceChecks | None = None


@runtime_checkable
class GradientSource(Protocol):
    """A simulator, a surrogate, or the user."""

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        """Gradients of the quantity's future, along the training runs."""
        ...


@dataclass(frozen=True)
class Given:
    """Samples that are already there, such as those of a user's adjoint solver."""

    samples: Samples | None

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        return Gradients(self.samples)


def gather_rows(work: Workspace, source: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`source[rows]`, a block at a time, since neither may fit in memory."""
    taken = work.array((len(rows), *source.shape[1:]), source.dtype)
    block = max(_BLOCK_BYTES // source[0].nbytes, 1)
    for start in range(0, len(rows), block):
        taken[start : start + block] = source[rows[start : start + block]]
    return taken
