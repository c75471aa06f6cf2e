"""Flags of `extremax kflow-sensors`."""

from dataclasses import dataclass
from typing import ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, SMOKE, LoopSettings
from extremax.jobs.settings import Changes

_SMOKE: Changes = {
    "control_runs": 4,
    "control_time": 64.0,
    "candidate_side": 8,
    "fewer_probes": (8,),
    "other_noises": (0.2,),
    "delays": (1,),
    "rounds": 1,
    "forecast_time": 16.0,
    "study_runs": 4,
    "study_time": 64.0,
}


@dataclass(frozen=True, kw_only=True)
class SensorSettings(LoopSettings):
    """The closed loop, its probes, and the study of what can go wrong with them."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": SMOKE | _SMOKE,
        "paper": PAPER | {"control_runs": 4, "study_runs": 4},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = (*LoopSettings.may_be_zero, "noise", "other_noises")

    test_time: float = 96.0
    """Length of a test run, in time units. The closed-loop runs start from these."""
    gradient_samples: int = 2048
    settling_time: float = 30.0
    cap_share: float = 0.8
    """The cap, as a share of its modes' usual size. Below 1, since estimates understate them."""
    probes: int = 8
    """Number of probes, each of which reads u and v once every dt."""
    candidate_side: int = 16
    """The probes are chosen from a grid with this many points a side."""
    noise: float = 0.05
    """Deviation of a reading's noise, as a share of that of all free readings together."""
    rounds: int = 3
    """Number of times that the estimator is fitted again with runs of its own loop."""
    forecast_time: float = 2000.0
    """Time units by which the free closed-loop runs go on, to score forecasts from the probes."""
    study: bool = True
    """Also close the loop with fewer probes, other noise, delays, a dead probe and actuators."""
    study_runs: int = 8
    """Number of runs in each case of the study."""
    study_time: float = 160.0
    """Length of those runs, in time units."""
    study_rounds: int = 1
    """--rounds for the study's loops with fewer probes or with actuators."""
    fewer_probes: tuple[int, ...] = (2, 4)
    """Other numbers of probes to place; those not below --probes are left out."""
    other_noises: tuple[float, ...] = (0.0, 0.1, 0.2)
    """Other levels of noise to run the saved loop at."""
    delays: tuple[int, ...] = (1, 2)
    """Delays of the readings to run the saved loop at, in steps of dt."""
    actuators: int = 12
    """Number of localized actuators in the study, each a Gaussian vortex."""
    actuator_width: float = 0.8
    """Standard deviation of an actuator, in units where the domain is 2π wide."""
    actuator_limit: float = 1.0
    """Largest forcing at the centre of an actuator, in vorticity per time unit."""

    @property
    def counts(self) -> list[int]:
        """The numbers of probes to place, in rising order."""
        return sorted({self.probes, *(n for n in self.fewer_probes if n < self.probes)})

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.probes > self.candidate_side**2:
            raise ValueError("--probes is more than the candidates. Raise --candidate-side.")
        if self.study and self.settling_time >= self.study_time:
            raise ValueError("--study-time must be longer than --settling-time.")
