"""How much of everything the pipeline takes."""

from dataclasses import dataclass

import numpy as np

from extremax._checks import count
from extremax.store import legacy


@dataclass(frozen=True)
class Plan:
    """How to run the method. Every time is in steps of the system.

    Attributes:
        steps: The length of a training run.
        horizon: How far ahead the gradients look.
        lead: How far ahead the forecast looks.
        rank: The number of coordinates.
        burn_in: Steps discarded before every run.
        stride: Steps between the snapshots that are kept.
        test_steps: The length of a test run, if not `steps`.
        threshold: The level of an event, if not to be found from the training runs.
        sigmas: That level in standard deviations above the mean; `None` leaves it to the data.
            Of several, the first that leaves enough events.
        gradient_samples: The budget of gradients.
        classifier_samples: The budget of training points for an SVM.
        shown_modes: How many modes to find for the report, if more than `rank`.
        weights: The inner product of states.
        partial: Leave out what the data cannot support, rather than refuse them.
        below: The user's events are low values. Runs and thresholds hold their negatives.
        spare_modes: Find up to so many modes, if the samples hold them, for a law to use.
        open_rank: Choose the rank among those. `rank` is then the least.
        standardize: With no `weights`, POD and the diagnostics count entries in their deviations.
        kernel: That of one more set of coordinates to forecast from.
        removed_shift: The axis, from the end, whose shift is removed from those.
        past_rank: Those also measure the copies of the past in a state, and are so many.
        scored_spacing: In grid points along a line, between the forecasts that are scored.
        baseline_samples: The points of each class for a baseline's SVM, if it has its own budget.
    """

    steps: int
    horizon: int
    lead: int
    rank: int
    burn_in: int = 0
    stride: int = 1
    test_steps: int | None = None
    threshold: float | None = None
    sigmas: float | tuple[float, ...] | None = None
    gradient_samples: int = 4000
    classifier_samples: int = 20_000
    shown_modes: int = 0
    weights: np.ndarray | None = None
    partial: bool = False
    below: bool = False
    spare_modes: int = 0
    open_rank: bool = False
    standardize: bool = False
    kernel: str = "linear"
    removed_shift: int | None = None
    past_rank: int = 0
    scored_spacing: int = 1
    baseline_samples: tuple[int, int] | None = None

    @property
    def sign(self) -> int:
        """Turns a value or a threshold of the pipeline's into the user's."""
        return -1 if self.below else 1

    def recorded(self) -> dict[str, object]:
        """For a run folder."""
        return legacy.recorded_plan(vars(self))

    def __post_init__(self) -> None:
        for name in ("steps", "horizon", "rank", "stride"):
            count(name, getattr(self, name))
        for name in ("lead", "burn_in"):
            count(name, getattr(self, name), minimum=0)
        if count("gradient_samples", self.gradient_samples) < self.rank:
            raise ValueError(
                f"rank is {self.rank}, which {self.gradient_samples} gradient samples cannot "
                "reach. Lower the rank, or take more samples."
            )
        count("classifier_samples", self.classifier_samples, minimum=2)
        if self.threshold is not None and not np.isfinite(self.threshold):
            raise ValueError(f"threshold must be finite, but is {self.threshold}.")
        shortest = min(self.steps, self.test_steps or self.steps)
        if shortest <= max(self.horizon, self.lead) + self.stride:
            raise ValueError(
                f"Runs of {shortest} steps are too short for a horizon of {self.horizon} steps and "
                f"a lead of {self.lead}. Lengthen the runs, or shorten those."
            )
