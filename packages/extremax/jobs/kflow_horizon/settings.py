"""Flags of `extremax kflow-horizon`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.study_settings import PAPER_STUDY, SMOKE_STUDY, StudySettings


@dataclass(frozen=True, kw_only=True)
class Settings(StudySettings):
    """The modes and forecasts at several horizons, and their order over several seeds."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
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
