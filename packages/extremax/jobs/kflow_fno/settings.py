"""Flags of `extremax kflow-fno`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, PAPER_LOOP, SMOKE, SMOKE_LOOP, LoopSettings
from extremax.jobs.training_settings import PAPER_NETWORK, TrainingSettings

_SMOKE_NETWORK = {"resolution": 24, "modes": 6, "depth": 2, "updates": 300, "gradient_samples": 64}


@dataclass(frozen=True, kw_only=True)
class Settings(TrainingSettings, LoopSettings):
    """The flow, the surrogate that learns from its snapshots, and the closed loop."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "smoke": SMOKE | SMOKE_LOOP | _SMOKE_NETWORK | {"sigmas": 0.5},
        "paper": PAPER | PAPER_NETWORK | PAPER_LOOP | {"training_resolution": 64},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = (
        *LoopSettings.may_be_zero,
        "weight_decay",
        "input_noise",
    )

    spacing: float = 0.5
    """Time units between snapshots, and so the surrogate's step."""
    training_resolution: int = 32
    """Grid points a side of the snapshots that it is trained on. It runs on the solver's grid."""
    control_time: float = 320.0
    """Length of a closed-loop run, in time units."""
