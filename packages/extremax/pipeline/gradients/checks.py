"""How far a surrogate can be trusted, by checks that need no simulator."""

import math
from dataclasses import dataclass

import numpy as np

from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.training import Surrogates
from extremax.surrogates import EnsembleFilter


@dataclass(frozen=True)
class ForecastErrors:
    """Root-mean-square errors on test data at each step ahead, in standard deviations.

    The baselines are the forecast that nothing changes, and that of the training mean.
    """

    surrogate: np.ndarray
    persistence: np.ndarray
    mean: float

    @property
    def ratio(self) -> float:
        """The error over that of the better baseline, at the step where that is least.

        One step ahead, noise in densely sampled data can hide all that a surrogate has learned.
        """
        baseline = np.minimum(self.persistence, self.mean)
        ratios = self.surrogate[baseline > 0] / baseline[baseline > 0]
        return float(ratios.min(initial=math.inf))


@dataclass(frozen=True)
class DifferenceChecks:
    """How far gradients by differences have converged.

    Attributes:
        nudge: In the state's deviations.
        error: The relative change of a slope with a nudge ten times as large.
        directions: Along which each state was nudged.
        entries: Of the state.
        cosine: The least between the modes, and those from half of the directions.
    """

    nudge: float
    error: float
    directions: int
    entries: int
    cosine: float


@dataclass(frozen=True)
class Agreement:
    """How two trainings compare on the same states and ξ.

    Attributes:
        cosines: The principal cosines between their Ψ.
        wild: How many samples were scaled down, as the largest.
        samples: How many were taken.
    """

    cosines: np.ndarray
    wild: int
    samples: int


@dataclass(frozen=True)
class SurrogateChecks:
    """There is no `agreement` if the surrogate was too poor to take gradients of.

    A small state has the `shares` of its entries in the sensitivity. Rival surrogates move one by
    up to the `share_error`.
    """

    trained: Surrogates
    errors: ForecastErrors
    agreement: Agreement | None
    filter: EnsembleFilter | None = None
    shares: np.ndarray | None = None
    share_error: float = 0.0

    @property
    def trusted(self) -> bool:
        """Whether it forecasts well, and other surrogates give the same modes and shares."""
        agrees = (
            self.agreement is not None and self.agreement.cosines[-1] >= constants.AGREEING_COSINE
        )
        return bool(agrees and self.explains)

    @property
    def explains(self) -> bool:
        """Whether it forecasts well, and the shares of a small state's entries are firm."""
        return self.share_error <= constants.FIRM_SHARES and self.errors.ratio <= constants.DOUBTFUL
