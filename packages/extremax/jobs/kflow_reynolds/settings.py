"""Flags of `extremax kflow-reynolds`."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, PAPER_LOOP, SMOKE_LOOP, LoopSettings
from extremax.jobs.kolmogorov.study_settings import SMOKE_STUDY

_STRETCHED = ("time", "test_time", "control_time")


@dataclass(frozen=True, kw_only=True)
class Settings(LoopSettings):
    """The whole method at each Reynolds number. Times are those at the highest."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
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
    """Time units discarded at the start of every run."""
    runs: int = 12
    """Number of training runs."""
    time: float = 88.0
    """Length of a training run, in time units."""
    test_runs: int = 12
    """Number of test runs."""
    test_time: float = 160.0
    """Length of a test run, in time units."""
    gradient_samples: int = 1024
    """Largest number of gradients; there is at most one for each training snapshot."""
    leads: tuple[float, ...] = (0.0, 4.0, 8.0, 16.0, 32.0)
    """The leads at which forecasters are compared, in time units."""
    control_runs: int = 8
    """Number of closed-loop runs; up to a quarter start inside a burst."""
    control_time: float = 120.0
    """Length of a closed-loop run, in time units."""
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
