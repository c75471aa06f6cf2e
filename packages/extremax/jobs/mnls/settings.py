"""Flags of the rogue-wave jobs."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from extremax.jobs.settings import Changes, SteppedSettings

SMOKE: Changes = {
    "points": 256,
    "length": 64 * math.pi,
    "steepness": 0.06,
    "runs": 16,
    "time": 80.0,
    "spacing": 10.0,
    "horizon": 40.0,
    "rank": 4,
    "windows": 2,
    "gradient_samples": 128,
}
PAPER: Changes = {
    "precision": "float64",
    "substeps": 40,
    "runs": 400,
    "windows": 1,
    "coarse_gradients": False,
    "gradient_samples": 5000,
}


@dataclass(frozen=True, kw_only=True)
class SeaSettings(SteppedSettings):
    """The seas and their gradient samples."""

    points: int = 1024
    """Grid points."""
    length: float = 256 * math.pi
    """Period of the domain, in radians of the carrier wave."""
    steepness: float = 0.05
    """ε of the random seas; their mean |A|² is 2ε²."""
    bandwidth: float = 0.1
    """σ of the random seas' spectrum, in carrier wavenumbers."""
    dt: float = 1.0
    """Time units between values of the quantity, and between control decisions."""
    substeps: int | None = None
    """Solver steps in each dt; by default enough to be accurate."""
    runs: int = 256
    """Number of training seas."""
    time: float = 440.0
    """Length of a training or test run, in time units."""
    spacing: float = 40.0
    """Time units between snapshots."""
    horizon: float = 200.0
    """How far ahead the gradients look, in time units."""
    rank: int = 8
    """Number of coordinates at each point."""
    gradient_samples: int = 5000
    """Number of gradients, rounded up to a multiple of --windows."""
    windows: int = 4
    """Windows that share a backward pass; keep them about one horizon apart, or more."""
    coarse_gradients: bool = True
    """Without --substeps, take the gradients with steps up to four times as long."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 * self.windows > self.points:
            raise ValueError("--windows must be at most half of --points.")


@dataclass(frozen=True, kw_only=True)
class ControlSettings(SeaSettings):
    """The seas, their forecaster and the closed loop."""

    presets: ClassVar[dict[str, Changes]] = {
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
        "paper": PAPER | {"test_runs": 100, "gate_stride": 1, "thinned_samples": 0},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = (
        "lead",
        "settling_time",
        "smoothing",
        "thinned_samples",
    )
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
    thinned_samples: int = 16_000
    """The laws and the baselines learn from so many, a quarter of them before events; 0 for all."""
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
    """Grid points between evaluations of the SVM, by the safe law and for the scores."""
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


@dataclass(frozen=True, kw_only=True)
class WidthsSettings(SeaSettings):
    """The seas, and the windows to compare."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE | {"widths": (math.pi / 2, 4 * math.pi)},
        "paper": PAPER,
    }

    runs: int = 96
    gradient_samples: int = 2048
    """Number of gradients for each width, rounded up to a multiple of --windows."""
    widths: tuple[float, ...] = tuple(math.pi * 2.0**n for n in range(-2, 3))
    """Standard deviations of the window, in radians of the carrier wave."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len({label(width) for width in self.widths}) < len(self.widths):
            raise ValueError("--widths must differ from each other in their first four digits.")


def label(width: float) -> str:
    """Such as `0.5π`."""
    return f"{width / math.pi:.4g}π"
