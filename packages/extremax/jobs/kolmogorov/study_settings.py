"""Flags of the studies that compare Kolmogorov forecasters over many leads."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from extremax.jobs.kolmogorov.settings import (
    PAPER,
    PAPER_LOOP,
    SMOKE,
    SMOKE_LOOP,
    FlowSettings,
    LoopSettings,
)
from extremax.jobs.settings import Changes

Kernel = Literal["linear", "polynomial", "rbf"]
_STRETCHED = ("time", "test_time", "control_time")
LEADS = (0.0, 2.0, 4.0, 8.0, 12.0, 16.0, 24.0, 32.0)
# Runs this short hold bursts only if the threshold is low.
SMOKE_STUDY: Changes = SMOKE | {
    "resolution": 24,
    "sigmas": 0.5,
    "leads": (4.0, 8.0),
    "gradient_samples": 64,
}
PAPER_STUDY: Changes = PAPER | {"spacing": 1.0}


@dataclass(frozen=True, kw_only=True)
class StudySettings(FlowSettings):
    """Longer runs than a controller needs, since forecasters differ by little."""

    may_be_zero: ClassVar[tuple[str, ...]] = (*FlowSettings.may_be_zero, "leads")
    placement: ClassVar[tuple[str, ...]] = (*FlowSettings.placement, "reuse")

    runs: int = 32
    time: float = 512.0
    test_runs: int = 48
    test_time: float = 512.0
    spacing: float = 2.0
    gradient_samples: int = 2048
    """Largest number of gradients for each horizon."""
    leads: tuple[float, ...] = LEADS
    """The leads at which forecasters are compared, in time units."""
    reuse: Path | None = None
    """A finished kflow-forecast, -horizon or -symmetry folder to copy runs and gradients from."""


@dataclass(frozen=True, kw_only=True)
class ForecastSettings(StudySettings):
    """The paper's forecasters over leads and ranks, and a search for a better one."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE_STUDY
        | {
            "ranks": (2,),
            "validation_runs": 4,
            "search_horizons": (4.0,),
            "search_kernels": ("linear",),
            "search_ranks": (2,),
            "search_penalties": (1.0, 10.0),
            "search_gammas": (1.0,),
        },
        "paper": PAPER_STUDY | {"validation_runs": 4},
    }

    lead: float = 8.0
    """The lead for which the search chooses a forecaster, in time units."""
    rank: int = 2
    """Number of CoBRAS coordinates in the paper's claims, and in the saved projection."""
    ranks: tuple[int, ...] = (2, 4, 8)
    """The numbers of coordinates to compare; --rank is always among them."""
    validation_runs: int = 24
    """Number of runs, as long as the test runs, on which the search chooses."""
    search_horizons: tuple[float, ...] = (4.0, 8.0)
    """Horizons of the gradients to try, in time units."""
    search_kernels: tuple[Kernel, ...] = ("linear", "rbf")
    """Kernels of the balancing to try."""
    search_ranks: tuple[int, ...] = (2, 4, 8, 16, 32)
    """Numbers of coordinates to try."""
    search_penalties: tuple[float, ...] = (0.1, 1.0, 10.0)
    """Values of the SVM's C to try."""
    search_gammas: tuple[float, ...] = (0.1, 0.3, 1.0, 3.0)
    """Values of the SVM's gamma to try, in units of 1/rank."""
    finalists: int = 3
    """How many of the best coordinates, at the paper's C and gamma, get the others tried."""

    @property
    def most_modes(self) -> int:
        return max(self.rank, *self.ranks, *self.search_ranks)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lead == 0:
            raise ValueError("--lead must be positive, since no event has an onset within 0.")


@dataclass(frozen=True, kw_only=True)
class HorizonSettings(StudySettings):
    """The modes and forecasts at several horizons, and their order over several seeds."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE_STUDY
        | {"horizons": (1.0, 2.0), "horizon": 1.0, "seeds": 4, "seed_time": 80.0}
        | {"seed_gradients": 64},
        "paper": PAPER_STUDY | {"seed_gradients": 4000},
    }

    horizon: float = 4.0
    """The horizon of the repeats over seeds and of the saved projection, in time units."""
    horizons: tuple[float, ...] = (1.0, 2.0, 4.0, 8.0)
    """The horizons to compare, in time units; --horizon is always among them."""
    lead: float = 4.0
    """The lead of the saved classifier, in time units."""
    rank: int = 4
    """Number of coordinates to forecast from."""
    seeds: int = 4
    """Number of further runs, each balanced alone as the paper's single run is."""
    seed_time: float = 4004.0
    """Length of each of those, in time units."""
    seed_gradients: int = 1024
    """Largest number of gradients along each of those."""


@dataclass(frozen=True, kw_only=True)
class SymmetrySettings(StudySettings):
    """The modes and forecasts with and without the shift in x."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE_STUDY | {"ranks": (2,)},
        "paper": PAPER_STUDY,
    }

    lead: float = 4.0
    """The lead of the saved classifier and of the picture of coordinates, in time units."""
    rank: int = 3
    """Number of coordinates in the saved projection, with the shift removed."""
    ranks: tuple[int, ...] = (1, 2, 8)
    """The numbers of coordinates to forecast from."""

    @property
    def most_modes(self) -> int:
        return max(self.rank, *self.ranks)


@dataclass(frozen=True, kw_only=True)
class ReynoldsSettings(LoopSettings):
    """The whole method at each Reynolds number. Times are those at the highest."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE_STUDY | SMOKE_LOOP | {"reynolds": (50.0,), "check_states": 2},
        "paper": PAPER | PAPER_LOOP | {"stretch": 0.0},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = (*LoopSettings.may_be_zero, "leads", "stretch")

    reynolds: tuple[float, ...] = (40.0, 60.0, 80.0, 100.0)  # pyright: ignore[reportIncompatibleVariableOverride]
    """The Reynolds numbers."""
    resolution: int | None = None
    """Grid points a side, for every flow; by default 56, 72, 80 and 88 at the default Re."""
    stretch: float = 1.5
    """Runs are (highest Re / Re)^stretch times as long, rounded: at low Re bursts are rarer."""
    burn_in: float = 50.0
    runs: int = 12
    time: float = 88.0
    test_runs: int = 12
    test_time: float = 160.0
    gradient_samples: int = 1024
    leads: tuple[float, ...] = (0.0, 4.0, 8.0, 16.0, 32.0)
    """The leads at which forecasters are compared, in time units."""
    control_runs: int = 8
    control_time: float = 120.0
    check_states: int = 2
    """Number of burst peaks from which a finer grid checks the solution and its gradient."""

    def at(self, reynolds: float) -> LoopSettings:
        """The settings of one flow."""
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(LoopSettings)}
        factor = round((max(self.reynolds) / reynolds) ** self.stretch)
        values |= {name: factor * values[name] for name in _STRETCHED}
        # A little coarser than the solver's own choice, at half the cost. The job checks each.
        resolution = self.resolution or max(32, 8 * math.ceil(6.9 * math.sqrt(reynolds / 40)))
        return LoopSettings(**values | {"reynolds": reynolds, "resolution": resolution})
