"""Flags of `extremax kflow-tune`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, PAPER_LOOP, SMOKE, SMOKE_LOOP, LoopSettings


@dataclass(frozen=True, kw_only=True)
class Settings(LoopSettings):
    """The closed loop, its tuning and its actuators."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "smoke": SMOKE | SMOKE_LOOP | {"updates": 3, "window": 4.0},
        "paper": PAPER | PAPER_LOOP | {"capped_modes": 2},
    }

    updates: int = 48
    """Number of optimizer updates."""
    window: float = 16.0
    """Time units of closed loop that each update differentiates through."""
    batch_size: int = 4
    """Number of runs in each update."""
    effort_weight: float = 0.01
    """Price of the ring law's mean squared effort, against the smooth count of exceedance."""
    actuators: int = 6
    """Number of localized actuators, each a Gaussian vortex."""
    actuator_width: float = 0.8
    """Standard deviation of an actuator, in units where the domain is 2π wide."""
    actuator_limit: float = 1.0
    """Largest forcing at the centre of an actuator, in vorticity per time unit."""
