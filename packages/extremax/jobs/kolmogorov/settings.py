"""Flags of the jobs on the Kolmogorov flow."""

from dataclasses import dataclass
from typing import ClassVar

from extremax.jobs.settings import Changes, SteppedSettings
from extremax.jobs.training_settings import PAPER_NETWORK, TrainingSettings

SMOKE: Changes = {
    "resolution": 32,
    "burn_in": 40.0,
    "runs": 4,
    "time": 80.0,
    "test_runs": 4,
    "test_time": 80.0,
    "gradient_samples": 320,
}
# The paper's single run of 5,000 time units is split, so that scores have intervals.
PAPER: Changes = {
    "precision": "float64",
    "resolution": 256,
    "substeps": 500,
    "runs": 4,
    "time": 1004.0,
    "test_runs": 4,
    "test_time": 250.0,
    "gradient_samples": 4000,
}
SMOKE_LOOP: Changes = {"control_runs": 4, "control_time": 40.0}
_SMOKE_NETWORK = {"resolution": 24, "modes": 6, "depth": 2, "updates": 300, "gradient_samples": 64}
PAPER_LOOP: Changes = {"control_runs": 4, "hold": 1.0, "capped_modes": 0}


@dataclass(frozen=True, kw_only=True)
class FlowSettings(SteppedSettings):
    """The flow, its samples and its forecaster."""

    may_be_zero: ClassVar[tuple[str, ...]] = ("burn_in", "lead", "settling_time", "capped_modes")

    reynolds: float = 40.0
    """Reynolds number."""
    resolution: int | None = None
    """Grid points a side; by default chosen from the Reynolds number, 64 at 40."""
    dt: float = 0.5
    """Time between values of the dissipation, in time units."""
    substeps: int | None = None
    """Solver steps in each dt; by default enough to be stable."""
    adaptive_steps: bool = True
    """Without --substeps, let the steps follow the speed of the flow, which takes fewer."""
    order: int = 4
    """Order of the solver's steps, 3 or 4."""
    burn_in: float = 48.0
    """Time units discarded at the start of every run."""
    runs: int = 32
    """Number of training runs."""
    time: float = 132.0
    """Length of a training run, in time units."""
    test_runs: int = 16
    """Number of test runs."""
    test_time: float = 288.0
    """Length of a test run, in time units."""
    spacing: float = 1.0
    """Time units between snapshots."""
    horizon: float = 4.0
    """How far ahead the gradients look, in time units."""
    lead: float = 4.0
    """How far ahead the forecast looks, in time units."""
    rank: int = 2
    """Number of coordinates."""
    sigmas: float = 2.0
    """Event threshold, in standard deviations above the mean dissipation."""
    gradient_samples: int = 4096
    """Largest number of gradients; there is at most one for each training snapshot."""
    classifier_samples: int = 20_000
    """Largest number of points to train an SVM on."""

    @property
    def modes_used(self) -> int:
        """How many of the modes the job works with."""
        return self.rank

    @property
    def most_modes(self) -> int:
        """The highest rank of any balancing that the flags ask for."""
        return self.modes_used


@dataclass(frozen=True, kw_only=True)
class LoopSettings(FlowSettings):
    """The closed loop as well."""

    gain: float = 1.0
    """Gain of the ring law, per time unit."""
    capped_modes: int = 2
    """Modes after the ring's that the law keeps within their usual size; 0 is the paper's law."""
    hold: float = 0.5
    """Time units between control decisions."""
    control_runs: int = 16
    """Number of closed-loop runs; up to a quarter start inside a burst."""
    control_time: float = 500.0
    """Length of a closed-loop run, in time units."""
    settling_time: float = 20.0
    """Time units at the start of a closed-loop run in which events are not counted."""

    @property
    def modes_used(self) -> int:
        return self.rank + self.capped_modes

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.settling_time >= self.control_time:
            raise ValueError("--control-time must be longer than --settling-time.")
        if self.control_runs > self.test_runs:
            raise ValueError(
                "Each closed-loop run starts from a test run of its own, so --test-runs must be "
                f"at least --control-runs, which is {self.control_runs}."
            )


@dataclass(frozen=True, kw_only=True)
class LongerSettings(LoopSettings):
    """Runs long enough for thirty training events."""

    time: float = 180.0
    test_time: float = 320.0


@dataclass(frozen=True, kw_only=True)
class ControlSettings(LongerSettings):
    """The flow, its samples, its forecaster and the closed loop."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE | SMOKE_LOOP,
        "paper": PAPER | PAPER_LOOP | {"coarse_gradients": False},
    }

    test_time: float = 400.0
    coarse_gradients: bool = True
    """Take the gradients on five eighths of the grid points a side, at a third of the cost."""


@dataclass(frozen=True, kw_only=True)
class TuneSettings(LongerSettings):
    """The closed loop, its tuning and its actuators."""

    presets: ClassVar[dict[str, Changes]] = {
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


@dataclass(frozen=True, kw_only=True)
class FnoSettings(TrainingSettings, LoopSettings):
    """The flow, the surrogate that learns from its snapshots, and the closed loop."""

    presets: ClassVar[dict[str, Changes]] = {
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
