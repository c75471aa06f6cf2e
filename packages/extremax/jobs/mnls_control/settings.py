"""Flags of `extremax mnls-control`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from extremax.jobs.mnls.settings import PAPER, SMOKE, SeaSettings


@dataclass(frozen=True, kw_only=True)
class Settings(SeaSettings):
    """The seas, their forecaster and the closed loop."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "smoke": SMOKE
        | {
            "lead": 40.0,
            "test_runs": 8,
            "classifier_samples": 2000,
            "gains": (0.01,),
            "validation_runs": 4,
            "control_runs": 4,
            "control_time": 40.0,
        },
        "paper": PAPER | {"test_runs": 100, "gate_stride": 1},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = ("lead", "settling_time", "smoothing")
    may_be_negative: ClassVar[tuple[str, ...]] = ("turn", "margin")

    width: float = math.pi / 2
    """Standard deviation of the local energy's window, in radians of the carrier wave."""
    threshold: float = 0.2
    """An event is |A| above this."""
    lead: float = 200.0
    """How far ahead the forecast looks, in time units."""
    test_runs: int = 64
    """Number of seas that score the forecasters."""
    classifier_samples: int = 102_400
    """Largest number of points to train an SVM on."""
    law: Literal["safe", "paper"] = "safe"
    """Which law to save as the controller. The report covers both."""
    gains: tuple[float, ...] = (0.00125, 0.0025, 0.005, 0.01, 0.02)
    """Damping rates of the safe law to try on the validation seas, per time unit."""
    guard: float = 4.0
    """The guard's damping rate, as a multiple of the gain."""
    turn: float = 3.0
    """The guard's shift of frequency under a crest, as a multiple of its damping rate."""
    margin: float = 0.0
    """The safe law's gate begins to open where the SVM's decision is minus this."""
    smoothing: float = 4.0
    """Standard deviation of the gate's smoothing, in radians of the carrier wave."""
    gate_stride: int = 4
    """Grid points between the safe law's evaluations of the SVM."""
    paper_gain: float = 0.01
    """Gain of the paper's law, in z per time unit."""
    validation_runs: int = 16
    """Number of training seas, the steepest, on which the gain is chosen."""
    control_runs: int = 48
    """Number of fresh seas for the closed loop."""
    control_time: float = 400.0
    """Length of a closed-loop run, in time units."""
    settling_time: float = 20.0
    """Time units at the start of a closed-loop run in which events are not counted."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.settling_time >= self.control_time:
            raise ValueError("--control-time must be longer than --settling-time.")
