"""Every kind of CoBRAS coordinates that a forecaster can be given."""

import functools
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import numpy as np

from extremax import cobras
from extremax.analysis.simulation import Runs
from extremax.jobs.kolmogorov.campaign import Campaign
from extremax.jobs.kolmogorov.reduction import encode_reduced, reduce_samples


@dataclass(frozen=True)
class Recipe:
    """How to balance: over which horizon, with which kernel, and whether without the shift in x."""

    horizon: float
    kernel: str
    reduced: bool

    def __str__(self) -> str:
        return f"horizon {self.horizon:g}, {self.kernel}{', shift removed' if self.reduced else ''}"


@dataclass
class Coordinates:
    """Fits each recipe to `rank` modes when first asked, and keeps what it makes of the runs."""

    campaign: Campaign
    rank: int
    _last: dict[Recipe, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.samples = functools.lru_cache(maxsize=1)(self.campaign.gradients)

    def embedding(self, recipe: Recipe) -> Any:
        """Only the last is kept, since a kernel embedding is as large as its samples."""
        if recipe not in self._last:
            self._last = {recipe: self._balance(recipe)}
        return self._last[recipe]

    def of(self, recipe: Recipe, name: str, runs: Runs) -> np.ndarray:
        """The coordinates `(runs, snapshots, rank)` of the runs called `name`."""

        def encode() -> dict[str, np.ndarray]:
            fitted = self.embedding(recipe)
            function = eqx.Partial(encode_reduced, fitted) if recipe.reduced else fitted.encode
            return {"z": runs.view("z", function)}

        return self.campaign.contest.work.stage(f"{name} in {recipe}", encode)["z"]

    def _balance(self, recipe: Recipe) -> Any:
        samples = self.samples(recipe.horizon)
        samples = reduce_samples(samples) if recipe.reduced else samples
        states, gradients = samples.states, samples.gradients
        if recipe.kernel == "linear":
            return cobras.balance(states, gradients, self.rank)
        return cobras.kernel_balance(states, states, gradients, self.rank, recipe.kernel)
