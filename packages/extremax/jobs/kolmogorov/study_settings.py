"""Flags shared by the studies that work from one set of Kolmogorov runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, SMOKE, FlowSettings

LEADS = (0.0, 2.0, 4.0, 8.0, 12.0, 16.0, 24.0, 32.0)
# Runs this short hold bursts only if the threshold is low.
SMOKE_STUDY: dict[str, Any] = SMOKE | {
    "resolution": 24,
    "sigmas": 0.5,
    "leads": (4.0, 8.0),
    "gradient_samples": 64,
}
PAPER_STUDY: dict[str, Any] = PAPER | {"spacing": 1.0}


@dataclass(frozen=True, kw_only=True)
class StudySettings(FlowSettings):
    """Longer runs than a controller needs, since forecasters differ by little."""

    may_be_zero: ClassVar[tuple[str, ...]] = (*FlowSettings.may_be_zero, "leads")
    placement: ClassVar[tuple[str, ...]] = (*FlowSettings.placement, "reuse")

    runs: int = 32
    """Number of training runs."""
    time: float = 512.0
    """Length of a training run, in time units."""
    test_runs: int = 48
    """Number of test runs."""
    test_time: float = 512.0
    """Length of a test run, in time units."""
    spacing: float = 2.0
    """Time units between snapshots."""
    gradient_samples: int = 2048
    """Largest number of gradients for each horizon."""
    leads: tuple[float, ...] = LEADS
    """The leads at which forecasters are compared, in time units."""
    reuse: Path | None = None
    """A finished kflow-forecast, -horizon or -symmetry folder to copy runs and gradients from."""
